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

  /** Awaits a call, and if it succeeds counts its duration towards the usual one. */
  async timed<T>(call: Promise<T>): Promise<T> {
    const start = this.clock.elapsed();
    const reply = await call;
    this.#usualMs += WEIGHT * (Math.min(this.clock.elapsed() - start, this.ms) - this.#usualMs);
    return reply;
  }
}
