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
import { errorCode, readFile } from '#runtime';
import { Leases } from './leases.js';
import type { ArchiveId, Shelf } from './shelf.js';

type Look = ReplyOf<'object.look'>;

const MAX_LOOKS = 6;
const MAX_EAGER_BYTES = 2 ** 20;
const NO_BYTES = new Uint8Array(0);

/** Reads one device's files, verifies them, and sends the damaged ones to quarantine. */
export class Reader {
  readonly leases: Leases;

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
      return await this.readSegment(key, archive, segment);
    } finally {
      archive.release();
    }
  }

  openArchive(key: ObjectKey, file: ArchiveFile): Promise<OpenArchive> {
    const open = (): Promise<OpenArchive> => this.#open(key, file);
    return this.#verified(key, file, null, open, async () => (await open()).release());
  }

  readSegment(key: ObjectKey, archive: OpenArchive, segment: number): Promise<ReplyOf<'archive.read'>> {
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
      const path = `${objectFolder(key)}/${file.name}`;
      const record = unseal(await readFile(this.shelf.volume.disk, path, MAX_SEALED_BYTES), schema);
      if (record.version !== file.version)
        throw new StoreError('corrupt', 'the file has the name of another version');
      if (record.name) this.#expectPlace(key, record.name);
      return record;
    };
    return this.#verified(key, file, null, read, read);
  }

  async #look({ key, lease, eager }: RequestOf<'object.look'>): Promise<Look> {
    const contents = await this.shelf.contents(key);
    const look: Look = {
      holding: holdingOf(contents),
      vouches: this.shelf.volume.state === 'up',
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
        if (eager && file === likeliest && archive.segments === 1 && length <= MAX_EAGER_BYTES) {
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
    if (!file) throw new StoreError('gone', `${version} on ${this.shelf.volume.id}`);
    return this.openArchive(key, file);
  }

  async #open(key: ObjectKey, file: ArchiveFile): Promise<OpenArchive> {
    const archive = await OpenArchive.open(this.shelf.volume.disk, objectFolder(key), file);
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
