// Compares a listing's row with what the disks hold, and says how the row must change. It does no I/O.
import type { ObjectRow } from '#catalog';
import { isReport, mergeRows } from '#catalog/merge';
import { deletedRow, type Lookup, rowOf, type QuorumLookup } from '#objects';
import { type ListingRow, type ObjectName, successorOf } from '#protocol';

/**
 * `seen`, made to win over a content type that only the listing still has. A row keeps the latest type of any POST,
 * but the object loses it to a racing POST that sets none.
 */
function withWinningType(row: ListingRow | undefined, seen: ObjectRow): ObjectRow {
  const merged = mergeRows(row, seen);
  if (isReport(merged) || merged.contentType === seen.contentType) return seen;
  const isUpToDate = merged.version === seen.version && merged.modified === seen.modified;
  return isUpToDate && !seen.deleted
    ? { ...seen, contentTypeVersion: successorOf(merged.contentTypeVersion) }
    : seen;
}

/** Whether `row` has every field of `seen`, as nearly all rows do. That is much cheaper to find out than their merge. */
function repeats(row: ListingRow, seen: ObjectRow): boolean {
  const fields: Record<string, unknown> = row;
  return Object.entries(seen).every(
    ([name, value]) => fields[name] === value || JSON.stringify(fields[name]) === JSON.stringify(value),
  );
}

/** Whether a listing that has `row` has nothing to learn from what the disks say. */
export function accountsFor(row: ListingRow | null | undefined, seen: ObjectRow): boolean {
  if (!row || row.deleted) return seen.deleted || (!!row && row.version > seen.version);
  return (
    repeats(row, seen) ||
    JSON.stringify(mergeRows(row, withWinningType(row, seen))) === JSON.stringify(mergeRows(undefined, row))
  );
}

/**
 * The row to store so that the listing agrees with a GET. A `suspect` row may be a ghost: a row whose object is gone.
 */
export function correction(
  name: ObjectName,
  row: ObjectRow | undefined,
  { state, current, settled }: Lookup,
): ObjectRow | 'suspect' | undefined {
  if (current) {
    const seen = rowOf(current.info);
    if (accountsFor(row, seen)) return undefined;
    // Only the removal of a ghost has the object's own version, and here the object has turned up again.
    const wasGivenUp = row?.deleted && row.version === seen.version;
    return wasGivenUp ? { ...seen, version: successorOf(seen.version) } : withWinningType(row, seen);
  }
  if (!row || row.deleted || state !== 'missing') return undefined;
  return settled >= row.version ? deletedRow(name, settled) : 'suspect';
}

/** Whether every device that could hold the object has answered, and none knows of a commit that stands. */
export function isSurelyGone({ placement, answers, verdict }: QuorumLookup): boolean {
  const trusted = answers.filter(({ stat }) => stat.vouches).length;
  const everyone = placement.primaries.length + placement.otherDevices.length;
  return trusted === everyone && (verdict.kind === 'absent' || verdict.kind === 'deleted');
}
