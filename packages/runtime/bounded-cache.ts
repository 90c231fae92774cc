import type { Clock } from './clock.js';

interface CacheEntry<Value> {
  value: Value;
  /** On `clock.elapsed()`. */
  expiresAt: number;
}

/** A map of at most `limit` entries. When it is full, the entry that was set longest ago makes room. */
export class BoundedCache<Key, Value> {
  readonly #entries = new Map<Key, CacheEntry<Value>>();

  /** Only a cache with a `clock` can have entries that expire. */
  constructor(
    private readonly limit: number,
    private readonly clock?: Clock,
  ) {}

  has(key: Key): boolean {
    return this.#unexpired(key) !== undefined;
  }

  get(key: Key): Value | undefined {
    return this.#unexpired(key)?.value;
  }

  /** The cached value, or else the result of `compute`, which is then cached. */
  getOrCompute(key: Key, compute: () => Value): Value {
    const entry = this.#unexpired(key);
    if (entry) return entry.value;
    const value = compute();
    this.set(key, value);
    return value;
  }

  set(key: Key, value: Value, lifetimeMs = Infinity): void {
    this.#entries.delete(key);
    const now = this.#now();
    for (const [oldest, { expiresAt }] of this.#entries) {
      if (expiresAt > now && this.#entries.size < this.limit) break;
      this.#entries.delete(oldest);
    }
    this.#entries.set(key, { value, expiresAt: now + lifetimeMs });
  }

  delete(key: Key): void {
    this.#entries.delete(key);
  }

  clear(): void {
    this.#entries.clear();
  }

  values(): Value[] {
    const now = this.#now();
    return [...this.#entries.values()].filter(({ expiresAt }) => expiresAt > now).map(({ value }) => value);
  }

  #unexpired(key: Key): CacheEntry<Value> | undefined {
    const entry = this.#entries.get(key);
    return entry && entry.expiresAt > this.#now() ? entry : undefined;
  }

  #now(): number {
    return this.clock?.elapsed() ?? 0;
  }
}
