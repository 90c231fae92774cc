// Finds a bucket by its name alone. A name is claimed by an empty object, which names an account and a token. The claim
// holds while that account's bucket has the token among its settings, so it ends with the bucket, without any write.
import { type ContainerInfo, HEADER_CACHE_MS, isNameClaims, NAME_CLAIMS } from '#catalog';
import { lookUpIn, type ObjectInfo, type Upload } from '#objects';
import { isFault, type ObjectName, StoreError } from '#protocol';
import { BoundedCache } from '#runtime';
import { hasFeature } from '#settings';
import { unlessMissing } from '../missing.js';
import { type BucketStores, lookUpBucket } from './lookup.js';
import { BUCKET_SETTINGS, settingOf } from './settings.js';
import { isSure } from './stored.js';

const MAX_CACHED_NAMES = 10_000;
const CLAIM_ACCOUNT = 'x-object-sysmeta-claim-account';
const CLAIM_TOKEN = 'x-object-sysmeta-claim-token';

export interface NameClaim {
  account: string;
  token: string;
}

export interface FoundBucket {
  account: string;
  info: ContainerInfo;
}

/** `deleted`: the bucket that claimed the name is gone. `unknown`: no bucket holds a claim of it. */
export type BucketSearch = FoundBucket | 'deleted' | 'unknown';

export const claimObjectOf = (name: string): ObjectName => ({ ...NAME_CLAIMS, object: name });

export function claimIn(object: ObjectInfo | undefined): NameClaim | undefined {
  const { [CLAIM_ACCOUNT]: account, [CLAIM_TOKEN]: token } = object?.system ?? {};
  return account && token ? { account, token } : undefined;
}

export function uploadOfClaim({ account, token }: NameClaim): Upload {
  const system = { [CLAIM_ACCOUNT]: account, [CLAIM_TOKEN]: token };
  return { body: [], size: 0, contentType: 'application/octet-stream', system };
}

/** The latest claim of a name, whether or not it still holds. */
export async function readClaim(
  stores: BucketStores,
  txn: string,
  name: string,
): Promise<NameClaim | undefined> {
  const { context, core, catalog } = stores;
  const object = claimObjectOf(name);
  // Any one replica that has the container will do. If too few answer to say that there is none, the devices are asked.
  const container = await unlessMissing(catalog.container(txn, NAME_CLAIMS)).catch((error: unknown) => {
    if (!isFault(error, 'unavailable')) throw error;
    return 'unheard' as const;
  });
  if (!container) return undefined;
  const isUnheard = container === 'unheard';
  const policy = context.topology.current.defaultPolicy.index;
  const assumed = { created: '', modified: '', epoch: '', policy, migration: null, metadata: {} };
  const lookup = await lookUpIn(core.begin(txn, object), isUnheard ? assumed : container, object);
  const isTraceless = isUnheard && lookup.newest === '';
  if (!isSure(lookup) && !isTraceless) throw new StoreError('unavailable', `the claim of the name ${name}`);
  return claimIn(lookup.current?.info);
}

export async function holderOf(
  stores: BucketStores,
  txn: string,
  name: string,
  { account, token }: NameClaim,
  options?: { fresh: boolean },
): Promise<BucketSearch> {
  // A bucket stores its token before it claims a name, so the claim shows that it had settings.
  const bucket = { account, container: name };
  const info = await unlessMissing(lookUpBucket(stores, txn, bucket, { ...options, hasTrace: true }));
  if (!info) return 'deleted';
  return settingOf(info, 'claim-token') === token ? { account, info } : 'unknown';
}

/** One process's view of the claims. Concurrent requests for a name share one lookup. */
export class BucketFinder {
  readonly #lookups: BoundedCache<string, Promise<NameClaim | undefined>>;
  /** The lookups that found a claim are kept here too, where requests for random names cannot push them out. */
  readonly #claims: BoundedCache<string, Promise<NameClaim | undefined>>;

  constructor(private readonly stores: BucketStores) {
    this.#lookups = new BoundedCache(MAX_CACHED_NAMES, stores.context.clock);
    this.#claims = new BoundedCache(MAX_CACHED_NAMES, stores.context.clock);
    stores.catalog.onForget((container) => {
      if (!isNameClaims(container)) return;
      this.#lookups.clear();
      this.#claims.clear();
    });
  }

  /** Looks in `ownAccount` first, if there is one. Below the feature level there is nothing to find, and it asks nobody. */
  async find(txn: string, name: string, ownAccount?: string): Promise<BucketSearch> {
    const { stores } = this;
    if (!hasFeature(stores.context, BUCKET_SETTINGS)) return 'unknown';
    if (ownAccount !== undefined) {
      const info = await unlessMissing(lookUpBucket(stores, txn, { account: ownAccount, container: name }));
      if (info) return { account: ownAccount, info };
    }
    const claim = await (this.#claims.get(name) ?? this.#lookups.get(name) ?? this.#lookUp(txn, name));
    return claim ? holderOf(stores, txn, name, claim) : 'unknown';
  }

  #lookUp(txn: string, name: string): Promise<NameClaim | undefined> {
    const lookup = readClaim(this.stores, txn, name);
    this.#lookups.set(name, lookup, HEADER_CACHE_MS);
    lookup.then(
      (claim) => {
        // A lookup that was dropped meanwhile may have read the claim before it changed.
        if (claim && this.#lookups.get(name) === lookup) this.#claims.set(name, lookup, HEADER_CACHE_MS);
      },
      () => this.#lookups.delete(name),
    );
    return lookup;
  }
}
