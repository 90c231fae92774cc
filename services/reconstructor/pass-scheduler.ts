import { messageOf } from '#protocol';
import { EARLY_RECLAIM_MS, leads } from '#repair';
import type { Cancel } from '#runtime';
import type { DamageReports } from './damage-reports.js';
import { runPass } from './pass.js';
import { Refills } from './refills.js';
import type { SharedState } from './shared-state.js';

const FIRST_RETRY_MS = 2000;
const LAST_RETRY_MS = 600_000;
/** Passes that only look for tombstones to reclaim early take at most a tenth of the time. */
const REST_FACTOR = 9;

/**
 * Runs a pass when a device comes or goes, when the settings change, and, less and less often, while work is left.
 * While a disk is short of room it keeps running them, so that deleting objects frees their inodes too.
 * Only the reconstructor with the lowest address does, though no harm comes of two.
 */
export class PassScheduler {
  #seen = '';
  #planned: string | undefined;
  #retryMs = FIRST_RETRY_MS;
  #retryAt = Infinity;
  #reclaimAt = 0;
  #pass: Promise<void> | undefined;
  #changes = 0;

  constructor(
    private readonly shared: SharedState,
    private readonly reports: DamageReports,
  ) {}

  listen(): Cancel[] {
    const { peer, clock, directory } = this.shared.context;
    const states = new Map<string, string>();
    return [
      peer.listen('repair.finished', ({ left }) => {
        if (left > 0 && !this.#pass) this.#retryAt = Math.min(this.#retryAt, clock.elapsed() + this.#retryMs);
      }),
      // A disk can go and come back between two ticks, and a fresh one need not wait for the next.
      directory.onBeat(({ devices }) => {
        let isFresh = false;
        for (const { id, state, fault } of devices) {
          if (states.get(id) === (fault ?? state)) continue;
          if (fault || state !== 'up') this.#changes++;
          isFresh ||= state === 'filling';
          states.set(id, fault ?? state);
        }
        if (isFresh) this.tick();
      }),
    ];
  }

  tick(): void {
    const { context, downtime } = this.shared;
    this.#seen = `${downtime.observe()} ${this.#changes}`;
    const isLeader = leads(context);
    if (!isLeader) this.#planned = undefined;
    if (!isLeader || this.#pass) return;
    if (this.#seen !== this.#planned) this.#retryMs = FIRST_RETRY_MS;
    else if (context.clock.elapsed() < this.#retryAt && !this.#isReclaimDue()) return;
    this.#planned = this.#seen;
    this.#pass = this.#run().finally(() => (this.#pass = undefined));
  }

  #isReclaimDue(): boolean {
    const { clock, directory, topology } = this.shared.context;
    return (
      clock.elapsed() >= this.#reclaimAt &&
      topology.current.devices.some(({ id }) => directory.owner(id)?.report.shortOfRoom)
    );
  }

  async #run(): Promise<void> {
    const { shared } = this;
    const { context, queue, margins, stopping: signal } = shared;
    const began = context.clock.elapsed();
    const isStale = (): boolean => this.#seen !== this.#planned;
    let settled = false;
    let hasMended = false;
    try {
      const result = await runPass(context, {
        queue,
        signal,
        scanOptions: () => shared.scanOptions,
        isStale,
        refill: (scan, work) => new Refills(shared, scan, () => !isStale()).run(work),
        onFinding: ({ key, tally, fullMargin, complete, holders }) => {
          margins.observe(key, tally, fullMargin, complete);
          if (tally.waiting > 0) this.reports.later(key, holders);
        },
      });
      settled = result.settled;
      hasMended = result.mended > 0;
      if (hasMended) context.log.info({ objects: result.mended, settled }, 'repaired');
    } catch (error) {
      context.log.error({ reason: messageOf(error), err: error }, 'a repair pass failed');
    }
    const now = context.clock.elapsed();
    this.#reclaimAt = now + Math.max(EARLY_RECLAIM_MS / 2, hasMended ? 0 : REST_FACTOR * (now - began));
    this.#retryAt = settled ? Infinity : now + this.#retryMs;
    this.#retryMs = settled ? FIRST_RETRY_MS : Math.min(2 * this.#retryMs, LAST_RETRY_MS);
  }
}
