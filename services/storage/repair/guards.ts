import type { Contents, ObjectFile } from '#archive';
import type { Index } from '#objects';
import { latest, type ReplyOf, type RequestOf, type Version } from '#protocol';

/** The fragment index that a device is the home of; undefined if it is not a primary. */
export type Home = Index | undefined;

/** Whether a primary has `version`, as its own archive or as a tombstone, and `meta`; or else later ones. */
export function covers(
  contents: Contents,
  home: Home,
  version: Version | null,
  meta: Version | null,
): boolean {
  if (home === undefined) return false;
  const own = contents.archives.find((file) => file.durable && file.index === home);
  const settled = latest([own?.version, contents.tombstone?.version]);
  return settled >= (version ?? '') && latest([contents.floor, contents.meta?.version]) >= (meta ?? '');
}

/** The files of a removal that are still there, or undefined if the reason for it no longer holds. */
export function removable(
  contents: Contents,
  home: Home,
  { why, files }: Pick<RequestOf<'repair.remove'>, 'why' | 'files'>,
): ObjectFile[] | undefined {
  const archives = contents.archives.filter((file) =>
    files.archives.some(({ version, index }) => version === file.version && index === file.index),
  );
  const marks = [
    contents.tombstone?.version === files.tombstone ? contents.tombstone : [],
    contents.meta?.version === files.meta ? contents.meta : [],
    contents.lost?.version === files.lost ? contents.lost : [],
  ].flat();
  const holds = {
    moved: home === undefined || (marks.length === 0 && archives.every(({ index }) => index !== home)),
    abandoned: marks.length === 0 && archives.every(({ durable }) => !durable),
    reclaimed: contents.archives.length === 0 && !contents.lost,
  }[why];
  const isLeaving = why === 'reclaimed' || (why === 'moved' && home === undefined);
  if (isLeaving && contents.lostMeta) marks.push(contents.lostMeta);
  // What these files have replaced goes first, or it would count again.
  return holds ? [...contents.obsolete, ...archives, ...marks] : undefined;
}

/** The answer of a device that cannot speak for anything before `round`. */
export function withoutOlder(look: ReplyOf<'object.look'>, round: Version): ReplyOf<'object.look'> {
  const { holding, records } = look;
  const archives = holding.archives.filter(({ version }) => version > round);
  return {
    ...look,
    vouches: false,
    holding: { ...holding, archives, lost: holding.lost && holding.lost > round ? holding.lost : null },
    records: records.filter(({ object }) => object.version > round),
  };
}
