import type { z } from 'zod';
import {
  type ArchiveFile,
  holdingOf,
  type MarkFile,
  MAX_SEALED_BYTES,
  objectFolder,
  type ObjectFile,
  OpenArchive,
  unseal,
} from '#archive';
import {
  type ActorContext,
  isFault,
  MetaRecord,
  type ObjectKey,
  type ObjectName,
  type ReplyOf,
  type RequestOf,
  StoreError,
  Tombstone,
} from '#protocol';
import { type Cancel, errorCode, readFile } from '#runtime';
import { Leases } from './leases.js';
import type { ArchiveId, Shelf } from './shelf.js';

type Look = ReplyOf<'object.look'>;

const MAX_LOOKS = 6;
const MAX_EAGER_BYTES = 2 ** 20;
const VERIFYING_AFTER_MS = 2000;
const NO_BYTES = new Uint8Array(0);

/** Reads one device's files, verifies them, and sends the damaged ones to quarantine. */
export class ArchiveReader {
  readonly leases: Leases;
  /** Swift's archives that are being read whole, by path. */
  readonly #measuring = new Map<string, Promise<Uint8Array>>();

  constructor(
    private readonly context: ActorContext,
    private readonly shelf: Shelf,
  ) {
    this.leases = new Leases(context.clock);
  }

  look(request: RequestOf<'object.look'>): Promise<Look> {
    return this.#despiteChanges(() => this.#look(request), 'corrupt');
  }

  async read({
    key,
    version,
    index,
    segment,
    lease,
  }: RequestOf<'archive.read'>): Promise<ReplyOf<'archive.read'>> {
    const leased = lease === undefined ? undefined : this.leases.find(lease, { version, index });
    const archive = leased?.hold() ?? (await this.#despiteChanges(() => this.#find(key, { version, index })));
    try {
      if (lease !== undefined) this.leases.add(lease, archive);
      if (!archive.hasChecksums) await this.#briefly(this.#addChecksums(key, archive));
      return await this.readSegment(key, archive, segment);
    } finally {
      archive.release();
    }
  }

  openArchive(key: ObjectKey, file: ArchiveFile): Promise<OpenArchive> {
    const open = (): Promise<OpenArchive> => this.#open(key, file);
    return this.#verified(key, file, null, open, async () => (await open()).release());
  }

  async readSegment(key: ObjectKey, archive: OpenArchive, segment: number): Promise<ReplyOf<'archive.read'>> {
    if (!archive.hasChecksums) await this.#addChecksums(key, archive);
    const readAfresh = async (): Promise<void> => {
      const again = await this.#open(key, archive.file);
      await again.read(segment).finally(() => again.release());
    };
    return this.#verified(
      key,
      archive.file,
      archive.trailer.object.name,
      () => archive.read(segment),
      readAfresh,
    );
  }

  readMeta(key: ObjectKey, file: MarkFile): Promise<MetaRecord> {
    return this.#readRecord(key, file, MetaRecord);
  }

  readTombstone(key: ObjectKey, file: MarkFile): Promise<Tombstone> {
    return this.#readRecord(key, file, Tombstone);
  }

  #readRecord<T extends Tombstone>(key: ObjectKey, file: MarkFile, schema: z.ZodType<T>): Promise<T> {
    const read = async (): Promise<T> => {
      const load = (name: string): Promise<Buffer> =>
        readFile(this.shelf.localDevice.disk, `${objectFolder(key)}/${name}`, MAX_SEALED_BYTES);
      const own = await load(file.name);
      const record = unseal(own.length === 0 && file.sidecar ? await load(file.sidecar) : own, schema);
      if (record.version !== file.version)
        throw new StoreError('corrupt', 'the file has the name of another version');
      if (record.name) this.#expectPlace(key, record.name);
      return record;
    };
    return this.#verified(key, file, null, read, read);
  }

  /** No byte of one of Swift's archives is given out before all of it has matched its MD5. That happens once. */
  async #addChecksums(key: ObjectKey, archive: OpenArchive): Promise<void> {
    const { file, trailer } = archive;
    const path = `${objectFolder(key)}/${file.sidecar}`;
    const measureAfresh = async (): Promise<void> => {
      const again = await this.#open(key, file);
      await again.read(0).finally(() => again.release());
    };
    const measure = async (): Promise<Uint8Array> => {
      archive.hold();
      const checksums = await this.#verified(
        key,
        file,
        trailer.object.name,
        () => archive.measure(),
        measureAfresh,
      ).finally(() => archive.release());
      // A full disk must still be readable.
      await this.shelf
        .replaceSidecar(key, file.sidecar!, { trailer: { ...trailer, checksums }, md5: null })
        .catch(() => undefined);
      return checksums;
    };
    const measuring = this.#measuring.get(path) ?? measure().finally(() => this.#measuring.delete(path));
    this.#measuring.set(path, measuring);
    archive.trust(await measuring);
  }

  /** A large archive takes longer than a caller waits, so the work goes on while it asks again. */
  #briefly(work: Promise<void>): Promise<void> {
    let cancel: Cancel;
    return new Promise<void>((resolve, reject) => {
      const late = (): void => reject(new StoreError('verifying', this.shelf.localDevice.id));
      cancel = this.context.clock.after(VERIFYING_AFTER_MS, late);
      work.then(resolve, reject);
    }).finally(() => cancel());
  }

  async #look({ key, lease, eager, eagerBytes = MAX_EAGER_BYTES }: RequestOf<'object.look'>): Promise<Look> {
    const contents = await this.shelf.contents(key);
    const look: Look = {
      holding: holdingOf(contents),
      vouches: this.shelf.vouchesFor(contents),
      records: [],
      meta: contents.meta ? await this.readMeta(key, contents.meta) : null,
      leased: false,
      included: null,
      bytes: NO_BYTES,
    };
    const likeliest = contents.archives.find((file) => file.durable) ?? contents.archives[0];
    for (const file of contents.archives) {
      const archive = await this.openArchive(key, file);
      try {
        const { object, scheme, segmentSize, length } = archive.trailer;
        if (look.records.at(-1)?.object.version !== file.version)
          look.records.push({ object, scheme, segmentSize });
        if (
          eager &&
          file === likeliest &&
          archive.segments === 1 &&
          length <= Math.min(eagerBytes, MAX_EAGER_BYTES)
        ) {
          const { bytes, checksum } = await this.readSegment(key, archive, 0);
          look.included = { version: file.version, index: file.index, checksum };
          look.bytes = bytes;
        } else if (lease !== undefined && length > 0 && this.leases.add(lease, archive)) look.leased = true;
      } finally {
        archive.release();
      }
    }
    return look;
  }

  async #find(key: ObjectKey, { version, index }: ArchiveId): Promise<OpenArchive> {
    const { archives } = await this.shelf.contents(key);
    const file = archives.find((held) => held.version === version && held.index === index);
    if (!file) throw new StoreError('gone', `${version} on ${this.shelf.localDevice.id}`);
    return this.openArchive(key, file);
  }

  async #open(key: ObjectKey, file: ArchiveFile): Promise<OpenArchive> {
    const archive = await OpenArchive.open(this.shelf.localDevice.disk, objectFolder(key), file);
    try {
      this.#expectPlace(key, archive.trailer.object.name);
    } catch (error) {
      archive.release();
      throw error;
    }
    return archive;
  }

  #expectPlace(key: ObjectKey, { account, container, object }: ObjectName): void {
    if (this.context.topology.current.hash(account, container, object) !== key.hash) {
      throw new StoreError('corrupt', 'the file belongs to another object');
    }
  }

  /** Reads take no lock, so a listed file may be renamed or removed before it is opened. */
  async #despiteChanges<T>(work: () => Promise<T>, ...alsoAfter: 'corrupt'[]): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await work();
      } catch (error) {
        const changed = errorCode(error) === 'ENOENT' || alsoAfter.some((code) => isFault(error, code));
        if (!changed || attempt === MAX_LOOKS) throw error;
      }
    }
  }

  /** A file goes to quarantine only if it fails twice: one bad read may be the cable's or the memory's fault. */
  async #verified<T>(
    key: ObjectKey,
    file: ObjectFile,
    name: ObjectName | null,
    read: () => Promise<T>,
    readAgain: () => Promise<unknown>,
  ): Promise<T> {
    try {
      return await read();
    } catch (error) {
      if (!isFault(error, 'corrupt')) throw error;
      const stillDamaged = (): Promise<boolean> =>
        readAgain().then(
          () => false,
          (again: unknown) => isFault(again, 'corrupt'),
        );
      await this.shelf.quarantine(key, file, { reason: error.message, name, stillDamaged });
      throw error;
    }
  }
}
