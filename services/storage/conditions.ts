import type { ArchiveFile, Contents } from '#archive';
import { areAdjacent, latest, type Version } from '#protocol';

/** After this long an uncommitted version no longer holds up conditional writes. */
export const ABANDONED_AFTER_MS = 30_000;

/** What a conditional writer saw of an object. */
export interface Condition {
  /** The latest commit or tombstone. */
  since: Version;
  /** Only for a DELETE, whose condition may rest on headers: the latest PUT or POST. */
  modified?: Version;
}

/**
 * What stands in the way of a conditional write: `settled` for good, or uncommitted versions that do so until
 * they are abandoned.
 */
export function obstacles(
  contents: Contents,
  version: Version,
  { since, modified }: Condition,
): 'settled' | ArchiveFile[] {
  if (modified !== undefined && latest([contents.meta?.version]) > modified) return 'settled';
  const pending = contents.archives.filter((file) => file.version > since && file.version !== version);
  const changed = latest([contents.floor, contents.lost?.version]) > since;
  return changed || pending.some((file) => file.version > version) ? 'settled' : pending;
}

/**
 * A later version on this disk fences a conditional write off. So the file of the writer that overtakes an
 * abandoned attempt is itself the fence, and no device accepts both that footer and this commit.
 */
export function isFenced(contents: Contents, version: Version): boolean {
  return latest([contents.floor, contents.archives[0]?.version]) > version;
}

/** Whether a conditional DELETE has taken `version`. Only such a DELETE puts its tombstone right behind it. */
export function isConditionallyDeleted({ tombstone }: Contents, version: Version): boolean {
  return !!tombstone && tombstone.version > version && areAdjacent(tombstone.version, version);
}
