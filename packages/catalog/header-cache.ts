import type { ActorContext, ListingHeader, ListingKey } from '#protocol';
import { BoundedCache, type Cancel } from '#runtime';
import { exists, labelOf } from './merge/index.js';
import { type HeaderLookup, Replicas, unavailable } from './replicas.js';

const MAX_CACHED_HEADERS = 10_000;

/** Bounds the harm of a lost `catalog.changed`. */
export const HEADER_CACHE_MS = 5000;

/** Headers for the object path. Concurrent requests share one look. */
export class HeaderCache {
  readonly close: Cancel;
  readonly #headers: BoundedCache<string, Promise<HeaderLookup>>;

  constructor(private readonly context: ActorContext) {
    this.#headers = new BoundedCache(MAX_CACHED_HEADERS, context.clock);
    this.close = context.peer.listen('catalog.changed', (key) => this.forget(key));
  }

  /** Callers ask for a `fresh` one before they call an object missing, so that one is never doubtful. */
  async get(txn: string, key: ListingKey, fresh = false): Promise<ListingHeader> {
    const cached = await (fresh ? undefined : this.#headers.get(labelOf(key)));
    // A container is missing only by a look that began after the question.
    if (cached && (exists(cached.header) || key.container === '')) return cached.header;
    const { header, isDoubtful } = await this.#lookUp(txn, key);
    if (fresh && isDoubtful) throw unavailable(key);
    return header;
  }

  forget(key: ListingKey): void {
    this.#headers.delete(labelOf(key));
  }

  /** Runs a change, and then tells every proxy, since even a failed one may have taken effect. */
  async changing<T>(key: ListingKey, change: () => Promise<T>): Promise<T> {
    try {
      return await change();
    } finally {
      this.forget(key);
      this.context.peer.announce('catalog.changed', key);
    }
  }

  #lookUp(txn: string, key: ListingKey): Promise<HeaderLookup> {
    const lookup = new Replicas(this.context, txn, key).lookUpHeader();
    this.#headers.set(labelOf(key), lookup, HEADER_CACHE_MS);
    lookup.catch(() => this.forget(key));
    return lookup;
  }
}
