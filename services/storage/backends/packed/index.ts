// The backend that keeps many small entries in shared files. An entry has the content and the checksums of the file that
// it would be in Swift's layout. This file deals in objects; pack-store.ts keeps their rows.
import assert from 'node:assert';
import type { z } from 'zod';
import {
  type ArchiveEntry,
  type ArchiveId,
  deadlineOf,
  decodeRecord,
  encodePackedTrailer,
  encodeRecord,
  objectFolder,
  OpenArchive,
  partitionFolder,
  type RecordEntry,
} from '#archive';
import {
  messageOf,
  type ObjectKey,
  type PartitionKey,
  type Tombstone,
  type Trailer,
  type Version,
} from '#protocol';
import { writeFile } from '#runtime';
import {
  type ArchiveWriter,
  type BackendScanOptions,
  isEntryGone,
  type NewRecord,
  type PackedArchive,
  type PackedObject,
  type PackedTwin,
  type ScanCursor,
  type ScannedObject,
  type ScanTroubles,
  type StorageBackend,
} from '../../backend.js';
import { isMediaError } from '../../media-errors.js';
import { cursorWithin, inScanOrder, isAhead, resumePoint } from '../cursors.js';
import { makeQuarantineFolder } from '../quarantine.js';
import { entryOf, identityOf, isRowOf, type PackedEntry, reminderRow, removalsOf } from './entries.js';
import { groupOfPartition, idOfObject, OBJECT_IDS, objectOfId, partitionOfId, suffixOfId } from './ids.js';
import type { MountedPacks } from './mounted-packs.js';
import { ignoreFault, type PackHost } from './pack-folder.js';
import { idsWith, type Pack } from './pack-names.js';
import { type Identity, isSameEntry, NO_BYTES, type Row, rowFor } from './rows.js';

/** An archive that waits in memory. It costs the disk nothing until it is published. */
export class BufferedArchive implements ArchiveWriter {
  pieces: { position: number; bytes: Buffer }[] = [];
  #whole: { bytes: Buffer; trailer: Trailer } | undefined;

  constructor(
    private readonly add: (
      id: ArchiveId,
      bytes: Buffer,
      trailer: Trailer,
      durable: boolean,
    ) => Promise<PackedEntry[]>,
  ) {}

  /** The bytes are copied, because their buffer is used again once this has returned. */
  async write(position: number, bytes: Uint8Array): Promise<void> {
    this.pieces.push({ position, bytes: Buffer.from(bytes) });
  }

  async finish(trailer: Trailer, lastBytes: Uint8Array): Promise<void> {
    const earlier = this.pieces.sort((a, b) => a.position - b.position).map(({ bytes }) => bytes);
    const record = encodePackedTrailer(trailer);
    this.#whole = { bytes: Buffer.concat([...earlier, lastBytes, record]), trailer };
    this.pieces = [];
    assert(this.#whole.bytes.length === trailer.length + record.length, 'Each byte was written once.');
  }

  publish(_: unknown, id: ArchiveId, mayCommit = false): Promise<PackedEntry[]> {
    assert(this.#whole, 'Only a finished archive is published.');
    return this.add(id, this.#whole.bytes, this.#whole.trailer, mayCommit);
  }

  async discard(): Promise<void> {
    this.pieces = [];
  }
}

export class PackedBackend implements StorageBackend {
  /** The packs that the scrub has taken from the disk and not from the cache. Its order of partitions comes back to some. */
  #scrubbed = new WeakSet<Pack>();
  /** The number of the pack that was last read ahead. An append does not change that. */
  #readAhead = 0;

  constructor(
    private readonly host: Pick<PackHost, 'runtime' | 'localDevice'>,
    private readonly packs: MountedPacks,
  ) {}

  async list(key: ObjectKey): Promise<PackedEntry[]> {
    return (await this.#rows(key)).map(entryOf);
  }

  async stat(key: ObjectKey, entry: PackedEntry): Promise<{ arrivedAt: number } | undefined> {
    const row = (await this.#rows(key)).find((held) => isRowOf(entry, held));
    return row && { arrivedAt: row.arrivedAt };
  }

  async openArchive(key: ObjectKey, entry: PackedEntry & ArchiveEntry): Promise<OpenArchive> {
    const bytes = await this.#read(key, entry);
    return OpenArchive.open(entry, {
      size: bytes.length,
      read: async (position, length) => Buffer.from(bytes.subarray(position, position + length)),
      close: async () => undefined,
    });
  }

  async readRecord<T>(key: ObjectKey, entry: PackedEntry & RecordEntry, schema: z.ZodType<T>): Promise<T> {
    return decodeRecord(await this.#read(key, entry), schema);
  }

  describe(key: ObjectKey, { name }: PackedEntry): string {
    return `${objectFolder(key)}/${name} (packed)`;
  }

  async partitions(troubles?: ScanTroubles, from: ScanCursor = ''): Promise<PartitionKey[]> {
    // Each step of a scrub begins here. One that goes on within a pack need not read its index again.
    if (troubles && from === '') this.#scrubbed = new WeakSet();
    const passBy = troubles && ((error: unknown): void => this.#passBy(error, troubles));
    const store = await this.packs.store().catch((error: unknown) => this.#passBy(error, troubles));
    const groups = await store?.groups(idsWith(OBJECT_IDS), passBy);
    return inScanOrder([...(groups ?? [])].map(partitionOfId));
  }

  async suffixes(partition: PartitionKey): Promise<string[]> {
    const suffixes = new Set<string>();
    for await (const ids of (await this.packs.store())?.ids(idsWith(groupOfPartition(partition))) ?? [])
      for (const id of ids) suffixes.add(suffixOfId(id));
    return [...suffixes];
  }

  async *scan(
    partition: PartitionKey,
    options: BackendScanOptions = {},
  ): AsyncGenerator<ScannedObject, void> {
    for (const suffix of options.suffixes ? [...options.suffixes].sort() : [''])
      for await (const objects of this.scanMany(partition, options, suffix))
        for (const { key } of objects) yield this.scanned(key, options);
  }

  /** The objects under the suffix, or all of the partition, a pack's worth at a time. */
  async *scanMany(
    partition: PartitionKey,
    { from = '', troubles, readsAll }: BackendScanOptions = {},
    suffix = '',
  ): AsyncGenerator<PackedObject[], void> {
    const root = partitionFolder(partition);
    if (!isAhead(root, from)) return;
    const store = await this.packs.store().catch((error: unknown) => this.#passBy(error, troubles));
    if (!store) return;
    const group = groupOfPartition(partition);
    const resumed = from.startsWith(`${root}/`) ? group + from.split('/')[2]! : '';
    const scrub = troubles && {
      onPack: async (pack: Pack): Promise<void> => {
        if (!this.#scrubbed.has(pack)) store.uncache(pack);
        this.#scrubbed.add(pack);
        if (readsAll && pack.number !== this.#readAhead) await store.readAhead(pack);
        if (readsAll) this.#readAhead = pack.number;
      },
      onFault: (error: unknown): void => this.#passBy(error, troubles),
    };
    const { start, end } = idsWith(group + suffix);
    for await (const found of store.entries({ start: resumed > start ? resumed : start, end }, scrub)) {
      const objects = found.map(([id, rows]) => ({ key: objectOfId(id), entries: rows.map(entryOf) }));
      yield resumed ? objects.filter(({ key }) => isAhead(objectFolder(key), from)) : objects;
    }
  }

  async readMany(keys: readonly ObjectKey[]): Promise<(PackedArchive | undefined)[]> {
    const ids = keys.map(idOfObject);
    const found = await (await this.packs.store().catch(ignoreFault))?.readSole(ids);
    return ids.map((id) => {
      const { row, bytes } = found?.get(id) ?? {};
      if (!bytes || row?.kind !== 'archive' || !row.durable) return undefined;
      return { version: row.version, index: row.index, stored: bytes };
    });
  }

  /** The object as a scan with these options gives it. It may have no entries. */
  scanned(key: ObjectKey, { from = '', troubles }: BackendScanOptions): ScannedObject {
    return {
      key,
      cursor: objectFolder(key),
      cursorWithin: (archive, segment) => cursorWithin(key, (archive as PackedEntry).name, segment),
      list: async () => {
        const entries = (await this.list(key).catch((error: unknown) => this.#passBy(error, troubles))) ?? [];
        return { entries, isVacant: false, resumeAt: resumePoint(key, entries, from) };
      },
    };
  }

  /** An archive that expires brings its reminder along, which would otherwise take a sync of its own. */
  beginWrite(key: ObjectKey): BufferedArchive {
    return new BufferedArchive(({ version, index }, bytes, { object }, durable) => {
      const at = deadlineOf(object.headers);
      const reminders = at === undefined ? [] : [reminderRow('put', at, key)];
      return this.#change(
        key,
        [{ ...this.#put(key, { kind: 'archive', version, index }, bytes), durable }, ...reminders],
        false,
      );
    });
  }

  commit(
    key: ObjectKey,
    _held: unknown,
    archive: PackedEntry & ArchiveEntry,
    _isJustPublished: boolean,
    replaced: readonly PackedEntry[] = [],
  ): Promise<PackedEntry[]> {
    return this.#change(key, [rowFor('commit', idOfObject(key), archive), ...removalsOf(key, replaced)]);
  }

  async addRecord(
    key: ObjectKey,
    held: readonly PackedEntry[],
    record: NewRecord,
    replaced: readonly PackedEntry[] = [],
  ): Promise<PackedEntry[]> {
    const identity = { kind: record.kind, version: record.content.version, index: null };
    if (!held.some((entry) => isSameEntry(identity, identityOf(entry))))
      return this.#change(key, [
        this.#put(key, identity, encodeRecord(record.content)),
        ...removalsOf(key, replaced),
      ]);
    await this.sync();
    return [...held];
  }

  async addLossMarker(key: ObjectKey, kind: 'lost' | 'lostmeta', version: Version): Promise<void> {
    await this.#change(key, [this.#put(key, { kind, version, index: null }, NO_BYTES)]);
  }

  /** Each twin comes committed, in one row, so that a crash never leaves an uncommitted one. */
  async addTwins(key: ObjectKey, twins: readonly PackedTwin[]): Promise<PackedEntry[]> {
    const rows = twins.map(({ entry, bytes, arrivedAt }) => ({
      ...rowFor('put', idOfObject(key), identityOf(entry), {
        bytes,
        // A file may be dated before 1970, which a row cannot say.
        arrivedAt: Math.max(0, Math.floor(arrivedAt)),
      }),
      durable: entry.kind === 'archive' && entry.durable,
    }));
    if (rows.length > 0) return this.#change(key, rows, false);
    await this.sync();
    return this.list(key);
  }

  async sync(): Promise<void> {
    await (await this.packs.store())?.sync();
  }

  async remove(
    key: ObjectKey,
    held: readonly PackedEntry[],
    entries: readonly PackedEntry[],
  ): Promise<PackedEntry[]> {
    return entries.length > 0 ? this.#change(key, removalsOf(key, entries)) : [...held];
  }

  async quarantine(key: ObjectKey, entry: PackedEntry, replacement?: Tombstone): Promise<string> {
    const { runtime, localDevice } = this.host;
    // The entry may be intact and have no sibling left, so a passing error or a power cut must not cost its bytes.
    const remains = await this.#read(key, entry).catch((error: unknown) => {
      if (!isMediaError(error) && !isEntryGone(error)) throw error;
    });
    const folder = await makeQuarantineFolder(localDevice.disk, runtime.random, key);
    const path = `${folder}/${entry.name}`;
    await writeFile(localDevice.disk, path, remains ? [remains] : []);
    const steps = folder.split('/');
    for (let depth = steps.length; depth >= 0; depth--)
      await localDevice.disk.syncFolder(steps.slice(0, depth).join('/'));
    const identity = identityOf(entry);
    await this.#change(key, [
      replacement
        ? this.#put(key, identity, encodeRecord(replacement))
        : rowFor('remove', idOfObject(key), identity),
    ]);
    return path;
  }

  /** Every packed archive has had its checksums from the start. */
  async saveChecksums(): Promise<void> {}

  /** A partition has no place of its own in packs. */
  async prunePartition(): Promise<void> {}

  async #rows(key: ObjectKey): Promise<readonly Row[]> {
    return (await this.packs.store())?.find(idOfObject(key)) ?? [];
  }

  async #read(key: ObjectKey, entry: PackedEntry): Promise<Buffer> {
    const bytes = await (await this.packs.store())?.read(idOfObject(key), (row) => isRowOf(entry, row));
    if (!bytes) throw Object.assign(new Error(`ENOENT: ${this.describe(key, entry)}`), { code: 'ENOENT' });
    return bytes;
  }

  #put(key: ObjectKey, identity: Identity, bytes: Buffer): Row {
    return rowFor('put', idOfObject(key), identity, {
      bytes,
      arrivedAt: Math.floor(this.host.runtime.clock.now()),
    });
  }

  async #change(key: ObjectKey, rows: readonly Row[], usesReserve = true): Promise<PackedEntry[]> {
    await (await this.packs.storeToWrite()).apply(rows, { usesReserve });
    return this.list(key);
  }

  /** Without counts to put it in, a fault is no reason to leave anything out. */
  #passBy(error: unknown, troubles: ScanTroubles | undefined): undefined {
    if (!troubles) throw error;
    ignoreFault(error);
    troubles.unreadable++;
    this.host.runtime.log.warn(
      { device: this.host.localDevice.id, reason: messageOf(error) },
      'passed a pack by',
    );
    return undefined;
  }
}
