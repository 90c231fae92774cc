// Translates the record of an account or container in Swift's database into a listing's header, and merges its
// replicas.
import { z } from 'zod';
import { ACCOUNT_ACL } from '#auth';
import { mergeHeaders, NO_HEADER } from '#catalog/merge';
import { ACCOUNT_QUOTA_BYTES, lowerAscii, toBytes } from '#gateway';
import { latest, type ListingHeader, successorOf, type Version } from '#protocol';
import { UnreadablePickle } from './pickle.js';
import { versionOf } from './values.js';

/** What one or several of Swift's databases say of an account or container. */
export interface SwiftHeader {
  created: Version;
  put: Version;
  deleted: Version;
  /** The policies of the replicas that are not deleted. More than one is a conflict. */
  policies: number[];
  metadata: ListingHeader['metadata'];
}

const Timestamp = z.union([z.string(), z.number()]).transform(String);
const Stat = z.object({
  created_at: Timestamp,
  put_timestamp: Timestamp,
  delete_timestamp: Timestamp,
  storage_policy_index: z.int().default(0),
  object_count: z.number().nullable(),
  metadata: z.string().nullish(),
});
const StoredMetadata = z.record(z.string(), z.tuple([z.string(), Timestamp]));

const RENAMED = new Map([
  ['x-account-sysmeta-core-access-control', ACCOUNT_ACL],
  // Later releases of Swift keep the account's quota under this name.
  ['x-account-sysmeta-quota-bytes', ACCOUNT_QUOTA_BYTES],
]);

/** From the one row of `account_stat` or `container_stat`. Throws UnreadablePickle. */
export function headerOf(row: unknown): SwiftHeader {
  let stat, stored;
  try {
    stat = Stat.parse(row);
    stored = StoredMetadata.parse(JSON.parse(stat.metadata || '{}'));
  } catch {
    throw new UnreadablePickle('its record is not as Swift writes it');
  }
  const [put, deleted] = [versionOf(stat.put_timestamp), versionOf(stat.delete_timestamp)];
  const metadata = Object.entries(stored).map(([name, [value, at]]): [string, string, Version] => {
    const key = lowerAscii(toBytes(name));
    return [RENAMED.get(key) ?? key, toBytes(value), versionOf(at) || put];
  });
  const policies = deleted > put && !stat.object_count ? [] : [stat.storage_policy_index];
  return { created: versionOf(stat.created_at) || put, put, deleted, policies, metadata };
}

export function mergeSwiftHeaders(a: SwiftHeader, b: SwiftHeader): SwiftHeader {
  const deleted = latest([a.deleted, b.deleted]);
  // A replica that missed the deletion has the policy from before the container was created again.
  const current = [a, b].filter(({ put }) => put > deleted);
  return {
    created: a.created < b.created ? a.created : b.created,
    put: latest([a.put, b.put]),
    deleted,
    policies: [...new Set((current.length > 0 ? current : [a, b]).flatMap(({ policies }) => policies))],
    metadata: mergeHeaders({ ...NO_HEADER, metadata: a.metadata }, { ...NO_HEADER, metadata: b.metadata })
      .metadata,
  };
}

export function valueIn({ metadata }: SwiftHeader, name: string): string {
  return metadata.find(([key]) => key === name)?.[1] ?? '';
}

/** As in Swift, a deletion does not count while there are rows. */
export function listingHeaderOf(header: SwiftHeader, hasRows: boolean): ListingHeader {
  const { created, put, deleted, policies, metadata } = header;
  const life: ListingHeader['life'] =
    deleted <= put
      ? { version: put || created, state: 'open' }
      : hasRows
        ? { version: successorOf(deleted), state: 'open' }
        : { version: deleted, state: 'deleted' };
  return mergeHeaders(NO_HEADER, {
    ...NO_HEADER,
    life,
    placement: { epoch: life.version, created, policy: policies[0] ?? 0, migration: null },
    modified: latest([put, ...metadata.map(([, , version]) => version)]),
    metadata,
  });
}
