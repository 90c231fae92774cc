import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { eventually, spawnApus, startStore, type TestStore } from '../support/index.js';
import { Traffic } from './traffic.js';

const PATIENCE_MS = 240_000;
let store: TestStore;

beforeAll(async () => {
  store = await startStore({ nodes: 4 });
});
afterAll(() => store?.close());

async function busy(container: string, policy: string) {
  await store.request('PUT', container, { headers: { 'x-storage-policy': policy } });
  const traffic = new Traffic(store, container);
  await traffic.fill(40);
  traffic.start();
  onTestFinished(() => traffic.stop());
  await traffic.proceed();
  return traffic;
}

const devices = async () =>
  JSON.parse(await store.run('device', 'list', '--json')) as {
    moving: boolean;
    devices: { name: string; state: string }[];
  };
const atRest = () =>
  eventually(
    () => !store.topology.ringKeys.some((key) => store.topology.previousRing(key)),
    'the last step',
    PATIENCE_MS,
  );

/** Finds the reconstructor and a device's storage process, and gives the function that kills both. */
async function aimAt(device: string) {
  const pids = await eventually(async () => {
    const status = await store.status();
    const found = [
      status.actors.find(({ role }) => role === 'reconstructor')?.pid,
      status.devices.find(({ name }) => name === device)?.pid,
    ];
    return found.every(Boolean) && found;
  });
  return () => pids.forEach((pid) => process.kill(pid!, 'SIGKILL'));
}

async function expectHome(container: string, names: string[]) {
  const isHome = (name: string) =>
    store
      .archives(name, container)
      .map(({ device }) => device)
      .join() === store.homes(name, container).join();
  await eventually(() => names.every(isHome), 'every archive at home, and only there');
}

test(
  'a disk is added under PUT, GET and DELETE, with a kill in the middle',
  { timeout: PATIENCE_MS },
  async () => {
    const traffic = await busy('added', 'ec');
    const kill = await aimAt('d1');
    expect(await store.run('device', 'add')).toMatch(/^Added \S+\/d9 to region 1/);
    kill();
    expect(store.topology.previousRing(0)).toBeDefined();
    await atRest();
    await traffic.proceed();

    const live = await traffic.verify();
    await expectHome('added', live);
    expect(live.filter((name) => store.homes(name, 'added').includes('d9')).length).toBeGreaterThan(10);
  },
);

test(
  'a disk is drained under PUT, GET and DELETE, with a kill in the middle, and then removed',
  { timeout: PATIENCE_MS },
  async () => {
    const traffic = await busy('drained', 'ec');
    expect(await store.tryRun('device', 'remove', 'd2')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('d2 is in use'),
    });
    const kill = await aimAt('d3');
    await store.run('device', 'drain', 'd2');
    kill();
    expect(store.topology.previousRing(0)).toBeDefined();
    expect(await store.run('device', 'drain', 'd2', '--wait')).toContain('Safe to pull: d2.');
    await eventually(
      async () => (await devices()).devices.find(({ name }) => name === 'd2')?.state === 'safe to pull',
    );
    store.unplug('d2');
    await traffic.proceed();
    await expectHome('drained', await traffic.verify());

    const before = await store.pids('storage');
    await store.run('device', 'remove', 'd2');
    expect((await devices()).devices.map(({ name }) => name)).not.toContain('d2');
    expect(await store.pids('storage')).toEqual(before);
  },
);

test(
  'a container is migrated under PUT, GET and DELETE, with a kill in the middle',
  { timeout: PATIENCE_MS },
  async () => {
    const traffic = await busy('moved', 'triple');
    const look = async () => {
      const { headers } = await store.request('HEAD', 'moved/still1');
      return [
        headers.etag,
        headers['last-modified'],
        headers['x-timestamp'],
        headers['x-object-meta-colour'],
      ];
    };
    await store.request('POST', 'moved/still1', { headers: { 'x-object-meta-colour': 'red' } });
    const before = await look();
    const hasCopies = (name: string) => store.archives(name, 'moved').some(({ index }) => index === null);
    await store.run('tune', 'repairMibPerSecond=1');
    const kill = await aimAt('d5');

    const command = spawnApus(['migrate', 'AUTH_test/moved', 'ec', '--dir', store.dir]);
    await eventually(() => !hasCopies('still0'), 'the first object moved', PATIENCE_MS);
    kill();
    await command.stop();
    expect(hasCopies('still9')).toBe(true);
    await store.run('tune', 'repairMibPerSecond=default');
    expect(await store.run('migrate', 'AUTH_test/moved', 'ec')).toMatch(/^AUTH_test\/moved is in policy ec/);
    await traffic.proceed();

    await expectHome('moved', await traffic.verify());
    expect(await look()).toEqual(before);
    expect((await store.request('HEAD', 'moved')).headers['x-storage-policy']).toBe('ec');
    expect(
      (await store.request('HEAD', '/v1/AUTH_test')).headers[
        'x-account-storage-policy-triple-object-count'
      ] ?? '0',
    ).toBe('0');
  },
);
