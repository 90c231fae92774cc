// A device's own checks on what repair asks of it. A reconstructor's view may be out of date, so the device decides
// again, under the object's lock, whether a copy is really there and whether a removal is still right.
import { type Contents, isSameArchive, type ObjectEntry } from '#archive';
import type { Index } from '#objects';
import { latest, type ReplyOf, type RequestOf, type Version } from '#protocol';

/** The fragment index that a device is the home of; undefined if it is not a primary. */
export type Home = Index | undefined;

/** Whether a primary has `version`, as its own archive or as a tombstone, and the POST `meta`. Later ones count too. */
export function covers(
  contents: Contents,
  home: Home,
  version: Version | null,
  meta: Version | null,
): boolean {
  if (home === undefined) return false;
  const own = contents.archives.find((entry) => entry.durable && entry.index === home);
  const settled = latest([own?.version, contents.tombstone?.version]);
  return settled >= (version ?? '') && latest([contents.floor, contents.meta?.version]) >= (meta ?? '');
}

/** The entries named for removal that are still there, or undefined if the reason for it no longer holds. */
export function removable(
  contents: Contents,
  home: Home,
  { why, files }: Pick<RequestOf<'repair.remove'>, 'why' | 'files'>,
): ObjectEntry[] | undefined {
  const archives = contents.archives.filter((entry) =>
    files.archives.some((named) => isSameArchive(named, entry)),
  );
  const records = [
    contents.tombstone?.version === files.tombstone ? contents.tombstone : [],
    contents.meta?.version === files.meta ? contents.meta : [],
    contents.lost?.version === files.lost ? contents.lost : [],
  ].flat();
  const isStillRight = {
    moved: home === undefined || (records.length === 0 && archives.every(({ index }) => index !== home)),
    abandoned: records.length === 0 && archives.every(({ durable }) => !durable),
    reclaimed: contents.archives.length === 0 && !contents.lost,
  }[why];
  const isLeaving = why === 'reclaimed' || (why === 'moved' && home === undefined);
  if (isLeaving && contents.lostMeta) records.push(contents.lostMeta);
  // What these entries have replaced goes first, or it would count again.
  return isStillRight ? [...contents.obsolete, ...archives, ...records] : undefined;
}

/** The answer of a stale device, which cannot speak for anything before the reclaim epoch `epoch`. */
export function withoutOlder(found: ReplyOf<'object.look'>, epoch: Version): ReplyOf<'object.look'> {
  const { holding, records } = found;
  const archives = holding.archives.filter(({ version }) => version > epoch);
  return {
    ...found,
    vouches: false,
    holding: { ...holding, archives, lost: holding.lost && holding.lost > epoch ? holding.lost : null },
    records: records.filter(({ object }) => object.version > epoch),
  };
}
