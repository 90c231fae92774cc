// An account's listing for a key that may not list all buckets: it shows those that the key can reach.
import type { Action } from '#auth';
import type { AccountUsage, Catalog, ContainerRow, ListEntry, ListQuery } from '#catalog';
import type { Permit } from './caller.js';
import { MAX_LISTING } from './limits.js';

const SIGNS_OF_REACH: readonly Action[] = ['s3:ListBucket', 's3:GetBucketLocation'];

async function* reachableRows(
  permit: Permit,
  account: string,
  query: ListQuery,
): AsyncGenerator<ContainerRow, void> {
  const isReachable = (container: string): boolean =>
    SIGNS_OF_REACH.some(
      (action) => permit.decide(action, { listing: 'pending' }, { account, container }).right,
    );
  for (let { marker } = query; ;) {
    // The catalog would also make folders of names that the key must not learn, so it is given no delimiter.
    const page = { ...query, marker, delimiter: undefined, limit: MAX_LISTING };
    const { entries } = await permit.catalog.listContainers(permit.txn, account, page);
    const rows = entries.filter((entry) => 'name' in entry);
    yield* rows.filter(({ name }) => isReachable(name));
    if (rows.length < MAX_LISTING) return;
    marker = rows.at(-1)?.name;
  }
}

/** The account's metadata is left out, and the totals are those of the buckets that are shown. */
export async function listReachableContainers(
  permit: Permit,
  account: string,
  query: ListQuery,
): ReturnType<Catalog['listContainers']> {
  const { limit, prefix = '', delimiter } = query;
  const entries: ListEntry<ContainerRow>[] = [];
  const usage: AccountUsage = { containers: 0, objects: 0, bytes: 0, byPolicy: new Map() };
  let lastFolder = query.marker;
  for await (const row of reachableRows(permit, account, query)) {
    // A limit of 0 asks for the totals alone.
    if (limit > 0 && entries.length === limit) break;
    usage.containers++;
    usage.objects += row.objects;
    usage.bytes += row.bytes;
    const cut = delimiter ? row.name.indexOf(delimiter, prefix.length) : -1;
    const subdir = delimiter && cut >= 0 ? row.name.slice(0, cut + delimiter.length) : undefined;
    if (limit > 0 && (subdir === undefined || subdir !== lastFolder)) entries.push(subdir ? { subdir } : row);
    lastFolder = subdir;
  }
  return { info: undefined, usage, entries };
}
