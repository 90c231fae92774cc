// What a store does off the usual path: each figure beside the same store's usual one, in the same run.
//   node dist/bench/limits.js [degraded] [frozen] [crowd] [huge] [many]
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatBytes } from '../packages/host/terminal/table.js';
import type { Figures, BenchWorkload } from '../tools/bench/load.js';
import { many } from './limits/many.js';
import { BenchTraffic } from './limits/traffic.js';
import { median } from './median.js';
import { APUS_STATUS, APUS_UP, BenchStore } from './refill/store.js';

const [KiB, MiB, GiB] = [2 ** 10, 2 ** 20, 2 ** 30];
const SMALL = { size: 4 * KiB, clients: 32 };
const MEDIUM = { size: MiB, clients: 16 };
const LARGE = { size: 64 * MiB, clients: 4 };
const ROUNDS = 3;
const SECONDS = 3;
/** The time for heartbeats to tell every process of a change. */
const SETTLE_MS = 1500;

function describe({ operationsPerSecond, p99Ms, errors, firstError }: Figures): string {
  const failed = errors > 0 ? `${errors} errors (${firstError})` : 'no errors';
  return `${operationsPerSecond.toFixed(0)} a second, p99 ${p99Ms.toFixed(0)} ms, ${failed}`;
}

/** Runs in turn without and with a fault, and prints the median ratio. `harm` gives the way to undo it. */
async function contrast(title: string, run: () => Promise<Figures>, harm: () => () => void): Promise<void> {
  const pairs: [sound: Figures, harmed: Figures][] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const sound = await run();
    const undo = harm();
    pairs.push([sound, await run().finally(undo)]);
    await sleep(SETTLE_MS);
  }
  const ratio = (key: 'operationsPerSecond' | 'p99Ms'): string =>
    median(pairs.map(([sound, harmed]) => harmed[key] / sound[key])).toFixed(2);
  const errors = pairs.flat().reduce((sum, figures) => sum + figures.errors, 0);
  console.log(
    `${title}: ${ratio('operationsPerSecond')}x throughput, ${ratio('p99Ms')}x p99, ${errors} errors`,
  );
}

async function warm(store: BenchStore, workload: BenchWorkload): Promise<BenchTraffic> {
  const traffic = await BenchTraffic.open(store.url, workload);
  await traffic.put(SECONDS);
  await traffic.get(SECONDS);
  return traffic;
}

async function degraded(store: BenchStore): Promise<void> {
  const disks = ['d1', 'd2'].map((name) => `${store.dir}/devices/${name}`);
  for (const workload of [LARGE, MEDIUM, SMALL]) {
    const traffic = await warm(store, workload);
    await contrast(
      `GET of ${formatBytes(workload.size)} with two disks gone`,
      () => traffic.get(SECONDS),
      () => {
        for (const disk of disks) fs.renameSync(disk, `${disk}.gone`);
        return () => disks.forEach((disk) => fs.renameSync(`${disk}.gone`, disk));
      },
    );
  }
}

async function frozen(store: BenchStore): Promise<void> {
  const { actors } = JSON.parse(await store.run(`${APUS_STATUS} --json`)) as {
    actors: { role: string; pid: number }[];
  };
  const { pid } = actors.find(({ role }) => role === 'storage')!;
  const freeze = (): (() => void) => {
    process.kill(pid, 'SIGSTOP');
    return () => void process.kill(pid, 'SIGCONT');
  };
  const traffics = [await warm(store, LARGE), await warm(store, MEDIUM), await warm(store, SMALL)];
  // Reads come first, since writes leave work for repair.
  for (const method of ['get', 'put'] as const) {
    for (const traffic of traffics) {
      const title = `${method.toUpperCase()} of ${formatBytes(traffic.workload.size)} with a storage process frozen`;
      await contrast(title, () => traffic[method](SECONDS), freeze);
    }
  }
}

/** Gives what `work` gives, and the most memory that the store had meanwhile. */
async function watched<T>(store: BenchStore, work: Promise<T>): Promise<[T, string]> {
  let peak = 0;
  const timer = setInterval(() => (peak = Math.max(peak, store.residentMib)), 250);
  return [await work.finally(() => clearInterval(timer)), `${peak.toFixed(0)} MiB`];
}

async function crowd(store: BenchStore): Promise<void> {
  for (const size of [4 * KiB, MiB, 8 * MiB]) {
    for (const clients of [32, 320]) {
      const traffic = await BenchTraffic.open(store.url, { size, clients });
      for (const method of ['put', 'get'] as const) {
        const [figures, memory] = await watched(store, traffic[method](2 * SECONDS));
        console.log(
          `${method.toUpperCase()} of ${formatBytes(size)}, ${clients} clients: ${describe(figures)}, ${memory}`,
        );
      }
    }
  }
}

async function huge(store: BenchStore): Promise<void> {
  for (const size of [512 * MiB, 5 * GiB]) {
    const traffic = await BenchTraffic.open(store.url, { size, clients: 1 });
    for (const method of ['put', 'get'] as const) {
      const [{ bytesPerSecond, errors }, memory] = await watched(store, traffic[method](0.01));
      console.log(
        `${method.toUpperCase()} of ${formatBytes(size)}: ${formatBytes(bytesPerSecond)}/s, ${errors} errors, ${memory}`,
      );
    }
  }
}

const parts = { degraded, frozen, crowd, huge, many };
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(parts);
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
for (const name of chosen) {
  if (!Object.hasOwn(parts, name)) throw new Error(`Choose among ${Object.keys(parts).join(', ')}.`);
  const root = fs.mkdtempSync(`${tmpdir()}/apus-bench-`);
  const store = new BenchStore(`${root}/store`);
  await store.start(name === 'frozen' ? `${APUS_UP} --nodes 4` : APUS_UP);
  await parts[name as keyof typeof parts](store);
  await store.stop();
  fs.rmSync(root, { recursive: true });
}
