import type { ActorContext, ObjectKey } from '#protocol';
import type { RunTrace } from '#runtime';
import { Patience } from './patience.js';

/** What all object operations of one process share. */
export class Core {
  readonly looks: Patience;
  readonly reads: Patience;
  /** Longer than for reads: passing a primary over costs a repair. */
  readonly opens: Patience;
  readonly parts: Patience;
  /** Bodies being moved now. They share a memory budget. */
  transfers = 0;

  /** `minReadMs` is the least that a part is waited for before another source is asked too. */
  constructor(
    readonly context: ActorContext,
    minReadMs = 80,
  ) {
    this.looks = new Patience(context.clock, 40);
    this.reads = new Patience(context.clock, minReadMs);
    this.opens = new Patience(context.clock, 250);
    this.parts = new Patience(context.clock, 1000);
  }

  /** Segments that one transfer may have under way. */
  window(segmentBytes: number): number {
    return Math.max(1, Math.min(MAX_WINDOW, Math.floor(WINDOW_BUDGET_BYTES / segmentBytes / this.transfers)));
  }

  reportDamage(key: ObjectKey, reason: 'missed-write' | 'degraded-read'): void {
    this.context.peer.announce('object.damaged', { key, reason });
  }
}

const MAX_WINDOW = 4;
const WINDOW_BUDGET_BYTES = 12 * 2 ** 20;

/** One request's passage through the core. */
export interface Operation {
  core: Core;
  txn: string;
  trace: RunTrace;
}
