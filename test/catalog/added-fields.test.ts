// Fields that a later release adds to headers and rows.
import Database from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { inStep, Replicas } from '#catalog';
import { baseHeader, baseRow, mergeHeaders, mergeRows, NO_HEADER } from '#catalog/merge';
import { withChecksum } from '../../services/catalog/checksums.js';
import { Operations } from '../../services/catalog/engine.js';
import { Sql } from '../../services/catalog/sql.js';
import { eventually, startNats } from '../support/index.js';
import { planOf, rowOf, startCluster, txn, upTo } from './cluster.js';

const name = { account: 'a', container: 'c' };
const at = { hash: '0'.repeat(32), key: name };
const [V1, V2, V3] = ['1700000001.00000', '1700000002.00000', '1700000003.00000'];

const row = (version, fields = {}) => rowOf('o', { version, ...fields });
const report = (version, fields = {}) => ({
  ...{ name: 'c', life: V1, version, deleted: false, created: V1, modified: V1 },
  ...{ policy: 0, objects: 1, bytes: 1, ...fields },
});
const header = (version, fields = {}) => ({
  ...NO_HEADER,
  life: { version, state: 'open', ...fields },
  placement: { epoch: version, created: V1, policy: 0, migration: { from: 0, to: 1, ...fields }, ...fields },
  ...fields,
});

function holding(rows, listingHeader = header(V1)) {
  const sql = new Sql(new Database(':memory:'));
  const operations = new Operations(sql);
  operations.merge(at, listingHeader, rows);
  return Object.assign(operations, { database: sql.database });
}

/** What the first release says of a copy that has been given the same. */
function inFirstRelease(rows, listingHeader = header(V1)) {
  return { ...holding(rows.map(baseRow), baseHeader(listingHeader)).stat(at), fullDigest: undefined };
}

test.each([row, report])('those of a row go with its version, and outlast a copy that lacks them', (make) => {
  expect(mergeRows(make(V1, { tier: 'cold' }), make(V2))).toEqual(make(V2));
  expect(mergeRows(make(V2, { tier: 'cold' }), make(V1, { old: 1 }))).toEqual(make(V2, { tier: 'cold' }));
  expect(mergeRows(make(V1, { tier: 'cold' }), make(V1))).toEqual(make(V1, { tier: 'cold' }));
});

test('those at the top of a header merge one by one, and the others go with their part', () => {
  const merged = mergeHeaders(header(V1, { cors: [V3, 'new'], lock: 1 }), header(V2, { cors: [V2, 'old'] }));
  expect(merged).toEqual({ ...header(V2, { cors: [V2, 'old'] }), cors: [V3, 'new'], lock: 1 });
});

test.each([
  ['rows', row, mergeRows, baseRow, [{}, { size: 2 }]],
  ['reports', report, mergeRows, baseRow, [{}, { bytes: 2 }]],
  ['headers', header, mergeHeaders, baseHeader, [{}]],
])(
  '%s merge alike in any order, and their base fields as if there were no others',
  (_, make, merge, base, ties) => {
    const extras = [{}, { a: 1 }, { b: [V1], a: 2 }];
    const all = [V1, V2].flatMap((version) =>
      ties.flatMap((tie) => extras.map((extra) => make(version, { ...tie, ...extra }))),
    );
    const json = JSON.stringify;
    for (const a of all) {
      for (const b of all) {
        expect(json(merge(a, b))).toBe(json(merge(b, a)));
        expect(json(base(merge(a, b)))).toBe(json(merge(base(a), base(b))));
        for (const c of all) expect(json(merge(merge(a, b), c))).toBe(json(merge(a, merge(b, c))));
      }
    }
  },
);

test('a copy with them is in step with the first release, but not with a copy that could have them', () => {
  const [rows, extended] = [[row(V1, { tier: 'cold' })], header(V1, { lock: 1 })];
  const copy = holding(rows, extended).stat(at);
  // Commit e2b374f gives this digest for the row.
  expect(copy.digest).toBe(69128755194151);
  expect(inStep(copy, inFirstRelease(rows, extended))).toBe(true);
  expect(inStep(copy, inFirstRelease([row(V2)]))).toBe(false);
  expect(inStep(copy, inFirstRelease(rows, header(V2)))).toBe(false);
  expect(inStep(copy, holding([row(V1)], extended).stat(at))).toBe(false);
  expect(inStep(copy, holding(rows).stat(at))).toBe(false);
  expect(holding(rows).agree(at, inFirstRelease(rows).digest, V1)).toBe(true);
});

test('the base digest is right again after the first release has changed the rows', () => {
  const kept = rowOf('kept', { version: V1, tier: 'cold' });
  const operations = holding([kept, row(V1, { tier: 'cold' })]);
  const stored = () => JSON.parse(operations.database.prepare('SELECT body FROM listings').get().body);
  const { base } = stored();
  operations.merge(at, undefined, [row(V2)]);
  // That release saves a listing with whatever else it found in it.
  const { body, checksum } = withChecksum({ ...stored(), base });
  operations.database.prepare('UPDATE listings SET body = ?, checksum = ?').run(body, checksum);

  const copy = operations.stat(at);
  expect(copy.digest).toBe(inFirstRelease([kept, row(V2)]).digest);
  operations.finishSync(at, copy, false);
  expect(stored().base).toEqual({ digest: copy.digest, fullDigest: copy.fullDigest });
});

test('they survive changes by this release, a wait on devices, replication and a refill', async () => {
  const nats = await startNats();
  const { catalog, homesOf, put, look, syncAll, stop } = await startCluster(nats.url, planOf(upTo(6)));
  onTestFinished(() => stop().finally(() => nats.stop()));
  await catalog.putContainer(txn, name, { metadata: {} });
  const homes = homesOf(name);
  const plain = rowOf('o');
  await put(name, plain);
  await syncAll();

  // Two replicas miss nothing but the added fields.
  await Promise.all(homes.slice(0, 2).map((node) => node.pull()));
  const replicas = new Replicas(catalog.context, txn, name);
  const { header: before } = await replicas.read();
  await replicas.write({
    header: { ...before, cors: [V1, '*'], placement: { ...before.placement, zone: 7 } },
  });
  await put(name, { ...plain, tier: 'cold' });
  await catalog.updateContainer(txn, name, { colour: 'red' });
  await catalog.setPolicy(txn, name, { policy: 0, migration: null });
  await catalog.container(txn, name);
  await homes[2].pull();
  expect(await put(name, rowOf('waited', { tier: 'warm' }))).toBe('deferred');
  await Promise.all(homes.slice(0, 3).map((node) => node.putBack()));
  await homes[4].replace();

  await eventually(async () => (await syncAll()).every((left) => left && !Object.values(left).some(Boolean)));
  for (const node of homes) {
    expect(await look(node, name, 'o')).toMatchObject({
      header: { cors: [V1, '*'], placement: { zone: 7 } },
      row: { tier: 'cold' },
    });
    expect((await look(node, name, 'waited')).row).toMatchObject({ tier: 'warm' });
  }
  const { entries } = await catalog.listObjects(txn, name, { limit: 10 });
  expect(entries).toMatchObject([{ tier: 'cold' }, { tier: 'warm' }]);
});
