import type { Clock } from '#runtime';

/** Auditors ask every few seconds, and most objects are deleted at the first or second try. */
const FREE_TRIES = 3;
const WAIT_MS = { least: 10_000, most: 600_000 };
const MAX_REMEMBERED = 10_000;

/** Offers an expired object to auditors ever more rarely if it stays, as when too few of its devices answer. */
export class ExpiryBackoff {
  readonly #offers = new Map<string, { times: number; nextAt: number }>();

  constructor(private readonly clock: Clock) {}

  isWaiting(name: string): boolean {
    return (this.#offers.get(name)?.nextAt ?? 0) > this.clock.elapsed();
  }

  noteOffer(name: string): void {
    // Every pass has the same order. If the oldest entry made room, each would be forgotten before its next offer.
    if (this.#offers.size >= MAX_REMEMBERED && !this.#offers.has(name)) return;
    const times = (this.#offers.get(name)?.times ?? 0) + 1;
    const waitMs = times < FREE_TRIES ? 0 : Math.min(WAIT_MS.least * 2 ** (times - FREE_TRIES), WAIT_MS.most);
    this.#offers.set(name, { times, nextAt: this.clock.elapsed() + waitMs });
  }

  forget(name: string): void {
    this.#offers.delete(name);
  }
}
