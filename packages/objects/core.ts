// What the object operations of one process share: the limits on memory and concurrency, and how long to wait for a
// slow device. Every operation carries the core along in its `Operation`.
import { type ActorContext, HEARTBEAT_MS, type ObjectKey, type ObjectName, pathOf } from '#protocol';
import type { DeviceId } from '#ring';
import { BoundedCache, type RunTrace, untraced } from '#runtime';
import { HedgeDelay } from './hedge-delay.js';
import { checkName } from './limits.js';
import { Semaphore } from './semaphore.js';

const MAX_WINDOW = 6;
const MAX_LOOKUPS = 32;
const MAX_LAGGARDS = 4096;
const MAX_SHARES = 16;
const WINDOW_BUDGET_BYTES = 12 * 2 ** 20;

export class Core {
  /** How long a device may take over each kind of call before it counts as slow. */
  readonly statDelay: HedgeDelay;
  readonly readDelay: HedgeDelay;
  /** A write waits longer than a read does, because passing a primary over costs a repair. */
  readonly openDelay: HedgeDelay;
  readonly fragmentDelay: HedgeDelay;
  /** These two bound the bytes of the segments that are being sent and fetched. */
  readonly sending: Semaphore;
  readonly fetching: Semaphore;
  /** Bounds the lookups of GETs, each of which may bring a segment along. */
  readonly locating: Semaphore;
  /** The devices that have lately kept a batch waiting. Their objects are written by single uploads for a while. */
  readonly laggards: BoundedCache<DeviceId, true>;
  /** How many bodies are being sent or fetched now. They share one memory budget. */
  transfers = 0;

  /** `minReadMs` is the shortest wait for a fragment before another source is asked too. */
  constructor(
    readonly context: ActorContext,
    minReadMs = 80,
  ) {
    this.statDelay = new HedgeDelay(context.clock, 40);
    this.readDelay = new HedgeDelay(context.clock, minReadMs);
    this.openDelay = new HedgeDelay(context.clock, 250);
    this.fragmentDelay = new HedgeDelay(context.clock, 1000);
    this.laggards = new BoundedCache(MAX_LAGGARDS, context.clock);
    this.sending = this.#newSemaphore(WINDOW_BUDGET_BYTES);
    this.fetching = this.#newSemaphore(WINDOW_BUDGET_BYTES);
    this.locating = this.#newSemaphore(MAX_LOOKUPS);
  }

  /** Begins a client's request, and refuses a name that is not valid. With a `machine`, it has a run of its own. */
  begin(txn: string, name: ObjectName, machine?: 'put' | 'get'): Operation {
    checkName(name);
    const { identity, tracer } = this.context;
    const lane = identity.roles[0] ?? 'command';
    const trace = machine
      ? tracer.begin({ machine, txn, lane, subject: pathOf(name) })
      : (tracer.notesOf?.(txn) ?? untraced);
    return { core: this, txn, trace };
  }

  /** How many segments one transfer may have under way. */
  window(segmentBytes: number, most = MAX_WINDOW): number {
    return Math.max(1, Math.min(most, Math.floor(WINDOW_BUDGET_BYTES / segmentBytes / this.transfers)));
  }

  reportDamage(key: ObjectKey, reason: 'missed-write' | 'degraded-read'): void {
    this.context.peer.announce('object.damaged', { key, reason });
  }

  /** A semaphore with one `share` for each storage process, since more processes can take more at once. */
  #newSemaphore(share: number): Semaphore {
    const { clock, directory } = this.context;
    let capacity = share;
    let countedAt = -Infinity;
    return new Semaphore(clock, () => {
      if (clock.elapsed() - countedAt < HEARTBEAT_MS) return capacity;
      countedAt = clock.elapsed();
      capacity = share * Math.max(1, Math.min(directory.members('storage').length, MAX_SHARES));
      return capacity;
    });
  }
}

/** One request, or one piece of background work, on its way through the core. */
export interface Operation {
  core: Core;
  txn: string;
  trace: RunTrace;
}
