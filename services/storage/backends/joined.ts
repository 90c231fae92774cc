// Joins a device's two backends into one. New entries go to packs if they are small and packing is on, and to files
// otherwise. An object's entries are those of both, so "newest wins" settles an overwrite that changes the backend
// like any other: the old entry goes only once the new one is durable, and until then it is merely obsolete.
import type { z } from 'zod';
import {
  type ArchiveEntry,
  type ArchiveId,
  contentsOf,
  isSameArchive,
  type ObjectEntry,
  type OpenArchive,
  type RecordEntry,
} from '#archive';
import { type ObjectKey, type PartitionKey, type Tombstone, type Trailer, type Version } from '#protocol';
import {
  type ArchiveWriter,
  type BackendScanOptions,
  type NewRecord,
  type PackedTwin,
  type PackingBackend,
  type ScanCursor,
  type ScannedEntries,
  type ScannedObject,
  type ScanTroubles,
  type StorageBackend,
  unpackedIn,
} from '../backend.js';
import { inScanOrder } from './cursors.js';
import { BackendMoves } from './moves.js';
import { isPacked } from './packed/entries.js';
import type { PackedBackend } from './packed/index.js';

export interface Packing {
  /** Whether new entries of the policy may be packed. What is packed already is served in any case. */
  isOn(policy: number): boolean;
  archiveBytes: number;
}

/** Where an object has files too, the order of removals matters, and so they are all left to `remove`. */
const withinPacks = (
  held: readonly ObjectEntry[],
  replaced: readonly ObjectEntry[] = [],
): readonly ObjectEntry[] => (held.every(isPacked) ? replaced : []);

export class JoinedBackend implements PackingBackend {
  readonly #moves = new BackendMoves();

  constructor(
    private readonly files: StorageBackend,
    private readonly packed: PackedBackend,
    private readonly packing: Packing,
  ) {}

  /** Packed entries come first, so of two that are alike, the packed one counts and the file is obsolete. */
  async list(key: ObjectKey): Promise<ObjectEntry[]> {
    return (
      await this.#moves.atOneMoment(key, () => Promise.all([this.packed.list(key), this.files.list(key)]))
    ).flat();
  }

  stat(key: ObjectKey, entry: ObjectEntry): Promise<{ arrivedAt: number } | undefined> {
    return this.#holderOf(entry).stat(key, entry);
  }

  openArchive(key: ObjectKey, entry: ArchiveEntry): Promise<OpenArchive> {
    return this.#holderOf(entry).openArchive(key, entry);
  }

  readRecord<T>(key: ObjectKey, entry: RecordEntry, schema: z.ZodType<T>): Promise<T> {
    return this.#holderOf(entry).readRecord(key, entry, schema);
  }

  describe(key: ObjectKey, entry: ObjectEntry): string {
    return this.#holderOf(entry).describe(key, entry);
  }

  async partitions(troubles?: ScanTroubles, from?: ScanCursor): Promise<PartitionKey[]> {
    return inScanOrder([
      ...(await this.files.partitions(troubles)),
      ...(await this.packed.partitions(troubles, from)),
    ]);
  }

  async suffixes(partition: PartitionKey): Promise<string[]> {
    const both = [...(await this.files.suffixes(partition)), ...(await this.packed.suffixes(partition))];
    return [...new Set(both)].sort();
  }

  scan(partition: PartitionKey, options: BackendScanOptions = {}): AsyncGenerator<ScannedObject, void> {
    return this.#moves.withMoved(partition, options, this.#scanBoth(partition, options), (key) =>
      this.#scanned(this.packed.scanned(key, options), options),
    );
  }

  /** An archive waits in memory while it may still be small, and moves to a file as soon as it is known not to be. */
  beginWrite(key: ObjectKey): ArchiveWriter {
    const buffered = this.packed.beginWrite(key);
    let file = this.packing.isOn(key.policy) ? undefined : this.files.beginWrite(key);
    const writerFor = (length: number): ArchiveWriter => {
      if (file || length <= this.packing.archiveBytes) return file ?? buffered;
      file = this.files.beginWrite(key);
      // If one of these writes fails, so does `finish`.
      for (const { position, bytes } of buffered.pieces.splice(0))
        file.write(position, bytes).catch(() => undefined);
      return file;
    };
    return {
      write: (position, bytes) => writerFor(position + bytes.length).write(position, bytes),
      finish: (trailer, lastBytes) => writerFor(trailer.length).finish(trailer, lastBytes),
      // Beside other entries, a commit has more to do: see `commit`.
      publish: (held, id, mayCommit) =>
        !file && held.length === 0
          ? buffered.publish(held, id, mayCommit)
          : this.#publish(key, held, id, file ? this.files : this.packed, file ?? buffered),
      discard: () => (file ?? buffered).discard(),
    };
  }

  commit(
    key: ObjectKey,
    held: readonly ObjectEntry[],
    archive: ArchiveEntry,
    isJustPublished: boolean,
    replaced?: readonly ObjectEntry[],
  ): Promise<ObjectEntry[]> {
    const backend = this.#holderOf(archive);
    return this.#addTo(backend, key, held, (own) =>
      backend.commit(key, own, archive, isJustPublished, withinPacks(held, replaced)),
    );
  }

  addRecord(
    key: ObjectKey,
    held: readonly ObjectEntry[],
    record: NewRecord,
    replaced?: readonly ObjectEntry[],
  ): Promise<ObjectEntry[]> {
    const same = held.find(({ kind, version }) => kind === record.kind && version === record.content.version);
    const backend = same ? this.#holderOf(same) : this.#backendForRecords(key, held);
    return this.#addTo(backend, key, held, (own) =>
      backend.addRecord(key, own, record, withinPacks(held, replaced)),
    );
  }

  async addLossMarker(key: ObjectKey, kind: 'lost' | 'lostmeta', version: Version): Promise<void> {
    const backend = this.#backendForRecords(key, await this.list(key));
    await backend.addLossMarker(key, kind, version);
    // The entry that the marker stands in for may leave the other backend now.
    this.#moves.note(key);
  }

  async addTwins(
    key: ObjectKey,
    held: readonly ObjectEntry[],
    twins: readonly PackedTwin[],
  ): Promise<ObjectEntry[] | undefined> {
    const placesOf = (entries: readonly ObjectEntry[]): string =>
      entries.map((entry) => this.describe(key, entry)).join();
    if (placesOf(unpackedIn(contentsOf(held))) !== placesOf(twins.map(({ entry }) => entry)))
      return undefined;
    return this.#change(this.packed, held, () => this.packed.addTwins(key, twins));
  }

  async sync(key: ObjectKey): Promise<void> {
    await this.packed.sync();
    if ((await this.files.list(key)).length > 0) await this.files.sync(key);
  }

  async remove(
    key: ObjectKey,
    held: readonly ObjectEntry[],
    entries: readonly ObjectEntry[],
  ): Promise<ObjectEntry[]> {
    // With nothing to remove, it is the files that may have an empty folder to free.
    const runs: [StorageBackend, ObjectEntry[]][] = entries.length > 0 ? [] : [[this.files, []]];
    for (const entry of entries) {
      if (runs.at(-1)?.[0] !== this.#holderOf(entry)) runs.push([this.#holderOf(entry), []]);
      runs.at(-1)![1].push(entry);
    }
    if (held.some(isPacked) && !held.every(isPacked)) this.#moves.note(key);
    let left = [...held];
    for (const [backend, run] of runs)
      left = await this.#change(backend, left, (own) => backend.remove(key, own, run));
    return left;
  }

  quarantine(key: ObjectKey, entry: ObjectEntry, replacement?: Tombstone): Promise<string> {
    return this.#holderOf(entry).quarantine(key, entry, replacement);
  }

  saveChecksums(key: ObjectKey, archive: ArchiveEntry, trailer: Trailer): Promise<void> {
    return this.#holderOf(archive).saveChecksums(key, archive, trailer);
  }

  prunePartition(partition: PartitionKey): Promise<void> {
    return this.files.prunePartition(partition);
  }

  #holderOf(entry: ObjectEntry): StorageBackend {
    return isPacked(entry) ? this.packed : this.files;
  }

  /** The records of an object that has a folder stay in it, so that a large object is all in Swift's layout. */
  #backendForRecords(key: ObjectKey, held: readonly ObjectEntry[]): StorageBackend {
    return this.packing.isOn(key.policy) && held.every(isPacked) ? this.packed : this.files;
  }

  /** An archive replaces an uncommitted one of the same version and index, also in the other backend. */
  async #publish(
    key: ObjectKey,
    held: readonly ObjectEntry[],
    id: ArchiveId,
    backend: StorageBackend,
    writer: ArchiveWriter,
  ): Promise<ObjectEntry[]> {
    const after = await this.#change(backend, held, (own) => writer.publish(own, id));
    const replaced = after.filter(
      (entry) =>
        entry.kind === 'archive' &&
        !entry.durable &&
        isSameArchive(entry, id) &&
        this.#holderOf(entry) !== backend,
    );
    return replaced.length > 0 ? this.remove(key, after, replaced) : after;
  }

  /** Callers take all of the object's entries for durable afterwards, so the other backend's are synced too. */
  async #addTo(
    backend: StorageBackend,
    key: ObjectKey,
    held: readonly ObjectEntry[],
    add: (own: ObjectEntry[]) => Promise<ObjectEntry[]>,
  ): Promise<ObjectEntry[]> {
    const other = held.find((entry) => this.#holderOf(entry) !== backend);
    if (other) await this.#holderOf(other).sync(key);
    return this.#change(backend, held, add);
  }

  /** `work` is given one backend's share of `held`, and returns that share as it leaves it. */
  async #change(
    backend: StorageBackend,
    held: readonly ObjectEntry[],
    work: (own: ObjectEntry[]) => Promise<ObjectEntry[]>,
  ): Promise<ObjectEntry[]> {
    const own = await work(held.filter((entry) => this.#holderOf(entry) === backend));
    const others = held.filter((entry) => this.#holderOf(entry) !== backend);
    return backend === this.packed ? [...own, ...others] : [...others, ...own];
  }

  async *#scanBoth(
    partition: PartitionKey,
    options: BackendScanOptions,
  ): AsyncGenerator<ScannedObject, void> {
    const inPacks = this.packed.scan(partition, options);
    let packed = (await inPacks.next()).value;
    for await (const object of this.files.scan(partition, options)) {
      for (; packed && packed.cursor < object.cursor; packed = (await inPacks.next()).value)
        yield this.#scanned(packed, options);
      const twin = packed?.cursor === object.cursor ? packed : undefined;
      // An object that has only files now may be packed by the time that it is listed.
      yield this.#scanned(object, options, twin ?? this.packed.scanned(object.key, options));
      if (twin) packed = (await inPacks.next()).value;
    }
    for (; packed; packed = (await inPacks.next()).value) yield this.#scanned(packed, options);
  }

  /** The object as the scan of one backend or of both found it. */
  #scanned(object: ScannedObject, { troubles }: BackendScanOptions, twin?: ScannedObject): ScannedObject {
    const list = async (): Promise<ScannedEntries> => {
      const [own, packed] = await this.#moves.atOneMoment(object.key, () =>
        Promise.all([object.list(), twin?.list()]),
      );
      const entries = [...(packed?.entries ?? []), ...own.entries];
      // The object may have changed backend since the scan found it.
      if (entries.length === 0 && !own.isVacant && !troubles) entries.push(...(await this.list(object.key)));
      return { entries, isVacant: own.isVacant, resumeAt: packed?.resumeAt ?? own.resumeAt };
    };
    return { ...object, list };
  }
}
