// Which of the things that a device stores of an object count, and which newer ones have replaced. This is the one
// place that says "newest wins", so every storage backend gives the same answer.
import { type Holding, latest, type Version } from '#protocol';

export interface ArchiveId {
  version: Version;
  /** The fragment index, or null for a replica. */
  index: number | null;
}

export interface ArchiveEntry extends ArchiveId {
  kind: 'archive';
  /** Whether the archive has been committed. */
  durable: boolean;
}

export interface RecordEntry {
  /**
   * `ts` is a tombstone, and `meta` the metadata of a POST. `lost` and `lostmeta` are loss markers: they stand in for
   * a committed archive and for metadata that went to quarantine. `debris` is what a backend has left over from
   * entries that are gone, and is always obsolete.
   */
  kind: 'ts' | 'meta' | 'lost' | 'lostmeta' | 'debris';
  version: Version;
}

/** One thing that a device stores of an object. */
export type ObjectEntry = ArchiveEntry | RecordEntry;

type AnyEntry = ArchiveEntry | { kind: string; version: Version };
type ArchiveOf<E> = Extract<E, ArchiveEntry>;
type RecordOf<E> = Exclude<E, ArchiveEntry>;

/** An object's entries, sorted into those that count and those that newer ones have replaced. */
export interface Contents<E extends AnyEntry = ObjectEntry> {
  /** The newest comes first. */
  archives: ArchiveOf<E>[];
  tombstone: RecordOf<E> | undefined;
  meta: RecordOf<E> | undefined;
  lost: RecordOf<E> | undefined;
  /** Stands in for a POST that the device accepted and can no longer read. */
  lostMeta: RecordOf<E> | undefined;
  /** The version of the newest commit or tombstone. Nothing older is worth keeping. */
  floor: Version;
  obsolete: E[];
}

export function isSameArchive(a: ArchiveId, b: ArchiveId): boolean {
  return a.version === b.version && a.index === b.index;
}

export function newestFirst(a: { version: Version }, b: { version: Version }): number {
  return Number(a.version < b.version) - Number(a.version > b.version);
}

/** Of two entries that are alike, as two backends may hold, the one that comes first in `entries` counts. */
export function contentsOf<E extends AnyEntry>(entries: readonly E[]): Contents<E> {
  const all = entries.filter((entry): entry is ArchiveOf<E> => entry.kind === 'archive').sort(newestFirst);
  // Nearly every object has nothing or one archive, and a write asks five times.
  if (entries.length <= 1 && all.length === entries.length) {
    const floor = all[0]?.durable ? all[0].version : '';
    const none = undefined;
    return { archives: all, tombstone: none, meta: none, lost: none, lostMeta: none, floor, obsolete: [] };
  }
  const sorted = entries.toSorted(newestFirst);
  const newest = (
    kind: RecordEntry['kind'],
    counts: (version: Version) => boolean,
  ): RecordOf<E> | undefined =>
    sorted.find((entry): entry is RecordOf<E> => entry.kind === kind && counts(entry.version));

  const committed = latest(all.filter(({ durable }) => durable).map(({ version }) => version));
  const tombstone = newest('ts', (version) => version >= committed);
  const floor = latest([committed, tombstone?.version]);
  const isLive = (version: Version): boolean => (tombstone ? version > floor : version >= floor);
  const isSpareTwin = (archive: ArchiveEntry): boolean => {
    const twins = all.filter((twin) => isSameArchive(twin, archive));
    return archive !== (twins.find(({ durable }) => durable) ?? twins[0]);
  };

  const archives = all.filter((archive) => isLive(archive.version) && !isSpareTwin(archive));
  const meta = newest('meta', (version) => version > floor);
  const lost = newest('lost', (version) => version > floor);
  const lostMeta = newest('lostmeta', (version) => version > latest([floor, meta?.version]));
  const kept = new Set<E | undefined>([...archives, tombstone, meta, lost, lostMeta]);
  const obsolete = sorted.filter((entry) => !kept.has(entry));
  return { archives, tombstone, meta, lost, lostMeta, floor, obsolete };
}

/** Whether `entry` would be obsolete as soon as it was stored beside `held`. */
export function isSuperseded(entry: ObjectEntry, held: readonly ObjectEntry[]): boolean {
  return contentsOf([entry, ...held]).obsolete.includes(entry);
}

export const EMPTY_HOLDING: Holding = { archives: [], tombstone: null, meta: null, lost: null };

export function holdingOf({ archives, tombstone, meta, lost }: Contents): Holding {
  return {
    archives: archives.map(({ version, index, durable }) => ({ version, index, durable })),
    tombstone: tombstone?.version ?? null,
    meta: meta?.version ?? null,
    lost: lost?.version ?? null,
  };
}

export function withoutVersion(holding: Holding, version: Version): Holding {
  return { ...holding, archives: holding.archives.filter((archive) => archive.version !== version) };
}

/** The latest version of anything held, committed or not. */
export function newestIn({ archives, tombstone, meta, lost }: Holding): Version {
  return latest([...archives.map((archive) => archive.version), tombstone, meta, lost]);
}

/** The latest version that any of the holdings knows to be committed, even if its archive has gone to quarantine. */
export function newestCommitIn(holdings: readonly Holding[]): Version {
  return latest(
    holdings.flatMap(({ archives, lost }) => [
      lost,
      ...archives.map((archive) => (archive.durable ? archive.version : null)),
    ]),
  );
}
