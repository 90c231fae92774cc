// How two `.meta` records of an object become one. Without a lock the newest wins. With one, the headers are those of
// the latest POST and the locks are merged, so neither kind of change undoes the other.
import { lockFingerprint, mergeLocks } from './object-lock.js';
import type { MetaRecord } from './records.js';
import { justAfterFor, type Version } from './version.js';

/** The version of the POST whose headers the record has, or `''` if it has only a lock. */
export function postVersionOf({ posted, version }: MetaRecord): Version {
  return posted ?? version;
}

/**
 * Repair compares files by their versions alone. So a result that says more than the newer record gets a version of
 * its own, just after that record's, and repair then spreads it as it would a POST.
 */
export function mergeMeta(a: MetaRecord, b: MetaRecord | undefined): MetaRecord {
  if (!b) return a;
  const [newer, older] = a.version >= b.version ? [a, b] : [b, a];
  const lock = newer.lock ? mergeLocks(newer.lock, older.lock) : older.lock;
  if (!lock) return newer;
  const post = postVersionOf(newer) >= postVersionOf(older) ? newer : older;
  if (post === newer && newer.lock && lockFingerprint(newer.lock) === lockFingerprint(lock)) return newer;
  const posted = postVersionOf(post);
  return {
    ...post,
    lock,
    posted,
    version: justAfterFor(`${posted} ${lockFingerprint(lock)}`, newer.version),
  };
}

/** The newest record is taken first, so that it is the result if it says all that the others do. */
export function mergeAllMeta(records: readonly (MetaRecord | null | undefined)[]): MetaRecord | undefined {
  return records
    .filter((record) => !!record)
    .sort((a, b) => Number(a.version < b.version) - Number(a.version > b.version))
    .reduce<MetaRecord | undefined>(
      (merged, record) => (merged ? mergeMeta(merged, record) : record),
      undefined,
    );
}
