// One store on real mounts, which are released, filled, frozen and made read-only in turn.
import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { eventually, seededBytes, startStore, tempFolder, type TestStore } from '../support/index.js';
import { canMount, Mount } from './mounts.js';

describe.runIf(canMount)('a store on real mounts', () => {
  const body = seededBytes(5000);
  const mounts: Mount[] = [];
  let store: TestStore;

  const stateOf = async (name: string) => (await store.status()).devices.find((one) => one.name === name)!;
  const isHealthy = async () => (await store.status()).health.state === 'healthy';
  const statuses = async (method: string, prefix: string, count: number) => {
    const requests = Array.from({ length: count }, (_, at) =>
      store.request(method, `c/${prefix}${at}`, method === 'PUT' ? { body } : {}),
    );
    return [...new Set((await Promise.all(requests)).map(({ status }) => status))];
  };

  beforeAll(async () => {
    const dir = tempFolder();
    for (const name of ['d1', 'd2']) mounts.push(new Mount(path.join(dir, 'devices', name)));
    store = await startStore({ dir });
    expect(await statuses('PUT', 'first', 12)).toEqual([201]);
  });
  afterAll(async () => {
    for (const mount of mounts) mount.thaw();
    await store?.crash();
    for (const mount of mounts) mount.close();
    await store?.close();
  });

  test('a released disk can be unmounted, nothing is written below it, and it serves again once it is back', async () => {
    const folder = store.devicePath('d1');
    const elsewhere = tempFolder();
    execFileSync('mount', ['--bind', folder, elsewhere]);
    expect(spawnSync('umount', [folder]).status).not.toBe(0);
    expect((await store.tryRun('device', 'release', 'd1', 'd2', 'd3')).stderr).toContain(
      'too little would be left',
    );
    expect(await store.run('device', 'release', 'd1')).toContain('can be unmounted');
    execFileSync('umount', [folder]);
    expect(await statuses('PUT', 'meanwhile', 6)).toEqual([201]);
    expect([(await stateOf('d1')).state, fs.readdirSync(folder)]).toEqual(['down', []]);

    execFileSync('mount', ['--bind', elsewhere, folder]);
    execFileSync('umount', [elsewhere]);
    fs.rmdirSync(elsewhere);
    await eventually(async () => (await stateOf('d1')).state === 'up');
    await store.run('device', 'release', 'd2');
    expect(await store.run('device', 'resume', 'd2')).toBe('d2 is up.\n');
  });

  test('full-disk: disks that another program has filled to the last byte are full, and take deletes', async () => {
    for (const mount of mounts) mount.fill();
    expect(await stateOf('d1')).toMatchObject({ state: 'full', fault: 'full' });
    expect(await statuses('PUT', 'beside', 6)).toEqual([201]);
    expect(await statuses('DELETE', 'first', 3)).toEqual([204]);
    for (const mount of mounts) mount.makeRoom();
    await eventually(isHealthy);
  });

  test('a restart waits for no frozen disk, and reads one that is read-only', async () => {
    await store.stop();
    mounts[0]!.freeze();
    mounts[1]!.remount('ro');
    await store.start();
    expect(await stateOf('d2')).toMatchObject({ state: 'read-only' });
    expect(await statuses('PUT', 'later', 6)).toEqual([201]);
    expect(await statuses('GET', 'meanwhile', 6)).toEqual([200]);
    expect((await store.tryRun('status', '--check')).code).toBe(1);

    mounts[0]!.thaw();
    mounts[1]!.remount('rw');
    await eventually(isHealthy);
  });

  test('a catalog database that takes no writes makes its device read-only, until it does again', async () => {
    const database = path.join(store.devicePath('d1'), 'catalog/catalog.db');
    await store.stop();
    execFileSync('chattr', ['+i', database]);
    await store.start();
    expect(await stateOf('d1')).toMatchObject({
      state: 'read-only',
      problem: expect.stringContaining('catalog.db takes no writes'),
    });
    expect(await isHealthy()).toBe(false);
    execFileSync('chattr', ['-i', database]);
    await eventually(isHealthy);
  });
});
