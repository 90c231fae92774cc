import { type ActorContext, HEARTBEAT_MS, type ObjectKey } from '#protocol';
import type { RunTrace } from '#runtime';
import { Semaphore } from './semaphore.js';
import { HedgeDelay } from './hedge-delay.js';

/** What all object operations of one process share. */
export class Core {
  readonly looks: HedgeDelay;
  readonly reads: HedgeDelay;
  /** Longer than for reads: passing a primary over costs a repair. */
  readonly opens: HedgeDelay;
  readonly parts: HedgeDelay;
  /** In bytes of segments. */
  readonly sending: Semaphore;
  readonly fetching: Semaphore;
  /** In lookups, each of which may bring a segment along. */
  readonly locating: Semaphore;
  /** Bodies being moved now. They share a memory budget. */
  transfers = 0;

  /** `minReadMs` is the least that a part is waited for before another source is asked too. */
  constructor(
    readonly context: ActorContext,
    minReadMs = 80,
  ) {
    this.looks = new HedgeDelay(context.clock, 40);
    this.reads = new HedgeDelay(context.clock, minReadMs);
    this.opens = new HedgeDelay(context.clock, 250);
    this.parts = new HedgeDelay(context.clock, 1000);
    this.sending = this.#gate(WINDOW_BUDGET_BYTES);
    this.fetching = this.#gate(WINDOW_BUDGET_BYTES);
    this.locating = this.#gate(MAX_LOOKUPS);
  }

  /** Segments that one transfer may have under way. */
  window(segmentBytes: number, most = MAX_WINDOW): number {
    return Math.max(1, Math.min(most, Math.floor(WINDOW_BUDGET_BYTES / segmentBytes / this.transfers)));
  }

  reportDamage(key: ObjectKey, reason: 'missed-write' | 'degraded-read'): void {
    this.context.peer.announce('object.damaged', { key, reason });
  }

  /** More storage processes can take more at once. */
  #gate(share: number): Semaphore {
    const { clock, directory } = this.context;
    let capacity = share;
    let countedAt = -Infinity;
    return new Semaphore(clock, () => {
      if (clock.elapsed() - countedAt < HEARTBEAT_MS) return capacity;
      countedAt = clock.elapsed();
      return (capacity = share * Math.max(1, Math.min(directory.members('storage').length, MAX_SHARES)));
    });
  }
}

const MAX_WINDOW = 6;
const MAX_LOOKUPS = 32;
const MAX_SHARES = 16;
const WINDOW_BUDGET_BYTES = 12 * 2 ** 20;

/** One request's passage through the core. */
export interface Operation {
  core: Core;
  txn: string;
  trace: RunTrace;
}
