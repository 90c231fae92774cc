import { cpSync, existsSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { nextVersion, successorOf } from '#protocol';
import { type CatalogSettings, DATABASE_FILE } from '../../services/catalog/index.js';
import { eventually, startNats, type TestNats } from '../support/index.js';
import { type Cluster, planOf, rowOf, startCluster, txn, upTo, world } from './cluster.js';

let nats: TestNats;
beforeAll(async () => void (nats = await startNats()));
afterAll(() => nats?.stop());

const name = { account: 'a', container: 'c' };
const fault = (code: string) => expect.objectContaining({ code });
const NOTHING_LEFT = { unfilled: 0, misplaced: 0, unsynced: 0, deferred: 0 };
type Nodes = Cluster['nodes'];
const pull = (nodes: Nodes) => Promise.all(nodes.map((node) => node.pull()));
const putBack = (nodes: Nodes) => Promise.all(nodes.map((node) => node.putBack()));

async function start(files = planOf(upTo(6)), settings: Partial<CatalogSettings> = {}) {
  const cluster = await startCluster(nats.url, files, settings);
  onTestFinished(() => cluster.stop());
  await cluster.catalog.putContainer(txn, name, { metadata: {} });
  const homes = cluster.homesOf(name);
  const holds = async (node: Nodes[number], objects: number) => {
    const { vouches, totals } = await cluster.look(node, name);
    return vouches && (totals[0]?.objects ?? 0) === objects;
  };
  return { ...cluster, homes, holds };
}

test('a listing catches up with what two replicas missed, and is 503 without a majority', async () => {
  const { catalog, homes, put, names } = await start();
  await pull(homes.slice(0, 2));
  await put(name, 'one');
  await homes[2]!.pull();
  await expect(names(name)).rejects.toEqual(fault('unavailable'));
  await putBack(homes.slice(0, 3));
  await pull(homes.slice(3));
  await put(name, 'two');
  expect(await names(name)).toEqual(['one', 'two']);

  await pull(homes.slice(1, 3));
  expect((await catalog.container(txn, name, { fresh: true })).policy).toBe(0);
  await expect(catalog.container(txn, { ...name, container: 'other' })).rejects.toEqual(fault('unavailable'));
});

test('frozen replicas hold up nothing, and catch up by themselves', async () => {
  const { catalog, homes, put, names, holds } = await start();
  for (const node of homes.slice(0, 2)) node.freeze();
  await put(name, 'one');
  expect(await names(name)).toEqual(['one']);
  // A call that had waited for its timeout would have made them slow.
  expect(homes.map(({ id }) => catalog.context.directory.liveness(id))).not.toContain('slow');
  for (const node of homes) node.thaw();
  await eventually(() => holds(homes[0]!, 1));
});

test('catching up costs the difference, and an idle catalog sends nothing', async () => {
  const { catalog, nodes, homes, put, holds, syncAll } = await start();
  const hoursAgo = (n: number) =>
    nextVersion({ ...world, clock: { ...world.clock, now: () => Date.now() - n * 3600 } });
  await catalog.mergeRows(
    txn,
    name,
    upTo(3000).map((n) => rowOf(`old${n}`, { version: hoursAgo(n) })),
  );
  await syncAll();
  await homes[0]!.pull();
  await put(name, 'missed');
  const total = (field: 'sent' | 'sentBytes') => nodes.reduce((sum, { link }) => sum + link[field], 0);
  const before = total('sentBytes');
  await homes[0]!.putBack();
  await eventually(() => holds(homes[0]!, 3001));
  // All rows would be 700 kB.
  expect(total('sentBytes') - before).toBeLessThan(250_000);

  await eventually(async () => {
    const sent = total('sent');
    await sleep(4600);
    return total('sent') === sent;
  });
  for (const { id } of nodes) expect(await catalog.deviceStatus(txn, id)).toEqual(NOTHING_LEFT);
});

test('unlisted-object: a row that no majority takes survives a restart and is listed', async () => {
  const { catalog, nodes, homes, put, names, holds } = await start();
  await pull(homes.slice(0, 3));
  expect(await put(name, 'early')).toBe('deferred');
  await putBack(homes.slice(0, 3));
  expect(await names(name)).toEqual(['early']);

  const { epoch } = await catalog.container(txn, name);
  const outsider = nodes.find((node) => !homes.includes(node))!;
  await pull(homes);
  const record = (holders: string[]) =>
    catalog.recordObject(txn, { ...name, object: 'late' }, rowOf('late'), epoch, holders);
  await expect(record([homes[0]!.id, homes[1]!.id])).rejects.toEqual(fault('in-doubt'));
  expect(await record([outsider.id])).toBe('deferred');
  await outsider.restart();
  await putBack(homes);
  await eventually(() => holds(homes[0]!, 2));
  await eventually(async () => (await catalog.deviceStatus(txn, outsider.id)).deferred === 0);
});

test('a deferred row brings back a container that was deleted without knowing of it', async () => {
  const { catalog, nodes, homes, names } = await start();
  const { epoch } = await catalog.container(txn, name);
  const outsider = nodes.find((node) => !homes.includes(node))!;
  await pull(homes);
  await catalog.recordObject(txn, { ...name, object: 'o' }, rowOf('o'), epoch, [outsider.id]);
  await outsider.pull();
  await putBack(homes);
  await catalog.deleteContainer(txn, name);
  await outsider.putBack();
  expect(await eventually(() => names(name))).toEqual(['o']);
  await eventually(async () => (await catalog.listContainers(txn, 'a', { limit: 0 })).usage.objects === 1);
});

test('a container stays deleted when replicas that still list its object return', async () => {
  const { catalog, homes, put, look, syncAll } = await start();
  await put(name, 'o');
  await syncAll();
  await pull(homes.slice(0, 2));
  await put(name, rowOf('o', { deleted: true }));
  await catalog.deleteContainer(txn, name);
  await putBack(homes.slice(0, 2));
  await pull(homes.slice(3));
  await expect(catalog.container(txn, name, { fresh: true })).rejects.toEqual(fault('no-container'));
  await putBack(homes.slice(3));
  await syncAll();
  for (const home of homes) expect((await look(home, name)).header.life.state).toBe('deleted');
});

test("a replaced disk's nothing counts only once it has been refilled", async () => {
  const { homes, put, names, holds, syncAll } = await start();
  await syncAll();
  await pull(homes.slice(0, 2));
  await put(name, 'o');
  await pull(homes.slice(3));
  await homes[2]!.replace();
  await putBack(homes.slice(0, 2));
  await syncAll();
  await expect(names(name)).rejects.toEqual(fault('unavailable'));
  await homes[3]!.putBack();
  expect(await names(name)).toEqual(['o']);
  await eventually(() => holds(homes[2]!, 1));
});

test('a database that is removed, garbled or changed in one byte is refilled', async () => {
  const { homes, put, holds, names, syncAll } = await start();
  await put(name, rowOf('o', { etag: 'the-right-etag' }));
  await syncAll();
  const [removed, garbled, rotten] = homes.map(({ root }) => path.join(root, DATABASE_FILE));
  rmSync(path.dirname(removed!), { recursive: true });
  await homes[1]!.restart(() => writeFileSync(garbled!, Buffer.alloc(8192, 7)));
  await homes[2]!.restart(() => {
    writeFileSync(rotten!, readFileSync(rotten!, 'latin1').replaceAll('right', 'wrong'), 'latin1');
  });
  await syncAll();
  for (const home of homes) await eventually(() => holds(home, 1));
  for (const { root } of homes.slice(1, 3))
    expect(readdirSync(path.join(root, 'quarantined'))).toHaveLength(1);
  await pull(homes.slice(3));
  expect(await names(name)).toEqual(['o']);
});

test("a pulled disk's folder is not made again, and swapped disks lose nothing", async () => {
  const { homes, put, holds, names, folder } = await start();
  await homes[0]!.pull();
  await put(name, 'o');
  expect(existsSync(homes[0]!.root)).toBe(false);
  await homes[0]!.putBack();

  const [first, second, spare] = [homes[1]!.root, homes[2]!.root, path.join(folder, 'spare')];
  renameSync(first, spare);
  renameSync(second, first);
  renameSync(spare, second);
  expect(await eventually(() => names(name))).toEqual(['o']);
  for (const home of homes) await eventually(() => holds(home, 1));
});

test('late-disk: tombstones wait for every replica, and an old copy cannot bring their rows back', async () => {
  const { catalog, homes, put, names, holds, syncAll, folder } = await start(undefined, { reclaimAgeMs: 0 });
  const doomed = rowOf('doomed');
  await put(name, doomed);
  await put(name, 'kept');
  await syncAll();
  const late = homes[4]!;
  const [database, backup] = [path.join(late.root, 'catalog'), path.join(folder, 'backup')];
  await late.restart(() => cpSync(database, backup, { recursive: true }));
  await late.pull();
  await put(name, rowOf('doomed', { deleted: true, version: successorOf(doomed.version) }));
  const rowCount = async () => (await catalog.rawRows(txn, name, { limit: 10 })).length;
  await syncAll();
  expect(await rowCount()).toBe(2);

  await late.putBack();
  await eventually(async () => (await syncAll()) && (await rowCount()) === 1);
  await late.restart(() => {
    rmSync(database, { recursive: true });
    renameSync(backup, database);
  });
  await pull(homes.slice(0, 2));
  expect(await names(name)).toEqual(['kept']);
  await putBack(homes.slice(0, 2));
  await syncAll();
  for (const home of homes) expect(await holds(home, 1)).toBe(true);
});

test('listings move to wholly new devices, and stay right meanwhile', async () => {
  const { catalog, nodes, put, names, setFiles } = await start();
  const containers = upTo(8).map((n) => ({ ...name, container: `c${n}` }));
  for (const container of containers) {
    await catalog.putContainer(txn, container, { metadata: {} });
    await put(container, 'before');
  }
  const next = planOf([7, 8, 9, 10, 11, 12]);
  const previous = planOf(upTo(6)).get('catalog.ring.gz')!;
  await setFiles(new Map([...next, ['previous/catalog.ring.gz', previous]]));
  for (const container of containers) {
    await put(container, 'during');
    expect(await names(container)).toEqual(['before', 'during']);
  }
  for (const { id } of nodes) {
    await eventually(async () => {
      const { unfilled, misplaced, deferred } = await catalog.deviceStatus(txn, id);
      return unfilled + misplaced + deferred === 0;
    });
  }
  await setFiles(next);
  await pull(nodes.slice(0, 6));
  for (const container of containers) expect(await names(container)).toEqual(['before', 'during']);
  expect((await catalog.listContainers(txn, 'a', { limit: 0 })).usage.objects).toBe(16);
});

test('with one region and two more devices gone, the container is found and rows are deferred', async () => {
  const { catalog, nodes, homes, put, names } = await start(planOf(upTo(16), 2));
  const inRegion = (region: number) => (node: Nodes[number]) =>
    catalog.context.topology.current.device(node.id)?.region === region;
  await eventually(async () => (await catalog.syncDevice(txn, homes[0]!.id)).unsynced === 0);
  const lost = [...nodes.filter(inRegion(1)), ...homes.filter(inRegion(2)).slice(0, 2)];
  await pull(lost);
  expect((await catalog.container(txn, name, { fresh: true })).policy).toBe(0);
  expect(await put(name, 'o')).toBe('deferred');
  await putBack(lost);
  expect(await names(name)).toEqual(['o']);
});
