// A pass repairs the whole store: it takes a census, queues a job for each partition that needs work, and repeats. It
// also admits replaced and stale disks once they are complete.
import { Placement } from '#objects';
import { type ActorContext, messageOf, partitionIdOf, StoreError } from '#protocol';
import {
  askReconstructors,
  callDevice,
  type Census,
  type Finding,
  Scan,
  type ScanOptions,
  takeCensus,
} from '#repair';
import type { Device } from '#ring';
import { sleep } from '#runtime';
import { jobFor, type JobQueue, laneFor } from './queue.js';
import type { Work } from './refills.js';

export interface PassOptions {
  queue: JobQueue;
  scanOptions(): Promise<ScanOptions> | ScanOptions;
  signal?: AbortSignal;
  /** Ends the wait for a round's jobs, because a new census is due. */
  isStale?: () => boolean;
  onFinding?: (finding: Finding) => void;
  /** Takes the place of offering the jobs, and offers those that refills leave. */
  refill?: (scan: Scan, work: readonly Work[]) => Promise<void>;
  /** `left` counts the objects that the last census found work for, less those finished since. */
  onProgress?: (progress: { mended: number; left: number }) => void;
}

export interface PassResult {
  mended: number;
  /** The last census, which was taken after all the work. */
  census: Census;
  /** Nothing is left that could be done now, and no device that is up waits to be admitted. */
  settled: boolean;
}

/** The worst partitions of a census go into the queue, and the next census finds the others. */
const MAX_JOBS_PER_ROUND = 16_384;
const POLL_MS = 50;
const WAKE_EVERY_POLLS = 10;
const WAKE_TIMEOUT_MS = 15_000;
/** Rounds that gain nothing before a pass gives up. The second is for races, and for a queue that loses jobs. */
const MAX_IDLE_ROUNDS = 2;

/** Whether enough devices answered to speak for each of a device's partitions, also those that look empty. */
function hasQuorumsFor(scan: Scan, { id }: Device): boolean {
  const { topology, silent } = scan;
  if (topology.devices.every((device) => !silent.has(device.id))) return true;
  return topology.policies.every(({ index: policy }) => {
    const ring = topology.ring(policy);
    for (let partition = 0; ring.partitionsOn(id) > 0 && partition < ring.partitionCount; partition++) {
      if (!ring.primaries(partition).some((primary) => primary.id === id)) continue;
      const placement = Placement.ofPartition(topology, { policy, partition });
      if (!scan.hasReadQuorum(placement, (other) => !silent.has(other))) return false;
    }
    return true;
  });
}

/**
 * Lets replaced and stale disks count towards quorums again, once a census has found them complete. Returns how many
 * must still wait.
 */
async function admit(scan: Scan, { total, unverified, cutShort }: Census): Promise<number> {
  const { topology, context } = scan;
  const round = scan.reclaims.reclaimed;
  let waiting = 0;
  for (const device of scan.devices) {
    const { id } = device;
    const status = scan.statuses.get(id);
    if (!status || scan.silent.has(id) || (status.filled && !scan.isBehind(id))) continue;
    const holdsDoubts = scan.isBehind(id) && (total.misplaced.has(id) || unverified.size > 0);
    try {
      if (
        cutShort ||
        unverified.has(id) ||
        total.lacking.has(id) ||
        holdsDoubts ||
        !hasQuorumsFor(scan, device)
      )
        throw new StoreError('unavailable', 'it is not complete yet');
      await callDevice(scan, device, 'repair.admit', {
        mount: status.mount,
        topologyVersion: topology.version,
        round,
      });
      context.log.info({ device: id }, 'the device holds all that it should');
    } catch (error) {
      context.log.debug({ device: id, reason: messageOf(error) }, 'the device is not admitted');
      waiting++;
    }
  }
  return waiting;
}

async function findWork(
  scan: Scan,
  { signal, onFinding }: PassOptions,
): Promise<{ census: Census; offers: Work[] }> {
  const offers: Work[] = [];
  const keepWorst = (): void => {
    offers.sort((a, b) => a.lane.localeCompare(b.lane) || a.margin - b.margin);
    offers.splice(MAX_JOBS_PER_ROUND);
  };
  const census = await takeCensus(scan, {
    signal,
    onFinding(finding) {
      onFinding?.(finding);
      const { key, tally, fullMargin, holders, complete, orders } = finding;
      if (tally.actionable === 0) return;
      const margin = Math.min(tally.margin, fullMargin);
      offers.push({
        job: jobFor(key, holders),
        lane: laneFor(margin, fullMargin),
        margin,
        objects: tally.actionable,
        orders: complete ? orders : [],
      });
      if (offers.length > 2 * MAX_JOBS_PER_ROUND) keepWorst();
    },
  });
  keepWorst();
  return { census, offers };
}

/** Returns when every job has been reported, or every reconstructor is idle, since the queue may lose jobs. */
async function awaitJobs(
  context: ActorContext,
  outstanding: ReadonlyMap<string, unknown>,
  { signal, isStale }: PassOptions,
): Promise<void> {
  for (let polls = 1; outstanding.size > 0 && !signal?.aborted && !isStale?.(); polls++) {
    await sleep(context.clock, POLL_MS, signal);
    if (polls % WAKE_EVERY_POLLS > 0) continue;
    if ((await askReconstructors(context, true, WAKE_TIMEOUT_MS)).every(({ jobs }) => jobs === 0)) return;
  }
}

/** Takes a census and has its jobs done, again and again, until nothing is left or nothing more comes of it. */
export async function runPass(context: ActorContext, options: PassOptions): Promise<PassResult> {
  const { queue, signal, onProgress } = options;
  const outstanding = new Map<string, number>();
  const progress = { mended: 0, left: 0 };
  const stopListening = context.peer.listen('repair.finished', (job) => {
    progress.mended += job.mended;
    progress.left -= outstanding.get(partitionIdOf(job)) ?? 0;
    outstanding.delete(partitionIdOf(job));
    onProgress?.(progress);
  });
  try {
    for (let idleRounds = 0, before = Infinity; ;) {
      const scan = new Scan(context, await options.scanOptions());
      const { census, offers } = await findWork(scan, options);
      const { actionable, reclaimable } = census.total;
      const unadmitted = signal?.aborted ? 1 : await admit(scan, census);
      const settled = actionable - reclaimable + unadmitted + census.unchecked === 0;
      // Under a load that leaves work behind all the time, only a count that falls is progress.
      idleRounds = actionable < before ? 0 : idleRounds + 1;
      before = Math.min(before, actionable);
      if (offers.length === 0 || idleRounds >= MAX_IDLE_ROUNDS || signal?.aborted || options.isStale?.())
        return { mended: progress.mended, census, settled };

      outstanding.clear();
      for (const { job, objects } of offers) outstanding.set(partitionIdOf(job), objects);
      progress.left = actionable;
      onProgress?.(progress);
      if (options.refill && idleRounds === 0) await options.refill(scan, offers);
      else await queue.offer(offers, { direct: idleRounds > 0 });
      await awaitJobs(context, outstanding, options);
    }
  } finally {
    stopListening();
  }
}
