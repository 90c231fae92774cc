// When an object's row outlives all its archives, the row is the only trace of it. It is kept here for the operator.
import {
  type ActorContext,
  type ListingKey,
  type ListingQuery,
  MAX_LISTING_LIMIT,
  nextVersion,
  type ObjectName,
  parseStoredPath,
  pathOf,
  storedPathOf,
  StoreError,
  timestampOf,
  type Version,
} from '#protocol';
import { isReport, sumOf } from './merge/index.js';
import { Replicas } from './replicas.js';
import type { ObjectRow } from './types.js';

/**
 * The listing of lost objects has rows and no header, so clients, audits and migrations do not take it for a container.
 */
const LOST: ListingKey = { account: '.apus', container: '\0lost' };
const PAGE_ROWS = MAX_LISTING_LIMIT / 10;

export interface LostObject {
  /** `ACCOUNT/CONTAINER/OBJECT`, and after it the version if the object is one. */
  name: string;
  size: number;
  etag: string;
  /** Seconds since 1970. */
  written: number;
  noticed: number;
  /** It is too young for a tombstone to have been reclaimed, so no DELETE explains it. */
  certain: boolean;
}

export async function recordLoss(
  context: ActorContext,
  txn: string,
  name: ObjectName,
  row: ObjectRow,
  certain: boolean,
): Promise<void> {
  const replicas = new Replicas(context, txn, LOST);
  const version = nextVersion(context, (await replicas.read(storedPathOf(name))).row?.version);
  const { version_id } = row.extra;
  const extra = {
    written: timestampOf(row.version),
    certain: String(certain),
    ...(version_id && { version_id }),
  };
  await replicas.write({ rows: [{ ...row, name: storedPathOf(name), version, modified: version, extra }] });
}

/** Takes an object off the list because it has turned up again. */
export async function withdrawLoss(context: ActorContext, txn: string, name: ObjectName): Promise<void> {
  const replicas = new Replicas(context, txn, LOST);
  const { row } = await replicas.read(storedPathOf(name));
  if (row && !isReport(row) && !row.deleted) await forget(replicas, [row]);
}

async function forget(replicas: Replicas, rows: readonly ObjectRow[]): Promise<void> {
  const deleted = rows.map((row) => {
    const version = nextVersion(replicas.context, row.version);
    return { ...row, version, modified: version, deleted: true };
  });
  await replicas.write({ rows: deleted });
}

async function page(replicas: Replicas, query: ListingQuery): Promise<{ count: number; rows: ObjectRow[] }> {
  const { totals, entries } = await replicas.list(query);
  const rows = entries.filter((entry): entry is ObjectRow => !('subdir' in entry) && !isReport(entry));
  return { count: sumOf(totals).rows, rows };
}

/**
 * Throws `unavailable` if `listed`, the answer to `query`, lacks a name only because its object is lost. Call it after
 * listing, since a loss is recorded before its row goes.
 */
export async function expectNoLoss(
  container: Replicas,
  created: Version,
  query: Pick<ListingQuery, 'limit' | 'prefix' | 'marker'>,
  listed: readonly string[],
): Promise<void> {
  if (query.limit === 0) return;
  const lost = new Replicas(container.context, container.txn, LOST);
  const base = storedPathOf({ ...container.key, object: '' });
  const prefix = base + (query.prefix ?? '');
  const endMarker = listed.length === query.limit ? base + listed.at(-1)! : undefined;
  const names = new Set(listed);
  for (let marker = base + (query.marker ?? ''); ;) {
    const { rows } = await page(lost, { limit: PAGE_ROWS, prefix, marker, endMarker });
    for (const { name, version, extra } of rows) {
      const object = name.slice(base.length);
      // A loss from before the container was made again belongs to the deleted container.
      if (names.has(object) || version < created) continue;
      const { row } = await container.read(object);
      const isDeletedSince = row?.deleted && Number(timestampOf(row.version)) > Number(extra.written);
      if (!isDeletedSince)
        throw new StoreError('unavailable', `the lost object ${pathOf(parseStoredPath(name))}`);
    }
    if (rows.length < PAGE_ROWS) return;
    marker = rows.at(-1)!.name;
  }
}

/** The number of lost objects, and up to `limit` of them by name, after `marker`. `next` marks a further page. */
export async function lostObjects(
  context: ActorContext,
  txn: string,
  limit: number,
  marker?: string,
): Promise<{ count: number; objects: LostObject[]; next: string | undefined }> {
  const { count, rows } = await page(new Replicas(context, txn, LOST), { limit, marker });
  const objects = rows.map(({ name, size, etag, version, extra }) => ({
    name: pathOf(parseStoredPath(name), extra.version_id),
    size,
    etag,
    written: Number(extra.written),
    noticed: Number(timestampOf(version)),
    certain: extra.certain === 'true',
  }));
  return { count, objects, next: rows[limit - 1]?.name };
}

/** Empties the list of lost objects, and gives how many it had. */
export async function forgetLostObjects(context: ActorContext, txn: string): Promise<number> {
  const replicas = new Replicas(context, txn, LOST);
  for (let forgotten = 0; ;) {
    const { rows } = await page(replicas, { limit: PAGE_ROWS });
    if (rows.length === 0) return forgotten;
    await forget(replicas, rows);
    forgotten += rows.length;
  }
}
