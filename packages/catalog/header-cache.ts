import type { ActorContext, ListingKey } from '#protocol';
import { BoundedCache, type Cancel } from '#runtime';
import { unlessFault } from './gather.js';
import { exists, labelOf } from './merge/index.js';
import { type HeaderLookup, Replicas, unavailable } from './replicas.js';
import type { LookupOptions } from './types.js';

const MAX_CACHED_HEADERS = 10_000;
/** How long a change waits for a process to confirm that it has dropped a header. */
const FORGET_TIMEOUT_MS = 2000;
const ROLES_WITH_CLIENTS = ['proxy', 'console'];

/** A header is cached this long at most, in case a `catalog.changed` notice is lost. */
export const HEADER_CACHE_MS = 5000;

/** The headers of containers and accounts, which every object request needs. Concurrent requests share one lookup. */
export class HeaderCache {
  readonly close: Cancel;
  readonly #headers: BoundedCache<string, Promise<HeaderLookup>>;
  readonly #listeners = new Set<(key: ListingKey) => void>();

  constructor(private readonly context: ActorContext) {
    this.#headers = new BoundedCache(MAX_CACHED_HEADERS, context.clock);
    const subscriptions = [
      context.peer.listen('catalog.changed', (key) => this.forget(key)),
      context.peer.serve({
        'catalog.forget': (key) => {
          this.forget(key);
          return {};
        },
      }),
    ];
    this.close = (): void => subscriptions.forEach((cancel) => cancel());
  }

  /**
   * Callers ask for a `fresh` header before they call an object missing, so a fresh header that is doubtful is
   * `unavailable`.
   */
  async get(txn: string, key: ListingKey, { fresh }: LookupOptions = {}): Promise<HeaderLookup> {
    const cached = await (fresh ? undefined : this.#headers.get(labelOf(key)));
    // Only a lookup that began after this call may say that a container is missing.
    if (cached && (exists(cached.header) || key.container === '')) return cached;
    const lookup = await this.#lookUp(txn, key);
    if (fresh && lookup.isDoubtful) throw unavailable(key);
    return lookup;
  }

  /** A lookup that is under way is dropped too, since it may have asked before the change. */
  forget(key: ListingKey): void {
    this.#headers.delete(labelOf(key));
    for (const listener of this.#listeners) listener(key);
  }

  onForget(listener: (key: ListingKey) => void): Cancel {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** A process that does not confirm in time, or is of the first release, is left with the notice and the cache's expiry. */
  async forgetEverywhere(txn: string, key: ListingKey): Promise<void> {
    const { directory, peer } = this.context;
    this.forget(key);
    peer.announce('catalog.changed', key);
    const others = directory
      .members()
      .filter(({ beat }) => beat.address !== peer.address)
      .filter(({ beat }) => beat.roles.some((role) => ROLES_WITH_CLIENTS.includes(role)));
    const options = { txn, timeoutMs: FORGET_TIMEOUT_MS };
    await Promise.all(
      others.map(({ beat: { address } }) =>
        unlessFault(peer.call({ address }, 'catalog.forget', key, options)),
      ),
    );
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
