// What recording costs small objects while nobody watches.
//   node dist/bench/tracing.js [pairs of rounds]
// One store with a real bus and synced files serves short rounds, with and without the recorder in turn.
// It has no HTTP and no access log, so tracing's share is larger here than in a real proxy.
import { randomBytes } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { pino } from 'pino';
import { LocalDevice, writeLabel } from '#archive';
import { NatsBus } from '#bus';
import { connectCatalog } from '#catalog';
import { RealDisk } from '#disk';
import { openObjectStore } from '#objects';
import { joinBus, type ObjectName, pathOf } from '#protocol';
import { Topology } from '#ring';
import { forEachLimited, systemClock, systemRandom, type Tracer, untraced } from '#runtime';
import { TraceRecorder, serveTraces } from '#tracing';
import { awaitOwners, identityOf } from '../packages/host/store/connect.js';
import { planFiles } from '../packages/host/store/create.js';
import { formatTable } from '../packages/host/terminal/table.js';
import { devicesOf, storeLayoutOf } from '../packages/host/up/store-layout.js';
import { startCatalog } from '../services/catalog/index.js';
import { startStorage } from '../services/storage/index.js';
import { median } from './median.js';
import { startScratch } from './scratch.js';

const PAIRS = Number(process.argv[2] ?? 40);
const CLIENTS = 16;
const PUTS = 64;
const GETS = 256;
const WARM_UP_PAIRS = 5;
const BODY = randomBytes(4096);
const CONTAINER = { account: 'AUTH_bench', container: 'c' };

const { folder, url } = await startScratch();
const layout = storeLayoutOf({});
const topology = Topology.parse(planFiles(devicesOf(layout), layout.scheme, layout.ecType), 1);
const recorder = new TraceRecorder(systemClock);
let tracing = true;
const tracer: Tracer = { begin: (run) => (tracing ? recorder.begin(run) : untraced) };
const log = pino({ level: 'error' });
const runtime = {
  bus: await NatsBus.connect({ servers: [url] }, log),
  clock: systemClock,
  random: systemRandom,
  log,
  tracer,
};
const context = joinBus(
  runtime,
  { current: topology, onChange: () => () => {} },
  identityOf(['proxy', 'storage'], 1),
);
const localDevices = await Promise.all(
  topology.devices.map(async ({ id, name }) => {
    mkdirSync(`${folder}/${name}`);
    const disk = new RealDisk(`${folder}/${name}`);
    await writeLabel(disk, { store: topology.storeId, device: id, filled: true });
    return new LocalDevice(context, { id, disk, storeId: topology.storeId, mountCheck: false });
  }),
);
serveTraces(context, recorder);
await startCatalog(context, localDevices);
await startStorage(context, localDevices, { queue: 'bench' });
await awaitOwners(context);
const catalog = connectCatalog(context);
const objects = openObjectStore(context, catalog);
await catalog.putContainer('bench', CONTAINER, { metadata: {} });

let stored = 0;
const nameOf = (number: number): ObjectName => ({ ...CONTAINER, object: `o${number}` });

/** Records the request as a front end does. */
async function serve(
  method: string,
  name: ObjectName,
  work: (txn: string) => Promise<unknown>,
): Promise<void> {
  const txn = `tx${systemRandom.hex(16)}`;
  const trace = tracing
    ? recorder.beginRequest(txn, 'bench', () => ({ method, subject: pathOf(name) }))
    : undefined;
  await work(txn);
  trace?.end(200);
}

function put(): Promise<void> {
  const name = nameOf(stored++);
  return serve('PUT', name, (txn) =>
    objects.put(txn, name, { body: [BODY], size: BODY.length, contentType: 'a/b' }),
  );
}

function get(number: number): Promise<void> {
  const name = nameOf(number % stored);
  return serve('GET', name, async (txn) => {
    const object = await objects.open(txn, name);
    for await (const chunk of object.read()) void chunk;
    object.close();
  });
}

type Cost = Record<'wall' | 'cpu', number>;

/** Microseconds for each request. */
async function round(
  traced: boolean,
  count: number,
  request: (number: number) => Promise<void>,
): Promise<Cost> {
  tracing = traced;
  const [began, before] = [performance.now(), process.cpuUsage()];
  await forEachLimited(new Array(count).keys(), CLIENTS, request);
  const { user, system } = process.cpuUsage(before);
  return { wall: (1000 * (performance.now() - began)) / count, cpu: (user + system) / count };
}

/** The recorder's calls for one request, and nothing else. Unlike a difference of rounds, it is steady under load. */
function recordingAlone(txnOfOne: string): number {
  const runs = recorder.runsOf(txnOfOne).filter(({ request }) => !request);
  const repeats = 20_000;
  const before = process.cpuUsage();
  for (let repeat = 0; repeat < repeats; repeat++) {
    const request = recorder.beginRequest(txnOfOne, 'bench', () => ({ method: 'GET', subject: '' }));
    for (const run of runs) {
      const trace = recorder.begin(run);
      for (const { text, device } of run.notes) trace.noteProgress?.(text, device ?? '');
      run.steps.forEach(({ state }, at) => trace.entered(state, at === run.steps.length - 1, undefined));
    }
    request.end(200);
  }
  const { user, system } = process.cpuUsage(before);
  return (user + system) / repeats;
}

const percent = (fraction: number): string => `${(100 * fraction).toFixed(1)}%`;

const rows: string[][] = [];
for (const [machine, count, request] of [
  ['put', PUTS, put],
  ['get', GETS, get],
] as const) {
  const pairs: { on: Cost; off: Cost }[] = [];
  for (let pair = -WARM_UP_PAIRS; pair < PAIRS; pair++) {
    // Each goes first in turn, so that a drift cancels.
    const onFirst = pair % 2 === 0;
    const [first, second] = [await round(onFirst, count, request), await round(!onFirst, count, request)];
    if (pair >= 0) pairs.push(onFirst ? { on: first, off: second } : { on: second, off: first });
  }
  const rate = (side: 'on' | 'off'): string =>
    (1e6 / median(pairs.map((pair) => pair[side].wall))).toFixed(0);
  const alone = recordingAlone(recorder.find({ machine, limit: 2 * CLIENTS }).at(-1)?.txn ?? '');
  rows.push([
    `${machine.toUpperCase()} 4 KiB`,
    rate('off'),
    rate('on'),
    percent(median(pairs.map(({ on, off }) => 1 - off.wall / on.wall))),
    percent(median(pairs.map(({ on, off }) => on.cpu / off.cpu - 1))),
    `${alone.toFixed(1)} us, ${percent(alone / median(pairs.map(({ off }) => off.cpu)))} of a request's CPU`,
  ]);
}
console.log(
  formatTable(['', 'UNTRACED/s', 'TRACED/s', 'THROUGHPUT LOST', 'CPU ADDED', 'RECORDING ALONE'], rows),
);
process.exit(0);
