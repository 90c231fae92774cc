import { setTimeout as sleep } from 'node:timers/promises';
import type { Figures } from '../../tools/bench/load.js';
import { median } from '../median.js';
import { APUS_UP, BenchStore } from '../refill/store.js';
import { refill } from '../refill/swap.js';
import { BenchTraffic } from './traffic.js';

const WORKLOAD = { size: 4096, clients: 32 };
const [FEW, MANY] = [10_000, 100_000];
const ROUNDS = 5;
const SECONDS = 1.5;
const WARM_UP_SECONDS = 15;
/** So few objects stay in the page cache. */
const CACHED_OBJECTS = 1000;
/** Some systems empty the page cache of what is idle. The store that was filled last must not have a head start. */
const REST_MS = 180_000;

interface Side {
  store: BenchStore;
  traffic: BenchTraffic;
  cachedGetsPerSecond: number;
}

interface Cost {
  cpuMs: number;
  diskKib: number;
  errors: number;
}

type Work = (traffic: BenchTraffic) => Promise<Figures>;

async function filled(store: BenchStore, objects: number): Promise<Side> {
  const traffic = await BenchTraffic.open(store.url, WORKLOAD);
  while (traffic.objects < objects) await traffic.put(SECONDS);
  const { operationsPerSecond } = await traffic.get(WARM_UP_SECONDS, CACHED_OBJECTS);
  return { store, traffic, cachedGetsPerSecond: operationsPerSecond };
}

async function costOf({ store, traffic }: Side, work: Work): Promise<Cost> {
  const [cpu, read, began] = [store.cpuSeconds, store.diskReadBytes, performance.now()];
  const { operationsPerSecond, errors } = await work(traffic);
  const operations = (operationsPerSecond * (performance.now() - began)) / 1000;
  return {
    cpuMs: (1000 * (store.cpuSeconds - cpu)) / operations,
    diskKib: (store.diskReadBytes - read) / 1024 / operations,
    errors,
  };
}

async function inTurns(title: string, [few, many]: [Side, Side], work: Work): Promise<void> {
  const pairs: [Cost, Cost][] = [];
  for (let round = 0; round < ROUNDS; round++)
    pairs.push([await costOf(few, work), await costOf(many, work)]);
  const both = (key: keyof Cost, digits: number): string =>
    ([0, 1] as const)
      .map((side) => median(pairs.map((pair) => pair[side][key])).toFixed(digits))
      .join(' and ');
  const ratio = median(pairs.map(([a, b]) => b.cpuMs / a.cpuMs)).toFixed(2);
  const errors = pairs.flat().reduce((sum, cost) => sum + cost.errors, 0);
  console.log(
    `${title} among ${FEW} and ${MANY} objects: ${both('cpuMs', 2)} ms of CPU (${ratio}x), ` +
      `${both('diskKib', 0)} KiB from disk, ${errors} errors`,
  );
}

/** Fills `store`, and a second one with a tenth as many objects. They take turns, since a machine's speed drifts. */
export async function many(store: BenchStore): Promise<void> {
  const large = await filled(store, MANY);
  const second = new BenchStore(`${store.dir}-small`);
  await second.start(APUS_UP);
  const sides: [Side, Side] = [await filled(second, FEW), large];
  await sleep(REST_MS);
  // The rounds must not use up the small store's objects, or its later GETs would not be first ones.
  const firstSeconds = Math.min(SECONDS, FEW / ROUNDS / sides[0].cachedGetsPerSecond);
  await inTurns('First GET', sides, (traffic) => traffic.getEachOnce(firstSeconds));
  for (const { traffic } of sides) await traffic.get(WARM_UP_SECONDS, CACHED_OBJECTS);
  await inTurns('Repeated GET', sides, (traffic) => traffic.get(SECONDS, CACHED_OBJECTS));
  for (const { traffic } of sides) await traffic.put(WARM_UP_SECONDS / 3);
  await inTurns('PUT', sides, (traffic) => traffic.put(SECONDS));
  for (const side of sides) {
    const { archives, cpuSeconds } = await refill(side.store, undefined);
    const cost = ((1000 * cpuSeconds) / archives).toFixed(2);
    console.log(`Refill among ${side.traffic.objects} objects: ${cost} ms of CPU for each archive`);
  }
  await second.stop();
}
