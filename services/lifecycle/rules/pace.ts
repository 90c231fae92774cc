// Holds the passes of one process to the tuning's rate, which may change at any time.
import { type Clock, sleep } from '#runtime';
import { LEVEL_2_TUNING, type Live, type Tuning } from '#settings';

/** What work counts for, in the deletes that the rate is given in. */
export const COSTS = { deletion: 1, lookup: 0.1, row: 0.02 };
/** The longest that a change of the rate goes unnoticed. */
const NAP_MS = 1000;

export const rateOf = (tuning: Tuning): number =>
  tuning.lifecycleDeletesPerSecond ?? LEVEL_2_TUNING.lifecycleDeletesPerSecond;

export class RulePace {
  #owed = 0;
  #paidAt = 0;

  constructor(
    private readonly clock: Clock,
    private readonly tuning: Live<Tuning>,
    private readonly stopping: AbortSignal,
  ) {}

  /** Waits until the earlier work is paid for, and while the rate is 0. It throws once the process is stopping. */
  async spend(cost: number): Promise<void> {
    for (;;) {
      this.stopping.throwIfAborted();
      const [perMs, now] = [rateOf(this.tuning.current) / 1000, this.clock.elapsed()];
      this.#owed = Math.max(0, this.#owed - (now - this.#paidAt) * perMs);
      this.#paidAt = now;
      if (perMs > 0 && this.#owed === 0) break;
      await sleep(
        this.clock,
        perMs > 0 ? Math.min(NAP_MS, Math.ceil(this.#owed / perMs)) : NAP_MS,
        this.stopping,
      );
    }
    this.#owed += cost;
  }
}
