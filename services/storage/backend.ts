// What a storage backend does for one device: it keeps the entries of objects, and decides nothing. Which version
// wins, who may write, and when an entry may go are settled above it, in device-objects.ts, once for all backends.
//
// - Entries and cursors are opaque beyond their declared fields, and go back only to the backend that gave them.
// - Changes to one object come one at a time, and `held` is what the object had just before. Reads come at any time.
// - Damage is the fault `corrupt`. An entry that has gone or changed since it was listed has the code `ENOENT`.
// - "Durable" means that it survives a power cut.
import type { z } from 'zod';
import type { ArchiveEntry, ArchiveId, Contents, ObjectEntry, OpenArchive, RecordEntry } from '#archive';
import type { MetaRecord, ObjectKey, PartitionKey, Tombstone, Trailer, Version } from '#protocol';
import { errorCode } from '#runtime';

export interface BackendReader {
  /** Every entry of the object, obsolete ones too. `contentsOf` tells which of them count. */
  list(key: ObjectKey): Promise<ObjectEntry[]>;
  /** Undefined if the entry has gone. `arrivedAt` is when the device stored it, in milliseconds since 1970. */
  stat(key: ObjectKey, entry: ObjectEntry): Promise<{ arrivedAt: number } | undefined>;
  /** An open archive stays readable when its entry is committed or removed. */
  openArchive(key: ObjectKey, entry: ArchiveEntry): Promise<OpenArchive>;
  /** Reads metadata or a tombstone. */
  readRecord<T>(key: ObjectKey, entry: RecordEntry, schema: z.ZodType<T>): Promise<T>;
  /** Tells people where the entry is. No two entries of a device have the same description. */
  describe(key: ObjectKey, entry: ObjectEntry): string;

  /** The partitions that may hold objects, in the order of a pass over the device. `from` is how far that has come. */
  partitions(troubles?: ScanTroubles, from?: ScanCursor): Promise<PartitionKey[]>;
  /** The hash suffixes under which the partition may hold objects. */
  suffixes(partition: PartitionKey): Promise<string[]>;
  /** The partition's objects, always in the same order. Repair and audit both read a device through this. */
  scan(partition: PartitionKey, options?: BackendScanOptions): AsyncIterable<ScannedObject>;
}

/** Reads packed objects in bulk. Small archives cost far more to find and open one by one than to read. */
export interface PackReader {
  /** Whether a scan from this cursor has yet to finish the partition. */
  isAhead(partition: PartitionKey, from: ScanCursor): boolean;
  /** A scan from this cursor begins with the object. */
  cursorOf(key: ObjectKey): ScanCursor;
  /** Whether the device has packs, and surely no file of the partition. */
  isAllPacked(partition: PartitionKey): Promise<boolean>;
  /** The partition's packed objects in the order of `scan`, many at a time. `suffixes` and `prune` do not apply. */
  scanPacks(partition: PartitionKey, options?: BackendScanOptions): AsyncIterable<PackedObject[]>;
  /** The object's packed entries. A file may have made some of them obsolete. */
  listPacked(key: ObjectKey): Promise<ObjectEntry[]>;
  /** For each key, the object's one packed entry, if that is a committed archive and its bytes can be read. */
  readPacked(keys: readonly ObjectKey[]): Promise<(PackedArchive | undefined)[]>;
}

export interface PackedObject {
  key: ObjectKey;
  entries: ObjectEntry[];
}

export interface PackedArchive extends ArchiveId {
  /** The fragments and the trailer, unverified. Nobody may change them. */
  stored: Buffer;
}

/**
 * A method that is given `held` returns the entries that the object has afterwards. `replaced` are those of `held` that
 * the change makes obsolete: a backend may remove them too, if it can do both in one atomic step.
 */
export interface StorageBackend extends BackendReader {
  beginWrite(key: ObjectKey): ArchiveWriter;
  /**
   * Durably marks an uncommitted archive as committed. `isJustPublished` says that this process published the archive,
   * so that only the commit is left to sync.
   */
  commit(
    key: ObjectKey,
    held: readonly ObjectEntry[],
    archive: ArchiveEntry,
    isJustPublished: boolean,
    replaced?: readonly ObjectEntry[],
  ): Promise<ObjectEntry[]>;
  /** Durably adds metadata or a tombstone, even on a full disk. Adding the same one again changes nothing. */
  addRecord(
    key: ObjectKey,
    held: readonly ObjectEntry[],
    record: NewRecord,
    replaced?: readonly ObjectEntry[],
  ): Promise<ObjectEntry[]>;
  /** Durably adds a loss marker. */
  addLossMarker(key: ObjectKey, kind: 'lost' | 'lostmeta', version: Version): Promise<void>;
  /** Makes the object's entries durable, including those of a process that crashed before it had done so. */
  sync(key: ObjectKey): Promise<void>;
  /** Removes entries in the order given, and frees the object's place if none is left. It need not be durable. */
  remove(
    key: ObjectKey,
    held: readonly ObjectEntry[],
    entries: readonly ObjectEntry[],
  ): Promise<ObjectEntry[]>;
  /**
   * Takes an entry out of the object, keeps its bytes for an operator, and describes where. A tombstone's `replacement`
   * takes its place atomically.
   */
  quarantine(key: ObjectKey, entry: ObjectEntry, replacement?: Tombstone): Promise<string>;
  /** Keeps the checksums that were computed for an archive that had none. It need not be durable. */
  saveChecksums(key: ObjectKey, archive: ArchiveEntry, trailer: Trailer): Promise<void>;
  /** Frees the partition's place if it holds nothing. */
  prunePartition(partition: PartitionKey): Promise<void>;
}

/** An archive that is being written. Nothing of it shows in the object until it is published. */
export interface ArchiveWriter {
  /** Writes may come in any order, and several at once. */
  write(position: number, bytes: Uint8Array): Promise<void>;
  /** Adds the archive's last bytes, which may be none, and its trailer. It fails if any write has failed. */
  finish(trailer: Trailer, lastBytes: Uint8Array): Promise<void>;
  /**
   * Durably makes the finished archive an uncommitted entry of the object. With `mayCommit`, a backend may commit it
   * too, if it can do both in one atomic step.
   */
  publish(held: readonly ObjectEntry[], id: ArchiveId, mayCommit?: boolean): Promise<ObjectEntry[]>;
  /** Drops whatever has not been published. It never fails. */
  discard(): Promise<void>;
}

/** A backend that can move an object's entries from files into packs. */
export interface PackingBackend extends StorageBackend {
  /**
   * Durably adds the twins, all or none, which makes their files obsolete. It adds nothing and gives undefined unless
   * there is a twin for exactly the files that count.
   */
  addTwins(
    key: ObjectKey,
    held: readonly ObjectEntry[],
    twins: readonly PackedTwin[],
  ): Promise<ObjectEntry[] | undefined>;
}

/** What an entry that is a file will be in a pack. It keeps its time of arrival, by which it is reclaimed. */
export interface PackedTwin {
  entry: ObjectEntry;
  bytes: Buffer;
  arrivedAt: number;
}

export type NewRecord = { kind: 'meta'; content: MetaRecord } | { kind: 'ts'; content: Tombstone };

/** A place in a pass over a device. It stays valid across restarts and releases, and `''` is the start. */
export type ScanCursor = string;

/** What a scan has passed by. The backend adds to these counts. */
export interface ScanTroubles {
  /** Things that do not belong where they are. */
  odd: number;
  unreadable: number;
}

export interface BackendScanOptions {
  /** Skips what lies before the cursor, which may be the whole partition. */
  from?: ScanCursor;
  /** Scans only the objects whose hash ends in one of these. */
  suffixes?: ReadonlySet<string>;
  /** Says that the caller will read every entry, so that a backend may read ahead. */
  readsAll?: boolean;
  /** With these counts, the scan passes by what it cannot read. Without them it fails, so that it never omits an object. */
  troubles?: ScanTroubles;
  /** Frees the places that the scan finds empty. */
  prune?: boolean;
}

export interface ScannedObject {
  key: ObjectKey;
  /** A scan from this cursor begins with this object. */
  cursor: ScanCursor;
  /** Like `cursor`, and that scan gives the archive and the segment back as `resumeAt`. */
  cursorWithin(archive: ArchiveEntry, segment: number): ScanCursor;
  list(): Promise<ScannedEntries>;
}

export interface ScannedEntries {
  entries: ObjectEntry[];
  /** The object has a place with nothing in it, as a crash may leave. `remove` frees that place. */
  isVacant: boolean;
  /** Where in one of `entries` an earlier scan stopped. */
  resumeAt?: { entry: ObjectEntry; segment: number };
}

/**
 * The room that the entries take, if there are any and all lie in shared files, where they are cheap to handle in
 * batches. A backend gives such an entry the field `packedBytes`.
 */
export function packedBytesOf(
  entries: readonly (ObjectEntry & { packedBytes?: number })[],
): number | undefined {
  if (entries.length === 0 || entries.some(({ packedBytes }) => packedBytes === undefined)) return undefined;
  return entries.reduce((sum, { packedBytes = 0 }) => sum + packedBytes, 0);
}

/** The entries that count and are not packed. */
export function unpackedIn({ archives, tombstone, meta, lost, lostMeta }: Contents): ObjectEntry[] {
  return [...archives, tombstone, meta, lost, lostMeta].flatMap((entry) =>
    entry && packedBytesOf([entry]) === undefined ? [entry] : [],
  );
}

export function isEntryGone(error: unknown): boolean {
  return errorCode(error) === 'ENOENT';
}

/** A string that identifies an object on one device, for maps and locks. */
export function objectIdOf({ policy, partition, hash }: ObjectKey): string {
  return `${policy}:${partition}:${hash}`;
}
