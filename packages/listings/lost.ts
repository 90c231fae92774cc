// When an object's row outlives all its archives, the row is the only trace of it. It is kept here for the operator.
import { isReport, sumOf } from '#merge';
import {
  type ActorContext,
  type ListingKey,
  MAX_LISTING_LIMIT,
  nextVersion,
  type ObjectName,
  pathOf,
  timestampOf,
} from '#protocol';
import { Replicas } from './replicas.js';
import type { ObjectRow } from './types.js';

/** It has rows and no header, so it is no container to clients, audits or migrations. */
const LOST: ListingKey = { account: '.apus', container: '\0lost' };

export interface LostObject {
  /** `ACCOUNT/CONTAINER/OBJECT`. */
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
  const version = nextVersion(context, (await replicas.read(pathOf(name))).row?.version);
  const extra = { written: timestampOf(row.version), certain: String(certain) };
  await replicas.write({ rows: [{ ...row, name: pathOf(name), version, modified: version, extra }] });
}

/** For an object that has turned up again. */
export async function withdrawLoss(context: ActorContext, txn: string, name: ObjectName): Promise<void> {
  const replicas = new Replicas(context, txn, LOST);
  const { row } = await replicas.read(pathOf(name));
  if (row && !isReport(row) && !row.deleted) await forget(replicas, [row]);
}

async function forget(replicas: Replicas, rows: readonly ObjectRow[]): Promise<void> {
  const deleted = rows.map((row) => {
    const version = nextVersion(replicas.context, row.version);
    return { ...row, version, modified: version, deleted: true };
  });
  await replicas.write({ rows: deleted });
}

async function page(
  replicas: Replicas,
  limit: number,
  marker?: string,
): Promise<{ count: number; rows: ObjectRow[] }> {
  const { totals, entries } = await replicas.list({ limit, marker });
  const rows = entries.filter((entry): entry is ObjectRow => !('subdir' in entry) && !isReport(entry));
  return { count: sumOf(totals).rows, rows };
}

/** How many there are, and up to `limit` of them by name, after `marker`. */
export async function lostObjects(
  context: ActorContext,
  txn: string,
  limit: number,
  marker?: string,
): Promise<{ count: number; objects: LostObject[] }> {
  const { count, rows } = await page(new Replicas(context, txn, LOST), limit, marker);
  const objects = rows.map(({ name, size, etag, version, extra }) => ({
    ...{ name, size, etag },
    written: Number(extra.written),
    noticed: Number(timestampOf(version)),
    certain: extra.certain === 'true',
  }));
  return { count, objects };
}

/** Gives how many there were. */
export async function forgetLostObjects(context: ActorContext, txn: string): Promise<number> {
  const replicas = new Replicas(context, txn, LOST);
  for (let forgotten = 0; ;) {
    const { rows } = await page(replicas, MAX_LISTING_LIMIT / 10);
    if (rows.length === 0) return forgotten;
    await forget(replicas, rows);
    forgotten += rows.length;
  }
}
