import { afterAll, beforeAll, expect, test } from 'vitest';
import { nextVersion, successorOf } from '#protocol';
import { eventually, startNats, type TestNats } from '../support/index.js';
import { type Cluster, planOf, rowOf, startCluster, txn, upTo, world } from './cluster.js';

let nats: TestNats;
let cluster: Cluster;
let catalog: Cluster['catalog'];

beforeAll(async () => {
  nats = await startNats();
  cluster = await startCluster(nats.url, planOf(upTo(6)));
  catalog = cluster.catalog;
});
afterAll(async () => {
  await cluster?.stop();
  await nats?.stop();
});

async function made(account: string, container = 'c', policy?: number) {
  const name = { account, container };
  expect(await catalog.putContainer(txn, name, { policy, metadata: {} })).toEqual({ created: true });
  return name;
}
const fault = (code: string) => expect.objectContaining({ code });

test('a container is made, filled, emptied, deleted and made again without its metadata', async () => {
  const name = { account: 'life', container: 'c' };
  await expect(catalog.container(txn, name)).rejects.toEqual(fault('no-container'));
  expect(await catalog.account(txn, 'life')).toBeUndefined();
  await catalog.putContainer(txn, name, { metadata: { 'x-container-read': '.r:*' } });
  expect(await catalog.putContainer(txn, name, { metadata: { a: '1' } })).toEqual({ created: false });
  await expect(catalog.putContainer(txn, name, { policy: 1, metadata: {} })).rejects.toEqual(
    fault('conflict'),
  );
  const first = await catalog.container(txn, name);
  expect(first.metadata).toEqual({ 'x-container-read': '.r:*', a: '1' });
  await eventually(() => catalog.account(txn, 'life'));

  const row = rowOf('o', { size: 7 });
  expect(await cluster.put(name, row)).toBe('stored');
  expect(await catalog.listObjects(txn, name, { limit: 10 })).toMatchObject({
    usage: { objects: 1, bytes: 7 },
    entries: [row],
  });
  await expect(catalog.deleteContainer(txn, name)).rejects.toEqual(fault('not-empty'));
  await cluster.put(name, rowOf('o', { deleted: true, version: successorOf(row.version) }));
  await catalog.deleteContainer(txn, name);

  await expect(catalog.container(txn, name)).rejects.toEqual(fault('no-container'));
  await expect(catalog.updateContainer(txn, name, { a: '2' })).rejects.toEqual(fault('no-container'));
  await expect(catalog.deleteContainer(txn, name)).rejects.toEqual(fault('no-container'));
  expect((await catalog.listContainers(txn, 'life', { limit: 10 })).entries).toEqual([]);
  const late = () => catalog.recordObject(txn, { ...name, object: 'x' }, rowOf('x'), first.epoch, []);
  expect(await late()).toBe('stale');

  await made('life', 'c', 1);
  const second = await catalog.container(txn, name);
  expect([second.policy, second.metadata]).toEqual([1, {}]);
  expect(await late()).toBe('stale');
  expect(await cluster.names(name)).toEqual([]);
});

test('a proxy whose clock is an hour slow still has the last word', async () => {
  const slow = await cluster.connect(-3_600_000);
  const name = await made('clocks');
  await catalog.updateContainer(txn, name, { a: 'first', b: 'first' });
  await catalog.updateAccount(txn, 'clocks', { a: 'first' });
  await catalog.container(txn, name);
  await slow.updateContainer(txn, name, { a: 'second', b: '' });
  await slow.updateAccount(txn, 'clocks', { a: 'second' });
  expect((await catalog.container(txn, name, { fresh: true })).metadata).toEqual({ a: 'second' });
  expect((await catalog.listContainers(txn, 'clocks', { limit: 0 })).info?.metadata).toEqual({ a: 'second' });
  await slow.deleteContainer(txn, name);
  await expect(cluster.names(name)).rejects.toEqual(fault('no-container'));
  await slow.putContainer(txn, name, { metadata: {} });
  expect((await catalog.listContainers(txn, 'clocks', { limit: 0 })).usage.containers).toBe(1);
});

test('an account shows exact totals by policy at once from another proxy, without hidden containers', async () => {
  const other = await cluster.connect();
  const names = [await made('sums', 'a'), await made('sums', 'b', 1), await made('sums', '\0uploads')];
  await Promise.all(names.map((name, at) => cluster.put(name, rowOf('o', { size: 10 ** at }))));
  expect((await other.listContainers(txn, 'sums', { limit: 0 })).usage).toEqual({
    containers: 2,
    objects: 2,
    bytes: 11,
    byPolicy: new Map([
      [0, { containers: 1, objects: 1, bytes: 1 }],
      [1, { containers: 1, objects: 1, bytes: 10 }],
    ]),
  });
  const { entries } = await other.listContainers(txn, 'sums', { limit: 5, reverse: true });
  expect(entries).toMatchObject([{ name: 'b', bytes: 10, policy: 1 }, { name: 'a' }]);
});

test('the containers of a large account report by themselves, and all can be enumerated', async () => {
  const names = await Promise.all(upTo(260).map((n) => made('large', n === 1 ? '\0hidden' : `c${n}`)));
  await catalog.deleteContainer(txn, names.pop()!);
  await cluster.put(names[5]!, rowOf('o', { size: 42 }));
  const other = await cluster.connect();
  await eventually(async () => (await other.listContainers(txn, 'large', { limit: 0 })).usage.bytes === 42);
  const found = [];
  for await (const { name } of other.allContainers(txn))
    if (name.account === 'large') found.push(name.container);
  expect(found.sort()).toEqual(names.map(({ container }) => container).sort());
});

test("fragment-size-listed: a POST's row and its PUT's give one entry in either order", async () => {
  const name = await made('parts');
  const old = nextVersion(world);
  const put = nextVersion(world, old);
  const post = nextVersion(world, put);
  for (const object of ['put-first', 'post-first']) {
    const rows = [
      rowOf(object, { version: put, size: 100, etag: 'new' }),
      rowOf(object, { version: old, contentType: 'a/b', contentTypeVersion: post, modified: post }),
    ];
    for (const row of object === 'put-first' ? rows : rows.reverse()) await cluster.put(name, row);
  }
  const merged = { size: 100, etag: 'new', contentType: 'a/b', modified: post };
  expect((await catalog.listObjects(txn, name, { limit: 5 })).entries).toMatchObject([merged, merged]);
});

test('a DELETE racing a PUT never hides an acknowledged object', async () => {
  const other = await cluster.connect();
  const won = { put: 0, delete: 0 };
  for (const round of upTo(24)) {
    const name = await made('race', `c${round}`);
    const { epoch } = await catalog.container(txn, name);
    const deleting = other.deleteContainer(txn, name).then(
      () => 'deleted',
      ({ code }) => code,
    );
    // Each look is one round trip, so the row arrives at every step of the DELETE.
    if (round === 24) await deleting;
    for (let trips = round % 6; trips > 0; trips--) await cluster.look(cluster.nodes[0]!, name);
    const outcome = await catalog.recordObject(txn, { ...name, object: 'o' }, rowOf('o'), epoch, []);
    expect([outcome, await deleting]).toBeOneOf([
      ['stored', 'not-empty'],
      ['stale', 'deleted'],
    ]);
    if (outcome === 'stored') expect(await cluster.names(name)).toEqual(['o']);
    won[outcome === 'stored' ? 'put' : 'delete']++;
  }
  expect(Math.min(won.put, won.delete)).toBeGreaterThan(0);
});

test('a DELETE that was abandoned half-way does not block the container', async () => {
  const name = await made('abandoned');
  const { header } = await cluster.look(cluster.homesOf(name)[0]!, name);
  const life = { version: nextVersion(world), state: 'closing' as const };
  for (const { id } of cluster.homesOf(name)) {
    const request = { device: id, key: name, header: { ...header, life }, rows: [] };
    await catalog.context.directory.call(id, 'catalog.merge', request);
  }
  expect(await cluster.put(name, 'o')).toBe('stored');
  expect(await cluster.names(name)).toEqual(['o']);
});

test('of two creations with different policies, one that succeeds keeps its policy', async () => {
  const proxies = [catalog, await cluster.connect()];
  for (const round of upTo(10)) {
    const name = { account: 'rivals', container: `c${round}` };
    const outcomes = await Promise.allSettled(
      proxies.map((proxy, policy) => proxy.putContainer(txn, name, { policy, metadata: {} })),
    );
    const { policy } = await catalog.container(txn, name, { fresh: true });
    expect(outcomes[1 - policy]).toMatchObject({ status: 'rejected', reason: { code: 'conflict' } });
  }
});

test('a new policy starts an epoch that refuses rows of the old one', async () => {
  const name = await made('epochs');
  const { epoch } = await catalog.container(txn, name);
  const state = { policy: 1, migration: { from: 0, to: 1 } };
  expect(await catalog.setPolicy(txn, name, state)).toMatchObject(state);
  expect(await catalog.recordObject(txn, { ...name, object: 'o' }, rowOf('o'), epoch, [])).toBe('stale');
  expect(await cluster.put(name, 'o')).toBe('stored');
});

test('a restored container keeps its times and rows, and a deleted one is not restored', async () => {
  const name = { account: 'adopted', container: 'c' };
  const seed = { created: '1500000000.00000', modified: '1600000000.00000', policy: 1, metadata: { a: '1' } };
  await catalog.restoreAccount(txn, 'adopted', { created: '1400000000.00000', metadata: { b: '2' } });
  expect(await catalog.restoreContainer(txn, name, seed)).toBe(true);
  expect(await catalog.container(txn, name)).toMatchObject(seed);
  expect(await catalog.account(txn, 'adopted')).toEqual({
    created: '1400000000.00000',
    metadata: { b: '2' },
  });
  const rows = upTo(2500).map((n) => rowOf(`o${1000 + n}`, { deleted: n % 2 === 0 }));
  await catalog.mergeRows(txn, name, rows);
  expect(await catalog.rawRows(txn, name, { marker: 'o1001', limit: 3 })).toEqual(rows.slice(1, 4));
  expect(await catalog.rawRow(txn, { ...name, object: 'o1002' })).toEqual(rows[1]);
  expect((await catalog.listContainers(txn, 'adopted', { limit: 1 })).usage.objects).toBe(1250);

  const gone = await made('adopted', 'gone');
  await catalog.deleteContainer(txn, gone);
  expect(await catalog.restoreContainer(txn, gone, seed)).toBe(false);
  await expect(catalog.container(txn, gone)).rejects.toEqual(fault('no-container'));
});

test('bad input is refused and changes nothing', async () => {
  const name = await made('bad');
  const refuse = () => expect.fail('over quota');
  await expect(catalog.updateContainer(txn, name, { a: '1' }, refuse)).rejects.toThrow('over quota');
  await expect(catalog.updateContainer(txn, name, { a: 'x'.repeat(300_000) })).rejects.toEqual(
    fault('too-large'),
  );
  await expect(catalog.listObjects(txn, name, { limit: 10_001 })).rejects.toEqual(fault('bad-request'));
  await expect(catalog.container(txn, { ...name, container: '' })).rejects.toEqual(fault('bad-request'));
  expect((await catalog.container(txn, name)).metadata).toEqual({});
  const odd = ['\0', "'; DROP TABLE rows; --", '__proto__', 'a\0b', '\uffff', '😀'];
  for (const object of odd) await cluster.put(name, object);
  expect(await cluster.names(name)).toEqual(odd);
});
