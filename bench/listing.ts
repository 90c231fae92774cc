// What a listing's page and a PUT's row cost in a large container, beside a small one in the same store.
//   node dist/bench/listing.js [rows of the large container]
// Three replicas in this process, with a real bus, worker threads and synced files.
import { mkdirSync } from 'node:fs';
import Table from 'cli-table3';
import { pino } from 'pino';
import { LocalDevice, writeLabel } from '#archive';
import { NatsBus } from '#bus';
import { connectCatalog, type ContainerName, type ListQuery, type ObjectRow } from '#catalog';
import { RealDisk } from '#disk';
import { type ActorContext, joinBus, nextVersion } from '#protocol';
import { planStore, Topology } from '#ring';
import { forEachLimited, silentTracer, sleep, systemClock, systemRandom } from '#runtime';
import { startCatalog } from '../services/catalog/index.js';
import { startScratch } from './scratch.js';

const SIZES = [10_000, Number(process.argv[2] ?? 1_000_000)];
const FOLDERS = 100;
const ROUNDS = 21;
const CLIENTS = 32;
const txn = 'bench';
const world = { clock: systemClock, random: systemRandom };

const { folder, url } = await startScratch();
const devices = [1, 2, 3].map((n) => {
  return { name: `d${n}`, region: 1, zone: n, ip: '127.0.0.1', port: 6200, weight: 100 };
});
const plan = { devices, k: 2, m: 1, ecType: 'isa_l_rs_cauchy', salt: { prefix: '', suffix: 'bench' } };
const topology = Topology.parse(planStore(plan), 1);

async function join(roles: string[]): Promise<ActorContext> {
  const log = pino({ level: 'warn' });
  const runtime = {
    ...world,
    log,
    tracer: silentTracer,
    bus: await NatsBus.connect({ servers: [url] }, log),
  };
  const identity = { roles, host: 'bench', pid: process.pid, region: null };
  return joinBus(runtime, { current: topology, onChange: () => () => {} }, identity);
}

const storage = await join(['storage']);
const localDevices = await Promise.all(
  topology.devices.map(async ({ id, name }) => {
    mkdirSync(`${folder}/${name}`);
    const disk = new RealDisk(`${folder}/${name}`);
    await writeLabel(disk, { store: topology.storeId, device: id, filled: true });
    return new LocalDevice(storage, { id, disk, storeId: topology.storeId, mountCheck: false });
  }),
);
await startCatalog(storage, localDevices);
storage.own(() => ({ queue: null, devices: localDevices.map((localDevice) => localDevice.report()) }));
const proxy = await join([]);
const catalog = connectCatalog(proxy);
while (proxy.directory.members('storage').length === 0) await sleep(systemClock, 10);

function rowOf(name: string, deleted = false): ObjectRow {
  const version = nextVersion(world);
  const content = { deleted, size: 4096, etag: systemRandom.hex(16), extra: {}, contentType: 'image/png' };
  return { name, version, ...content, contentTypeVersion: version, modified: version };
}

function folderName(number: number): string {
  return `folder${String(number).padStart(3, '0')}/`;
}

/** Its first tenth is deleted, so that the first page lies behind that many tombstones. */
async function filled(rows: number): Promise<ContainerName> {
  const name = { account: 'bench', container: `of-${rows}-${systemRandom.hex(2)}` };
  await catalog.putContainer(txn, name, { metadata: {} });
  for (let at = 0; at < FOLDERS; at++) {
    const names = Array.from({ length: rows / FOLDERS }, () => folderName(at) + systemRandom.hex(8)).sort();
    await catalog.mergeRows(
      txn,
      name,
      names.map((each) => rowOf(each, at < FOLDERS / 10)),
    );
  }
  console.log(`${rows} rows stored after ${process.uptime().toFixed(0)} s`);
  return name;
}

async function put(name: ContainerName): Promise<void> {
  const row = rowOf(folderName(50 + Math.floor(Math.random() * 50)) + systemRandom.hex(8));
  const { epoch } = await catalog.container(txn, name);
  const outcome = await catalog.recordObject(txn, { ...name, object: row.name }, row, epoch, []);
  if (outcome !== 'stored') throw new Error(`a row was ${outcome}`);
}

function page(query: ListQuery, expected = query.limit): (name: ContainerName) => Promise<void> {
  return async (name) => {
    const { entries } = await catalog.listObjects(txn, name, query);
    if (entries.length !== expected) throw new Error(`${entries.length} entries, not ${expected}`);
  };
}

const cases: Record<string, (name: ContainerName) => Promise<void>> = {
  totals: page({ limit: 0 }),
  'first 1,000 rows': page({ limit: 1000 }),
  '1,000 rows from the middle': page({ limit: 1000, marker: folderName(50) }),
  'last 1,000 rows, reversed': page({ limit: 1000, reverse: true }),
  '90 folders by delimiter': page({ limit: 1000, delimiter: '/' }, 0.9 * FOLDERS),
  'one PUT': put,
  'a PUT, then 100 rows': (name) => put(name).then(() => page({ limit: 100 })(name)),
  [`128 PUTs from ${CLIENTS} clients`]: (name) => forEachLimited(Array(128).keys(), CLIENTS, () => put(name)),
};

const containers: ContainerName[] = [];
for (const rows of SIZES) containers.push(await filled(rows));
for (const { id } of localDevices) {
  while ((await catalog.deviceStatus(txn, id)).unsynced > 0) await sleep(systemClock, 500);
}
console.log(`replicas in step after ${process.uptime().toFixed(0)} s`);

const head = ['median ms', ...SIZES.map((rows) => `${rows.toLocaleString('en')} rows`), 'ratio'];
const table = new Table({ head, style: { head: [], border: [], compact: true } });
for (const [title, work] of Object.entries(cases)) {
  const times = containers.map((): number[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [at, name] of containers.entries()) {
      const began = performance.now();
      await work(name);
      times[at]!.push(performance.now() - began);
    }
  }
  const [small = 0, large = 0] = times.map((each) => each.sort((a, b) => a - b)[ROUNDS >> 1]);
  table.push([title, small.toFixed(1), large.toFixed(1), (large / small).toFixed(2)]);
}
console.log(table.toString());
process.exit(0);
