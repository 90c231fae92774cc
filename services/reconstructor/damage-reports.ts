import { suffixOf } from '#archive';
import { MAX_JOB_HINTS, partitionIdOf, type PartitionKey } from '#protocol';
import type { Cancel } from '#runtime';
import { GROUP, jobFor, laneFor, type Offer } from './queue.js';
import type { SharedState } from './shared-state.js';

interface Damage {
  key: PartitionKey;
  holders: Set<string>;
  suffixes: Set<string>;
  /** An archive is known to be missing. */
  urgent: boolean;
}

const MAX_PARTITIONS = 65_536;

/** Reports about one partition that come within this time make one job. */
const GATHER_MS = 250;
/** A partition for which nothing could be done, as while a disk is down, is left alone for so long. */
const REST_MS = 10_000;

/**
 * Turns reports of damage into jobs. Damage whose report is dropped is found again when ring neighbours compare
 * digests.
 */
export class DamageReports {
  readonly #reports = new Map<string, Damage>();
  /** Until when each partition is left alone, oldest first. */
  readonly #resting = new Map<string, number>();
  #cancelTimer: Cancel | undefined;

  constructor(private readonly shared: SharedState) {}

  listen(): Cancel[] {
    const { peer } = this.shared.context;
    return [
      peer.listen(
        'object.damaged',
        ({ key, reason }) => {
          if (reason === 'quarantine') this.#resting.delete(partitionIdOf(key));
          this.#add(key, { suffix: suffixOf(key.hash) });
        },
        { group: GROUP },
      ),
      peer.listen(
        'partition.suspect',
        ({ device, policy, partitions }) =>
          partitions.forEach((partition) => this.#add({ policy, partition }, { holder: device })),
        { group: GROUP },
      ),
      () => this.#cancelTimer?.(),
    ];
  }

  /** Queues a job after a pause, for a partition with a write under way, which may yet be left half done. */
  later(key: PartitionKey, holders: readonly string[]): void {
    this.rest(key);
    this.#add(key, {});
    for (const holder of holders) this.#add(key, { holder });
  }

  /** Holds back jobs for the partition for `REST_MS`. */
  rest(key: PartitionKey): void {
    const now = this.shared.context.clock.elapsed();
    for (const [id, until] of this.#resting) {
      if (until > now && this.#resting.size < MAX_PARTITIONS) break;
      this.#resting.delete(id);
    }
    this.#resting.delete(partitionIdOf(key));
    this.#resting.set(partitionIdOf(key), now + REST_MS);
  }

  #add({ policy, partition }: PartitionKey, { suffix, holder }: { suffix?: string; holder?: string }): void {
    const key = { policy, partition };
    const damage = this.#reports.get(partitionIdOf(key)) ?? {
      key,
      holders: new Set(),
      suffixes: new Set(),
      urgent: false,
    };
    if (this.#reports.size < MAX_PARTITIONS) this.#reports.set(partitionIdOf(key), damage);
    if (suffix && damage.suffixes.size < MAX_JOB_HINTS) damage.suffixes.add(suffix);
    if (holder && damage.holders.size < MAX_JOB_HINTS) damage.holders.add(holder);
    damage.urgent ||= !!suffix;
    this.#schedule();
  }

  #schedule(): void {
    this.#cancelTimer ??= this.shared.context.clock.after(GATHER_MS, () => void this.#flush());
  }

  async #flush(): Promise<void> {
    const now = this.shared.context.clock.elapsed();
    const offers: Offer[] = [];
    for (const [id, { key, holders, suffixes, urgent }] of this.#reports) {
      if ((this.#resting.get(id) ?? 0) > now) continue;
      this.#reports.delete(id);
      // The margin is not known yet. A census that finds worse puts the partition in a lane before this one.
      offers.push({ job: jobFor(key, [...holders], [...suffixes]), lane: laneFor(urgent ? 1 : 2, Infinity) });
    }
    await this.shared.queue.offer(offers);
    this.#cancelTimer = undefined;
    if (this.#reports.size > 0 && !this.shared.stopping.aborted) this.#schedule();
  }
}
