import { messageOf } from '#protocol';
import type { Cancel } from '#runtime';
import type { Hints } from './hints.js';
import { leads } from './leader.js';
import { runPass } from './pass.js';
import type { Workshop } from './workshop.js';

const FIRST_RETRY_MS = 2000;
const LAST_RETRY_MS = 600_000;

/**
 * Runs a pass when a device comes or goes, when the settings change, and, less and less often, while work is left.
 * Only the reconstructor with the lowest address does, though no harm comes of two.
 */
export class Planner {
  #seen = '';
  #planned: string | undefined;
  #retryMs = FIRST_RETRY_MS;
  #retryAt = Infinity;
  #pass: Promise<void> | undefined;
  #changes = 0;

  constructor(
    private readonly workshop: Workshop,
    private readonly hints: Hints,
  ) {}

  listen(): Cancel[] {
    const { peer, clock, directory } = this.workshop.context;
    const states = new Map<string, string>();
    return [
      peer.listen('repair.finished', ({ left }) => {
        if (left > 0 && !this.#pass) this.#retryAt = Math.min(this.#retryAt, clock.elapsed() + this.#retryMs);
      }),
      // A disk can go and come back between two ticks, and a fresh one need not wait for the next.
      directory.onBeat(({ devices }) => {
        let isFresh = false;
        for (const { id, state } of devices) {
          if (states.get(id) === state) continue;
          if (state !== 'up') this.#changes++;
          isFresh ||= state === 'filling';
          states.set(id, state);
        }
        if (isFresh) this.tick();
      }),
    ];
  }

  tick(): void {
    const { context, absences } = this.workshop;
    this.#seen = `${absences.observe()} ${this.#changes}`;
    const isLeader = leads(context);
    if (!isLeader) this.#planned = undefined;
    if (!isLeader || this.#pass) return;
    if (this.#seen !== this.#planned) this.#retryMs = FIRST_RETRY_MS;
    else if (context.clock.elapsed() < this.#retryAt) return;
    this.#planned = this.#seen;
    this.#pass = this.#run().finally(() => (this.#pass = undefined));
  }

  async #run(): Promise<void> {
    const { workshop } = this;
    const { context, queue, margins, stopping: signal } = workshop;
    let settled = false;
    try {
      const result = await runPass(context, {
        ...{ queue, signal },
        terms: () => workshop.terms,
        isStale: () => this.#seen !== this.#planned,
        onFinding: ({ key, tally, fullMargin, complete, holders }) => {
          margins.observe(key, tally, fullMargin, complete);
          if (tally.waiting > 0) this.hints.later(key, holders);
        },
      });
      settled = result.settled;
      if (result.mended > 0) context.log.info({ objects: result.mended, settled }, 'repaired');
    } catch (error) {
      context.log.error({ reason: messageOf(error), err: error }, 'a repair pass failed');
    }
    this.#retryAt = settled ? Infinity : context.clock.elapsed() + this.#retryMs;
    this.#retryMs = settled ? FIRST_RETRY_MS : Math.min(2 * this.#retryMs, LAST_RETRY_MS);
  }
}
