import type { ActorContext, ListingHeader, ListingKey } from '#protocol';
import { BoundedCache, type Cancel } from '#runtime';
import { exists, labelOf } from './merge/index.js';
import { type HeaderLookup, Replicas, unavailable } from './replicas.js';

const MAX_CACHED_HEADERS = 10_000;

/** A header is cached this long at most, in case a `catalog.changed` notice is lost. */
export const HEADER_CACHE_MS = 5000;

/** The headers of containers and accounts, which every object request needs. Concurrent requests share one lookup. */
export class HeaderCache {
  readonly close: Cancel;
  readonly #headers: BoundedCache<string, Promise<HeaderLookup>>;

  constructor(private readonly context: ActorContext) {
    this.#headers = new BoundedCache(MAX_CACHED_HEADERS, context.clock);
    this.close = context.peer.listen('catalog.changed', (key) => this.forget(key));
  }

  /**
   * Callers ask for a `fresh` header before they call an object missing, so a fresh header that is doubtful is
   * `unavailable`.
   */
  async get(txn: string, key: ListingKey, fresh = false): Promise<ListingHeader> {
    const cached = await (fresh ? undefined : this.#headers.get(labelOf(key)));
    // Only a lookup that began after this call may say that a container is missing.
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
