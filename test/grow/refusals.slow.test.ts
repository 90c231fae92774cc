import fs from 'node:fs';
import path from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { MiB, seededBytes, startStore, type TestStore } from '../support/index.js';

const BODY = seededBytes(MiB + 17);
let store: TestStore;

beforeAll(async () => {
  store = await startStore();
});
afterAll(() => store?.close());

const etc = (name: string) => path.join(store.dir, 'etc', name);
const create = (container: string, policy: string) =>
  store.request('PUT', container, { headers: { 'x-storage-policy': policy } });

/** Gives what `apus reload` says to an edit of swift.conf. A refused edit is taken back. */
async function reloadWith(edit: (text: string) => string) {
  const before = fs.readFileSync(etc('swift.conf'), 'utf8');
  fs.writeFileSync(etc('swift.conf'), edit(before));
  const result = await store.tryRun('reload');
  if (result.code !== 0) fs.writeFileSync(etc('swift.conf'), before);
  return result;
}

const refusal = (reason: string | RegExp) => ({ code: 1, stderr: expect.stringMatching(reason) });

test.each([
  [['policy', 'add', 'x'], '--scheme 4\\+2, or --replicas 3'],
  [['policy', 'add', 'EC', '--replicas', '2'], /"EC" already names policy 0/],
  [
    ['policy', 'add', 'x', '--scheme', '2+5', '--ec-type', 'isa_l_rs_vand'],
    /isa_l_rs_vand with 5 parities cannot decode/,
  ],
  [['policy', 'add', 'x', '--scheme', '4+2x2'], 'needs devices in 2 regions, not 1'],
  [['policy', 'add', 'x', '--scheme', '4+2', '--ec-type', './none.mjs'], 'none.mjs'],
  [['device', 'add', 'd1'], 'has a device d1 already'],
  [['device', 'add', './no-such-disk'], 'is not a folder'],
  [['device', 'drain', 'd1', 'd2', 'd3'], /policy "ec".*6/],
  [
    ['device', 'remove', '--force', 'd1', 'd2', 'd3'],
    /too little would be left to rebuild \d+ .*policy "ec"/,
  ],
  [['region', 'add', 'a', 'b'], /policy "ec".*6/],
  [['migrate', 'AUTH_test/c', 'gold'], 'no policy "gold". The store has ec, triple'],
  [['migrate', 'AUTH_test/none', 'triple'], 'does not exist'],
])('apus %j is refused with its reason, and changes nothing', async (words, reason) => {
  const before = [store.topology.version, store.devices()];
  expect(await store.tryRun(...words)).toMatchObject(refusal(reason));
  expect([store.topology.version, store.devices()]).toEqual(before);
});

test.each<[string, string | RegExp, string, RegExp]>([
  [
    'the replica count',
    'ec_num_data_fragments = 4',
    'ec_num_data_fragments = 5',
    /needs \(5\+2\) x 1 = 7 replicas, but its ring has 6/,
  ],
  [
    'the coding',
    'isa_l_rs_cauchy',
    'isa_l_rs_vand',
    /swift.conf.*\d+.*"ec" holds data, so its coding cannot change \(ec_type/,
  ],
  ['the salt', /suffix = .*/, 'suffix = other', /the hash salt has changed/],
  ['a truth value', 'default = yes', 'default = yse', /swift.conf\D+\d+.*yse/],
])('an edit of %s is refused with its reason', async (_, from, to, reason) => {
  expect(await reloadWith((text) => text.replace(from, to))).toMatchObject(refusal(reason));
});

test('a policy on disks of its own can be re-coded until a container uses it', async () => {
  await store.run(
    'policy',
    'add',
    'apart',
    '--scheme',
    '2+1',
    ...['a', 'b', 'e'].flatMap((name) => ['--device', name]),
  );
  const recode = (size: number) =>
    reloadWith((text) => text.replace(/(name = apart[^[]*segment_size = )\d+/, `$1${size}`));
  expect(await recode(65_536)).toMatchObject({ code: 0, stdout: expect.stringContaining('has your edits') });
  await create('apart', 'apart');
  expect(await recode(4096)).toMatchObject(refusal('"apart" holds data'));
  await store.request('PUT', 'apart/o', { body: BODY });
  expect((await store.settled('o', 3, 'apart')).map(({ device }) => device).sort()).toEqual(['a', 'b', 'e']);
});

test('a deprecated policy, saved as Windows saves it, takes neither a new container nor a migration', async () => {
  const saved = (text: string) =>
    `\ufeff${text.replace('name = triple', 'Name: triple\n; retired\nDEPRECATED: On').replaceAll('\n', '\r\n')}`;
  expect((await reloadWith(saved)).code).toBe(0);
  expect(await create('late', 'triple')).toMatchObject({
    status: 400,
    text: expect.stringContaining('deprecated'),
  });
  expect(await store.tryRun('migrate', 'AUTH_test/c', 'triple')).toMatchObject(
    refusal('"triple" is deprecated'),
  );
  expect(await store.run('policy', 'list')).toMatch(/^1 +triple +3x +replication +3.00 +8 +deprecated$/m);
});

test('duplication on a plain ring is taken with a warning', async () => {
  const ring = (...words: string[]) => store.tryRun('ring', 'object-9.builder', ...words);
  await ring('create', '4', '6', '1');
  await ring('add', ...store.topology.ring(0).devices.flatMap(({ id }) => [`r1z1-${id}`, '100']));
  await ring('rebalance');
  const section =
    '[storage-policy:9]\nname = plain\npolicy_type = erasure_coding\nec_type = isa_l_rs_cauchy\nec_num_data_fragments = 2\nec_num_parity_fragments = 1\nec_duplication_factor = 2\n';
  expect(await reloadWith((text) => text + section)).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('"plain" has duplication on a plain ring'),
  });
});
