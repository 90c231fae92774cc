import fs from 'node:fs';
import path from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { eventually, MiB, seededBytes, startStore, type TestStore } from '../support/index.js';

const BODY = seededBytes(MiB + 17);
let store: TestStore;

beforeAll(async () => {
  store = await startStore();
});
afterAll(() => store?.close());

const etc = (name: string) => path.join(store.dir, 'etc', name);
const create = (container: string, policy: string) =>
  store.request('PUT', container, { headers: { 'x-storage-policy': policy } });

test('a policy with a plug-in code stores, reads without two disks, and is rebuilt', async () => {
  const manual = fs.readFileSync(new URL('../../docs/codec.md', import.meta.url), 'utf8');
  fs.writeFileSync(etc('raid6.mjs'), manual.slice(manual.indexOf('// raid6.mjs')).split('```')[0]!);
  const { stdout, stderr } = await store.tryRun(
    'policy',
    'add',
    'own',
    '--scheme',
    '5+2',
    '--ec-type',
    './raid6.mjs',
    '--alias',
    'mine',
  );
  expect(stdout).toContain('Added policy 2, own: 5+2 on 8 devices.');
  expect(stderr).toMatch(
    /warning: .*host \S+ holds up to 7 archives of a partition, and policy "own" has 2 parities/,
  );

  expect((await create('plugged', 'MINE')).status).toBe(201);
  expect((await store.request('PUT', 'plugged/o', { body: BODY })).status).toBe(201);
  const [first, second] = await store.settled('o', 7, 'plugged');
  const bytes = fs.readFileSync(first!.path);
  store.unplug(first!.device, second!.device);
  expect((await store.request('GET', 'plugged/o')).body.equals(BODY)).toBe(true);
  store.plugIn();
  store.replace(first!.device);
  await eventually(() => fs.readFileSync(first!.path).equals(bytes));
  // An account's totals follow its containers' a moment later.
  const used = async () =>
    (await store.request('HEAD', '/v1/AUTH_test')).headers['x-account-storage-policy-own-bytes-used'];
  await expect.poll(used, { timeout: 60_000 }).toBe(String(BODY.length));
});

test('a container is migrated to another policy', async () => {
  await create('moved', 'triple');
  await store.request('PUT', 'moved/o', { body: BODY });
  expect(await store.run('migrate', 'AUTH_test/moved', 'ec')).toMatch(/^AUTH_test\/moved is in policy ec/);
  expect((await store.settled('o', 6, 'moved')).map(({ index }) => index)).toEqual([0, 1, 2, 3, 4, 5]);
  expect((await store.request('GET', 'moved/o')).body.equals(BODY)).toBe(true);
});

test('a region is added to a running store', async () => {
  await store.put('o', BODY);
  expect(await store.run('region', 'add', '--policy', 'ec', 'r1', 'r2', 'r3', 'r4', 'r5', 'r6')).toContain(
    'Policy ec is now 4+2x2.',
  );
  const abroad = (await store.settled('o', 12)).filter(({ device }) => device.startsWith('r'));
  expect(abroad.map(({ index }) => index)).toEqual([0, 1, 2, 3, 4, 5]);
});
