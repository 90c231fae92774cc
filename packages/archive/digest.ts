// A digest sums up what a set of objects holds, so that two devices can compare a partition in one message. Digests
// add and subtract, so a change to one object updates its partition's digest without any I/O.
import { hash as hashOf } from 'node:crypto';
import type { FolderDigest, Holding, Version } from '#protocol';

/** Sums wrap around at this, so a change can be taken back out of one, and they stay exact as numbers. */
const MODULUS = 2 ** 48;

export const EMPTY_DIGEST: FolderDigest = {
  folders: 0,
  objects: 0,
  archives: [],
  marks: 0,
  odd: 0,
  oldestTombstone: null,
};

/** A partition's objects are grouped, and compared, by the last three digits of their hashes. */
export function suffixOf(hash: string): string {
  return hash.slice(-3);
}

function fingerprint(hash: string, kind: string, version: Version | null): number {
  return version === null ? 0 : parseInt(hashOf('md5', hash + kind + version).slice(0, 12), 16);
}

const byIndex = ([a]: [number | null, number], [b]: [number | null, number]): number => (a ?? -1) - (b ?? -1);

/** The digest of one object. An archive's hash leaves its index out, so that partners can compare. */
export function digestOf(hash: string, { archives, tombstone, meta, lost }: Holding): FolderDigest {
  if (archives.length === 0 && !tombstone && !meta && !lost) return EMPTY_DIGEST;
  const committed = archives.filter(({ durable }) => durable);
  return {
    folders: 1,
    objects: Number(committed.length > 0),
    archives: committed
      .map(({ index, version }): [number | null, number] => [index, fingerprint(hash, 'data', version)])
      .sort(byIndex),
    marks: (fingerprint(hash, 'ts', tombstone) + fingerprint(hash, 'meta', meta)) % MODULUS,
    odd: Number(committed.length < archives.length || !!lost || (!!meta && committed.length === 0)),
    oldestTombstone: tombstone,
  };
}

/** Adds `b` to `a`, or with a `sign` of -1 takes it out. */
function combine(a: FolderDigest, b: FolderDigest, sign: 1 | -1): FolderDigest {
  const sum = (x: number, y: number): number => (x + sign * y + MODULUS) % MODULUS;
  const archives = new Map(a.archives);
  for (const [index, hash] of b.archives) archives.set(index, sum(archives.get(index) ?? 0, hash));
  const marks = sum(a.marks, b.marks);
  const [oldest = null] = [a.oldestTombstone, b.oldestTombstone].filter((version) => version !== null).sort();
  return {
    folders: a.folders + sign * b.folders,
    objects: a.objects + sign * b.objects,
    archives: [...archives].filter(([, hash]) => hash !== 0).sort(byIndex),
    marks,
    odd: a.odd + sign * b.odd,
    oldestTombstone: marks === 0 ? null : oldest,
  };
}

export function sumDigests(digests: Iterable<FolderDigest>): FolderDigest {
  let total = EMPTY_DIGEST;
  for (const digest of digests) total = total === EMPTY_DIGEST ? digest : combine(total, digest, 1);
  return total;
}

/** What `total` becomes when one of its objects changes. It is undefined if `total` cannot have included `before`. */
export function replaceInDigest(
  total: FolderDigest,
  before: FolderDigest,
  after: FolderDigest,
): FolderDigest | undefined {
  const rest = before === EMPTY_DIGEST ? total : combine(total, before, -1);
  if (rest.folders < 0 || rest.objects < 0 || rest.odd < 0) return undefined;
  if (rest.folders === 0 && (rest.marks !== 0 || rest.archives.length > 0)) return undefined;
  return combine(rest, after, 1);
}

export function isSameDigest(a: FolderDigest, b: FolderDigest): boolean {
  return (
    a.odd === b.odd &&
    holdsAlike(a, b) &&
    a.archives.length === b.archives.length &&
    a.archives.every(([index, hash], at) => index === b.archives[at]?.[0] && hash === b.archives[at][1])
  );
}

/** Whether two devices hold the same versions of the same objects, whichever fragment indexes they have. */
export function holdsAlike(a: FolderDigest, b: FolderDigest): boolean {
  const common = a.archives[0]?.[1];
  return (
    a.folders === b.folders &&
    a.objects === b.objects &&
    a.marks === b.marks &&
    [...a.archives, ...b.archives].every(([, hash]) => hash === common)
  );
}
