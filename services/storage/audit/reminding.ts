import { BoundedCache, type Clock } from '#runtime';

/** Auditors ask every few seconds, and most objects go at the first or second time. */
const FREE_TRIES = 3;
const WAIT_MS = { least: 10_000, most: 600_000 };
const MAX_REMEMBERED = 10_000;

/** Spaces out the reminders of objects that are due and do not go, as when too few of their devices answer. */
export class Reminding {
  readonly #offered = new BoundedCache<string, { times: number; nextAt: number }>(MAX_REMEMBERED);

  constructor(private readonly clock: Clock) {}

  isResting(name: string): boolean {
    return (this.#offered.get(name)?.nextAt ?? 0) > this.clock.elapsed();
  }

  offered(name: string): void {
    const times = (this.#offered.get(name)?.times ?? 0) + 1;
    const waitMs = times < FREE_TRIES ? 0 : Math.min(WAIT_MS.least * 2 ** (times - FREE_TRIES), WAIT_MS.most);
    this.#offered.set(name, { times, nextAt: this.clock.elapsed() + waitMs });
  }

  forget(name: string): void {
    this.#offered.delete(name);
  }
}
