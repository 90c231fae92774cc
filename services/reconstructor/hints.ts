import { suffixOf } from '#archive';
import { MAX_JOB_HINTS, type PartitionKey } from '#protocol';
import type { Cancel } from '#runtime';
import { GROUP, idOf, jobFor, laneFor, type Offer } from './queue.js';
import type { Workshop } from './workshop.js';

interface Hint {
  key: PartitionKey;
  holders: Set<string>;
  suffixes: Set<string>;
  /** An archive is known to be missing. */
  urgent: boolean;
}

const MAX_HINTS = 65_536;

/** Hints about one partition that come within this time make one job. */
const GATHER_MS = 250;
/** A partition for which nothing could be done, as while a disk is down, is left alone for so long. */
const REST_MS = 10_000;

/** Turns reports of damage into jobs. One that is dropped is found again by the neighbours or the sweep. */
export class Hints {
  readonly #hints = new Map<string, Hint>();
  /** Until when, oldest first. */
  readonly #resting = new Map<string, number>();
  #cancelTimer: Cancel | undefined;

  constructor(private readonly workshop: Workshop) {}

  listen(): Cancel[] {
    const { peer } = this.workshop.context;
    return [
      peer.listen(
        'object.damaged',
        ({ key, reason }) => {
          if (reason === 'quarantine') this.#resting.delete(idOf(key));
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

  /** For a partition with a write under way, which may yet be left half done. */
  later(key: PartitionKey, holders: readonly string[]): void {
    this.rest(key);
    this.#add(key, {});
    for (const holder of holders) this.#add(key, { holder });
  }

  rest(key: PartitionKey): void {
    const now = this.workshop.context.clock.elapsed();
    for (const [id, until] of this.#resting) {
      if (until > now && this.#resting.size < MAX_HINTS) break;
      this.#resting.delete(id);
    }
    this.#resting.delete(idOf(key));
    this.#resting.set(idOf(key), now + REST_MS);
  }

  #add({ policy, partition }: PartitionKey, { suffix, holder }: { suffix?: string; holder?: string }): void {
    const key = { policy, partition };
    const hint = this.#hints.get(idOf(key)) ?? {
      key,
      holders: new Set(),
      suffixes: new Set(),
      urgent: false,
    };
    if (this.#hints.size < MAX_HINTS) this.#hints.set(idOf(key), hint);
    if (suffix && hint.suffixes.size < MAX_JOB_HINTS) hint.suffixes.add(suffix);
    if (holder && hint.holders.size < MAX_JOB_HINTS) hint.holders.add(holder);
    hint.urgent ||= !!suffix;
    this.#schedule();
  }

  #schedule(): void {
    this.#cancelTimer ??= this.workshop.context.clock.after(GATHER_MS, () => void this.#flush());
  }

  async #flush(): Promise<void> {
    const now = this.workshop.context.clock.elapsed();
    const offers: Offer[] = [];
    for (const [id, { key, holders, suffixes, urgent }] of this.#hints) {
      if ((this.#resting.get(id) ?? 0) > now) continue;
      this.#hints.delete(id);
      // The margin is not known yet. A census that finds worse puts the partition in a lane before this one.
      offers.push({ job: jobFor(key, [...holders], [...suffixes]), lane: laneFor(urgent ? 1 : 2, Infinity) });
    }
    await this.workshop.queue.offer(offers);
    this.#cancelTimer = undefined;
    if (this.#hints.size > 0 && !this.workshop.stopping.aborted) this.#schedule();
  }
}
