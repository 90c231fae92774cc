import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { eventually, flipByte, MiB, seededBytes, startStore, type TestStore } from '../support/index.js';

let store: TestStore;
beforeAll(async () => void (store = await startStore()));
afterAll(() => store.close());

const audit = async () => JSON.parse(await store.run('audit', '--json'));

test('apus audit quarantines rot, and says so', async () => {
  await store.put('rotten', seededBytes(3 * MiB, 1));
  const parity = (await store.settled('rotten'))[5]!;
  expect(await store.run('audit')).toContain('Nothing is wrong.');
  flipByte(parity.path, 400_000);
  expect(await store.run('audit')).toMatch(/quarantine.*: 1\n/);
  const kept = fs.readdirSync(path.join(store.devicePath(parity.device), 'quarantined'), { recursive: true });
  expect(kept.filter((name) => String(name).endsWith('.data'))).toHaveLength(1);
});

test('odd files and folders stop nothing', async () => {
  await store.put('odd', seededBytes(200_000, 2));
  const [{ path: archive }] = (await store.settled('odd')) as [{ path: string }];
  const folder = path.dirname(archive);
  const [suffix, partition, policy] = ['..', '../..', '../../..'].map((up) => path.join(folder, up));
  for (const parent of [folder, suffix!, partition!, policy!]) {
    fs.writeFileSync(path.join(parent, 'read me.txt'), 'hello');
    fs.mkdirSync(path.join(parent, 'lost+found'));
  }
  const blocker = path.join(suffix!, '0'.repeat(29) + path.basename(suffix!));
  fs.writeFileSync(blocker, 'a file where a folder belongs');
  fs.symlinkSync('999999', path.join(policy!, '999999'));
  const pipe = path.join(policy!, '999998', 'fff', 'f'.repeat(32));
  fs.mkdirSync(path.join(pipe, '1700000000.00000.meta'), { recursive: true });
  execFileSync('mkfifo', [path.join(pipe, '1600000000.00000#0.data')]);
  flipByte(archive, 100);

  const report = await audit();
  expect(report.skipped).toEqual([]);
  expect(report.odd).toBeGreaterThanOrEqual(7);
  expect(report.quarantined).toBeGreaterThanOrEqual(1);
  expect(fs.existsSync(blocker)).toBe(false);
  expect(fs.existsSync(path.join(folder, 'read me.txt'))).toBe(true);
});

test('an expired object is freed unasked', async () => {
  await store.put('brief', 'x', { 'x-delete-after': '2' });
  await eventually(
    async () => store.archives('brief').length === 0 && !(await store.listing()).includes('brief'),
  );
});

test('an object whose archives are all gone is named to the operator', async () => {
  await store.put('only copy', seededBytes(200_000, 3));
  await store.settled('only copy');
  const archives = store.archives('only copy');
  // At once, so that repair finds nothing to rebuild from.
  for (const { path: file } of archives) fs.rmSync(file);
  expect(await store.run('audit')).toMatch(/LOST.*: 1\n/);
  expect(await store.run('status')).toMatch(/^Damaged: 1 object is lost[^]*\n {2}AUTH_test\/c\/only copy\n/);
  expect(await store.run('audit', '--lost')).toMatch(/AUTH_test\/c\/only copy .* lost\n/);
  expect(await store.run('audit', '--forget-lost')).toContain('Forgot 1 lost object.');
});

test('when every catalog database is lost, containers and rows come back, but not deleted ones', async () => {
  await store.request('PUT', 'copies', { headers: { 'x-storage-policy': 'triple' } });
  await store.request('PUT', 'copies/é', { body: 'abc' });
  for (const [method, target] of [
    ['PUT', 'gone'],
    ['PUT', 'gone/o'],
    ['DELETE', 'gone/o'],
    ['DELETE', 'gone'],
  ])
    expect((await store.request(method!, target!)).status).toBeLessThan(300);
  const rows = async (container: string) => (await store.request('GET', `${container}?format=json`)).text;
  const before = [await rows('c'), await rows('copies')];

  await store.stop();
  for (const device of store.devices())
    fs.rmSync(path.join(store.devicePath(device), 'catalog'), { recursive: true });
  await store.start();
  expect([200, 503]).toContain((await store.request('GET', 'copies/é')).status);
  await eventually(async () => (await audit()).undecided === 0, 'a decided audit', 30_000);
  expect((await store.request('HEAD', 'gone')).status).toBe(404);
  expect(JSON.parse(await store.run('audit', '--restored', '--json')).restored).toEqual([
    'AUTH_test/c',
    'AUTH_test/copies',
  ]);

  expect([await rows('c'), await rows('copies')]).toEqual(before);
  expect((await store.request('HEAD', 'copies')).headers['x-storage-policy']).toBe('triple');
  expect((await store.request('GET', 'copies/é')).text).toBe('abc');
  expect(await store.listing('')).toEqual(['c', 'copies']);
});
