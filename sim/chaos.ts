// `npm run chaos`: runs the simulator's workload and checker against real processes, while real faults are injected.
import { randomInt } from 'node:crypto';
import { mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command, Option } from 'commander';
import { messageOf } from '#protocol';
import { Topology } from '#ring';
import { TRANSFER_MODES, type TransferMode } from '#runtime';
import { parseBundle } from '#settings';
import { wholeNumber } from '../cli/options.js';
import { type Cluster, type Harness, loadHarness } from './chaos/cluster.js';
import { HttpEndpoint } from './chaos/endpoint.js';
import { Gauges, MIN_JUDGED_SECONDS, PROBE_OPTION, HEAP_SAMPLES } from './chaos/gauges.js';
import { ChaosFaults } from './chaos/faults.js';
import { checkHistory } from './check/checker.js';
import { describeRequest, describeViolation, type Violation } from './check/history.js';
import { Outages } from './check/outages.js';
import { SimRandom } from './parts/random.js';
import { Counts, tallyRequests } from './counts.js';
import { Workload } from './workload.js';

interface Options {
  seconds: number;
  seed: number;
  clients: number;
  transfer: TransferMode;
  log?: string;
}

const CONTAINER = { account: 'AUTH_test', container: 'c' };
const HOT_NAMES = 6;
/** A name leaves the hot set this often, so that most objects must last to the end without being written again. */
const RETIRE_MS = 5000;
const THINK_MS = 700;
const LARGEST_BYTES = 1.25 * 2 ** 20;
/** All processes read one clock, and a version is rounded to its ticks. */
const CLOCK_SPREAD_MS = 2;
/** A Swift PUT knows no `If-Match`. */
const MIX = { put: 5, get: 7, list: 1, delete: 1.5, post: 1, hangUp: 0.2, create: 1, replace: 0 };
const MOST_SHOWN = 10;

async function runChaos(harness: Harness, cluster: Cluster, options: Options): Promise<boolean> {
  const random = new SimRandom(options.seed);
  const began = Date.now();
  const now = (): number => Date.now() - began;
  const bundle = parseBundle(
    readFileSync(path.join(cluster.dirOf(harness.HOSTS[0]!), 'etc/settings.bundle')),
    'the settings',
  );
  const topology = Topology.parse(bundle.files, bundle.version);
  const outages = new Outages(now);
  const injector = new ChaosFaults(harness, cluster, topology, outages, random.fork());
  const gauges = new Gauges(cluster, injector.spared);
  const endpoints = cluster.proxies.map(
    ({ url, token }, at) =>
      new HttpEndpoint(harness.PROXIES[at]!, `${url}/v1/${CONTAINER.account}/${CONTAINER.container}`, token),
  );
  const everyName = Array.from({ length: HOT_NAMES }, (_, at) => `o${at}`);
  const names = [...everyName];
  const workload = new Workload(random.fork(), { names, largestBytes: LARGEST_BYTES, mix: MIX, now, sleep });
  const violations: Violation[] = [];
  const faults = new Counts();
  await injector.repair();

  let endsAt = now() + options.seconds * 1000;
  const repeat = async (pauseMs: () => number, step: () => unknown): Promise<void> => {
    for (; now() < endsAt; await sleep(pauseMs())) await step();
  };
  const sampleEveryMs = (options.seconds * 1000) / HEAP_SAMPLES;
  let sampleHeapAt = now() + sampleEveryMs / 2;
  const retire = (): void => {
    everyName.push(`o${everyName.length}`);
    names.splice(0, HOT_NAMES, ...everyName.slice(-HOT_NAMES));
    gauges.read();
    if (now() < sampleHeapAt) return;
    gauges.sampleHeap();
    sampleHeapAt += sampleEveryMs;
  };
  let round: string[] = [];
  const strike = async (): Promise<void> => {
    if (round.length === 0) round = random.shuffled(Object.keys(injector.faults));
    const [fault, from] = [round.pop()!, now()];
    const target = await injector.faults[fault]!();
    faults.add(fault);
    console.log(
      `${Math.round(from / 1000)}-${Math.round(now() / 1000)} s: ${fault} (${target}); ${workload.requests.length} requests so far`,
    );
    for (const [name, { running }] of cluster.processes)
      if (!running) throw new Error(`${name} died by itself`);
  };
  const giveUp = (error: unknown): void => {
    endsAt = 0;
    violations.push({ promise: 'converges', text: messageOf(error) });
  };
  await Promise.all([
    repeat(() => random.between(2000, 8000), strike).catch(giveUp),
    repeat(() => RETIRE_MS, retire),
    ...Array.from({ length: options.clients }, () =>
      repeat(
        () => random.between(1, THINK_MS),
        () => workload.step(endpoints),
      ),
    ),
  ]);
  for (const request of workload.requests) {
    const placements = {
      topologies: [topology],
      policies: [0],
      name: { ...CONTAINER, object: request.name },
    };
    // A busy machine may starve a process at any time, so no 503 is held against the store until the end.
    request.conditions = { ...outages.conditionsOf(request, placements), calm: false };
  }

  await injector
    .repair()
    .then(() => cluster.run(harness.HOSTS[0]!, 'audit'))
    .catch(giveUp);
  workload.settled = true;
  for (const endpoint of endpoints) {
    for (const name of everyName) await workload.get(endpoint, name);
    await workload.list(endpoint);
  }

  const { requests } = workload;
  const { lines, leaks } = gauges.report();
  violations.push(...checkHistory({ requests, clockSpreadMs: CLOCK_SPREAD_MS }));
  const isJudged = options.seconds >= MIN_JUDGED_SECONDS && process.platform === 'linux';
  for (const line of isJudged ? leaks : [])
    violations.push({ promise: 'sound', text: `It is not level: ${line}` });
  // A failure cannot be replayed, so its log is always kept.
  const logFile =
    options.log ??
    (violations.length > 0 && path.join(mkdtempSync(path.join(tmpdir(), 'apus-chaos-')), 'log.txt'));
  if (logFile)
    writeFileSync(logFile, [`Began at ${began}`, ...requests.map(describeRequest), cluster.log].join('\n'));
  console.log([...tallyRequests(requests).lines('Requests'), ...faults.lines('Faults')].join('\n'));
  const title = `Medians of each quarter of the run${isJudged ? '' : ' (not judged)'}`;
  console.log(['', title, ...lines.map((line) => `  ${line}`), ''].join('\n'));
  for (const violation of violations.slice(0, MOST_SHOWN))
    console.log(`The run ${describeViolation(violation)}`);
  if (logFile) console.log(`Every request, and the processes' logs by transaction id: ${logFile}`);
  console.log(`${requests.length} requests to ${everyName.length} names, ${violations.length} violations`);
  return violations.length === 0;
}

const options = new Command('npm run chaos --')
  .description('Kills, freezes and robs a real cluster under load, and checks its promises.')
  .option('--seconds <count>', 'how long faults go on', wholeNumber(1, 86_400), 120)
  .option('--clients <count>', 'each makes about three requests a second', wholeNumber(1, 64), 2)
  .option(
    '--seed <seed>',
    'chooses the faults, but not their timing',
    wholeNumber(0, 2 ** 31 - 1),
    randomInt(2 ** 31),
  )
  .addOption(
    new Option('--transfer <mode>', 'as for `apus run`')
      .choices(TRANSFER_MODES)
      .env('APUS_TRANSFER')
      .default('mixed'),
  )
  .option('--log <file>', "save every request and the processes' logs, even if the run passes")
  .parse()
  .opts<Options>();

console.log(`Seed ${options.seed}. Starting three NATS servers, four storage hosts, two proxies and repair.`);
process.env.NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ''} ${PROBE_OPTION}`;
process.env.APUS_TRANSFER = options.transfer;
const harness = await loadHarness();
const cluster = await harness.startCluster();
process.exitCode = (await runChaos(harness, cluster, options).finally(() => cluster.close())) ? 0 : 1;
