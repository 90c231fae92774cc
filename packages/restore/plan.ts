// Decides what puts a key back as it was at some time. It sees the key's versions one by one, newest first, and holds
// two of them at most. This file does no I/O.
import { type ListedVersion, NULL_VERSION } from '#gateway';
import { versionTime } from '#protocol';

/** What the versions cannot settle about a key. */
export type RestoreDoubt =
  /** No version is that old. The key did not exist yet, or its version of that time has been removed since. */
  | 'none-that-old'
  /** A later write was made without versioning, and may have replaced the version of that time. */
  | 'unversioned-write'
  /** The version's metadata or tags were changed later, and what they were before is not kept. */
  | 'metadata-changed'
  /** The next version came so soon after that a listing in whole seconds shows it at that very time. */
  | 'same-second';

/** What is known of a key from its first versions. */
export interface KeySearch {
  latest: ListedVersion;
  /** The version or delete marker that was the latest at that time. Older ones do not matter once it is found. */
  wanted: ListedVersion | undefined;
  hasLaterNull: boolean;
  hasSameSecond: boolean;
}

export type KeyPlan = { latest: ListedVersion; doubts: RestoreDoubt[] } & (
  { step: 'copy'; wanted: ListedVersion } | { step: 'mark' | 'keep' | 'leave-unknown' }
);

/** Clients are never shown a time more exactly than in milliseconds. */
const isAfter = (version: string, to: number): boolean => Math.floor(versionTime(version)) > to;

/** Takes the key's next older version into account. `search` is undefined for its latest one. */
export function searchOn(search: KeySearch | undefined, version: ListedVersion, to: number): KeySearch {
  search ??= { latest: version, wanted: undefined, hasLaterNull: false, hasSameSecond: false };
  if (search.wanted) return search;
  if (!isAfter(version.version, to)) return { ...search, wanted: version };
  return {
    ...search,
    hasLaterNull: search.hasLaterNull || version.versionId === NULL_VERSION,
    hasSameSecond: search.hasSameSecond || (to % 1000 === 0 && versionTime(version.version) < to + 1000),
  };
}

/** The search must have found its version, or have seen all of the key's. */
export function planOf({ latest, wanted, hasLaterNull, hasSameSecond }: KeySearch, to: number): KeyPlan {
  const doubts: RestoreDoubt[] = [];
  if (hasLaterNull) doubts.push('unversioned-write');
  else if (!wanted) doubts.push('none-that-old');
  if (wanted && isAfter(wanted.modified, to)) doubts.push('metadata-changed');
  if (hasSameSecond) doubts.push('same-second');
  // The key may well have existed, and a delete marker would then hide all that is left of it.
  if (!wanted && hasLaterNull) return { latest, doubts, step: 'leave-unknown' };
  if (!wanted || wanted.isMarker) return { latest, doubts, step: latest.isMarker ? 'keep' : 'mark' };
  return wanted === latest ? { latest, doubts, step: 'keep' } : { latest, doubts, step: 'copy', wanted };
}
