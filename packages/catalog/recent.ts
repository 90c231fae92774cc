import type { Clock } from '#runtime';

const MAX_ENTRIES = 10_000;

/** A map whose entries expire. When it is full, the oldest goes. */
export class Recent<T> {
  readonly #entries = new Map<string, { value: T; until: number }>();

  constructor(private readonly clock: Clock) {}

  get(key: string): T | undefined {
    const entry = this.#entries.get(key);
    return entry && entry.until > this.clock.elapsed() ? entry.value : undefined;
  }

  set(key: string, value: T, forMs: number): void {
    this.#entries.delete(key);
    const now = this.clock.elapsed();
    for (const [oldest, { until }] of this.#entries) {
      if (until > now && this.#entries.size < MAX_ENTRIES) break;
      this.#entries.delete(oldest);
    }
    this.#entries.set(key, { value, until: now + forMs });
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }

  values(): T[] {
    const now = this.clock.elapsed();
    return [...this.#entries.values()].filter(({ until }) => until > now).map(({ value }) => value);
  }
}
