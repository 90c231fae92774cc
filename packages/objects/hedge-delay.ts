import type { Clock } from '#runtime';

const WEIGHT = 0.05;
const FACTOR = 4;
const MAX_MS = 2000;

/** How long to wait for a device before asking another too. It grows with load, so that load causes no hedging. */
export class HedgeDelay {
  #usualMs = 0;

  constructor(
    private readonly clock: Clock,
    private readonly minMs: number,
  ) {}

  get ms(): number {
    return Math.min(Math.max(this.minMs, FACTOR * this.#usualMs), MAX_MS);
  }

  /** Learns from the call if it succeeds. */
  async timed<T>(call: Promise<T>): Promise<T> {
    const start = this.clock.elapsed();
    const reply = await call;
    this.#usualMs += WEIGHT * (Math.min(this.clock.elapsed() - start, this.ms) - this.#usualMs);
    return reply;
  }
}

/** Lets one waiter sleep until something happens or its patience ends. */
export class Wakeup {
  #wake: ((happened: boolean) => void) | undefined;

  constructor(private readonly clock: Clock) {}

  signal(): void {
    this.#wake?.(true);
  }

  /** False when `deadline`, on `clock.elapsed()`, came first. */
  wait(deadline = Infinity): Promise<boolean> {
    return new Promise((resolve) => {
      const wake = (happened: boolean): void => {
        cancel?.();
        if (this.#wake === wake) this.#wake = undefined;
        resolve(happened);
      };
      // Answers that queued up while this process was busy are read first: the delay was ours.
      const expire = (): void => this.clock.soon(() => wake(false));
      const cancel =
        deadline === Infinity
          ? undefined
          : this.clock.after(Math.max(1, Math.ceil(deadline - this.clock.elapsed())), expire);
      this.#wake = wake;
    });
  }
}
