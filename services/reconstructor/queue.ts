// The queue of repair jobs that all reconstructors share. It has a lane for each level of urgency and for each region,
// so that the objects nearest to being lost are repaired first.
import {
  type ActorContext,
  MAX_JOB_HINTS,
  messageOf,
  pack,
  partitionIdOf,
  type PartitionKey,
  RepairJob,
  unpack,
} from '#protocol';
import { type Cancel, forEachLimited } from '#runtime';

/** The lanes by margin, most urgent first: none to spare, one, more, and last the partitions that lack no archive. */
const LANES = ['margin-0', 'margin-1', 'margin-2', 'tidy'] as const;
const MAX_KEPT_JOBS = 65_536;
const PARALLEL_OFFERS = 32;
/** After the JetStream queue has failed, jobs bypass it for this long. */
const BYPASS_MS = 5000;

/** The NATS queue group of the reconstructors: only one of them hears each notice. */
export const GROUP = 'reconstructors';

export interface Offer {
  job: RepairJob;
  lane: string;
}

const jobId = (job: RepairJob): string => [partitionIdOf(job), ...job.suffixes.slice(0, 1)].join('-');

export function jobFor(
  { policy, partition }: PartitionKey,
  holders: string[] = [],
  suffixes: string[] = [],
): RepairJob {
  return {
    version: 1,
    policy,
    partition,
    holders: holders.slice(0, MAX_JOB_HINTS),
    suffixes: suffixes.slice(0, MAX_JOB_HINTS),
  };
}

export function laneFor(margin: number, fullMargin: number): string {
  return LANES[margin >= fullMargin ? 3 : Math.min(2, Math.max(0, margin))]!;
}

/** The lane for work whose bytes should not leave a region. */
export const regionLane = (region: number): string => `region-${region}`;

/** Jobs wait in JetStream for any reconstructor. Nothing depends on that: when it fails, they go straight to one. */
export class JobQueue {
  readonly #kept = new Map<string, Map<string, RepairJob>>();
  readonly #lanes: string[];
  #failedAt = -Infinity;

  constructor(private readonly context: ActorContext) {
    const { region } = context.identity;
    this.#lanes = region === null ? [...LANES] : [LANES[0], regionLane(region), ...LANES.slice(1)];
  }

  /** Takes a share of the jobs that bypass JetStream. */
  listen(wake: () => void): Cancel[] {
    const keep = ({ lane, job }: Offer): void => {
      const kept = this.#kept.get(lane) ?? new Map<string, RepairJob>();
      if (kept.size < MAX_KEPT_JOBS) this.#kept.set(lane, kept.set(jobId(job), job));
      wake();
    };
    return this.#lanes.map((scope) => this.context.peer.listen('repair.job', keep, { scope, group: GROUP }));
  }

  async offer(offers: readonly Offer[], { direct = false } = {}): Promise<void> {
    if (offers.length === 0) return;
    const { bus, peer } = this.context;
    await forEachLimited(offers, PARALLEL_OFFERS, async ({ job, lane }) => {
      const isQueued =
        !direct && (await this.#onBus(() => bus.offer(lane, jobId(job), pack(job)).then(() => true)));
      if (!isQueued) peer.announce('repair.job', { lane, job }, lane);
    });
    peer.announce('repair.offered', {});
  }

  /** Up to `count` jobs, the most urgent that there are. */
  async take(count: number): Promise<RepairJob[]> {
    const jobs: RepairJob[] = [];
    for (const lane of this.#lanes) {
      for (const [id, job] of this.#kept.get(lane) ?? []) {
        if (jobs.length === count) break;
        jobs.push(job);
        this.#kept.get(lane)?.delete(id);
      }
      // Jobs are pulled one at a time, because of several pulls that meet the lane's end the server leaves some
      // unanswered.
      while (jobs.length < count) {
        const bytes = await this.#onBus(() => this.context.bus.take(lane));
        if (!bytes) break;
        jobs.push(...this.#parse(bytes));
      }
    }
    return jobs;
  }

  #parse(bytes: Buffer): RepairJob[] {
    try {
      return [RepairJob.parse(unpack(bytes))];
    } catch {
      this.context.log.warn('dropped a repair job that could not be read');
      return [];
    }
  }

  async #onBus<T>(work: () => Promise<T>): Promise<T | undefined> {
    const { clock, log } = this.context;
    if (clock.elapsed() - this.#failedAt < BYPASS_MS) return undefined;
    try {
      return await work();
    } catch (error) {
      this.#failedAt = clock.elapsed();
      log.debug({ reason: messageOf(error) }, 'the job queue failed');
      return undefined;
    }
  }
}
