import fs from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { eventually, seededBytes, startStore, type TestStore } from '../support/index.js';

/** Too large to be packed, since these tests remove archives by hand. */
const BODY = seededBytes(70_001);

let store: TestStore;
beforeAll(async () => {
  store = await startStore();
});
afterAll(() => store?.close());

const check = async () => (await store.tryRun('status', '--check')).code;
const contents = (name: string) =>
  store
    .archives(name)
    .map(({ device, path, durable }) => [device, durable, fs.readFileSync(path).toString('hex')].join());

test('status names what cannot be read, and --check tells monitoring how bad it is', async () => {
  await store.put('a\u001bb', BODY);
  const [first, second, third] = (await store.settled('a\u001bb')).map(({ device }) => device);
  expect(await store.run('repair')).toMatch(/Healthy: 1 object, each of which can lose 2 devices/);
  expect(await check()).toBe(0);
  store.unplug(first!);
  expect(await check()).toBe(1);
  store.unplug(second!, third!);
  const { code, stdout } = await store.tryRun('status', '--check');
  expect([code, stdout]).toEqual([2, expect.stringContaining('Cannot be read now:\n  AUTH_test/c/a\\x1bb')]);
  store.plugIn();
});

test('status sees a file that was removed by hand, and repair brings it back after the bus has lost its queue', async () => {
  await store.put('o', BODY);
  const [archive] = await store.settled('o');
  const before = contents('o');
  await store.run('tune', 'settleSeconds=3600');
  fs.rmSync(archive!.path);
  await store.signal('nats-server', 'SIGKILL');
  await eventually(async () => (await store.tryRun('repair')).code === 0 && store.archives('o').length === 6);
  expect(contents('o').join() === before.join()).toBe(true);

  await store.run('scale', 'reconstructor', '0');
  fs.rmSync(archive!.path);
  const { health, warnings } = await store.status();
  expect(health).toMatchObject({ state: 'degraded', degraded: 1, repair: { left: 1, reconstructors: 0 } });
  expect(warnings.join()).toContain('No reconstructor');
});

test('tune changes a running store, refuses nonsense, and a stopped store is unknown to --check', async () => {
  expect(await store.run('tune', 'repairMibPerSecond=2.5')).toMatch(/repairMibPerSecond +2.5 +0/);
  expect(await store.run('tune', 'auditFilesPerSecond=20')).toMatch(/auditFilesPerSecond +20 +none/);
  expect(await store.run('tune', 'auditFilesPerSecond=default')).toMatch(/auditFilesPerSecond +none +none/);
  for (const [word, reason] of [
    ['repairObjects=0', 'cannot be "0"'],
    ['speed=1', 'no setting "speed"'],
    ['repairObjects=', 'Give a value'],
  ]) {
    expect(await store.tryRun('tune', word!)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(reason!),
    });
  }
  await store.stop();
  expect(await store.run('tune')).toMatch(/repairMibPerSecond +2.5/);
  expect(await check()).toBe(3);
});
