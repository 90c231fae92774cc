// Reads one device's objects. All that it gives out has been verified, and what fails verification twice goes to
// quarantine. Reads take no lock.
import type { z } from 'zod';
import {
  type ArchiveEntry,
  type ArchiveId,
  type Contents,
  holdingOf,
  isSameArchive,
  type LocalDevice,
  type ObjectEntry,
  type OpenArchive,
  type RecordEntry,
} from '#archive';
import {
  type ActorContext,
  type Holding,
  isFault,
  MetaRecord,
  type ObjectKey,
  type ObjectName,
  type ReplyOf,
  type RequestOf,
  StoreError,
  Tombstone,
} from '#protocol';
import { within } from '#runtime';
import { type BackendReader, isEntryGone, objectIdOf, packedBytesOf } from './backend.js';
import type { DeviceObjects } from './device-objects.js';
import { Leases } from './leases.js';

type LookUpReply = ReplyOf<'object.look'>;

const MAX_ATTEMPTS = 6;
const MAX_EAGER_BYTES = 2 ** 20;
const VERIFYING_AFTER_MS = 2000;
const NO_BYTES = new Uint8Array(0);

export class ArchiveReader {
  readonly leases: Leases;
  /** The checksums that are being computed for adopted archives, so that each is read only once. */
  readonly #computing = new Map<string, Promise<Uint8Array>>();

  constructor(
    private readonly context: ActorContext,
    private readonly localDevice: LocalDevice,
    private readonly backend: BackendReader,
    private readonly objects: DeviceObjects,
  ) {
    this.leases = new Leases(context.clock);
  }

  /** What the device holds of an object, and whether it can still tell of every write to it that it accepted. */
  async holding(key: ObjectKey): Promise<{ holding: Holding; vouches: boolean }> {
    return this.#summarize(await this.objects.contents(key));
  }

  /** Like `holding`, and tells an operator which of the archives are packed. */
  async list(key: ObjectKey): Promise<ReplyOf<'object.list'>> {
    const contents = await this.objects.contents(key);
    const report = this.#summarize(contents);
    const packed = report.holding.archives.filter(
      (_, at) => packedBytesOf([contents.archives[at]!]) !== undefined,
    );
    return packed.length > 0 ? { ...report, packed } : report;
  }

  /** Like `holding`, with the object's records, and with a small archive's bytes or a lease on larger ones. */
  lookUp(request: RequestOf<'object.look'>): Promise<LookUpReply> {
    // A damaged entry has gone to quarantine by the next attempt, which then reports what is left.
    return this.#retryingOn(
      (error) => isEntryGone(error) || isFault(error, 'corrupt'),
      () => this.#lookUp(request),
    );
  }

  async read(request: RequestOf<'archive.read'>): Promise<ReplyOf<'archive.read'>> {
    const { key, segment, lease } = request;
    const leased = lease === undefined ? undefined : this.leases.find(lease, request);
    const archive = leased?.hold() ?? (await this.#retryingOn(isEntryGone, () => this.#find(key, request)));
    try {
      if (lease !== undefined) this.leases.add(lease, archive);
      if (!archive.hasChecksums) {
        // A large archive takes longer than a caller waits, so the work goes on while the caller asks again.
        const adding = this.#addChecksums(key, archive).then(() => true);
        if (!(await within(this.context.clock, VERIFYING_AFTER_MS, adding)))
          throw new StoreError('verifying', this.localDevice.id);
      }
      return await this.readSegment(key, archive, segment);
    } finally {
      archive.release();
    }
  }

  openArchive(key: ObjectKey, entry: ArchiveEntry): Promise<OpenArchive> {
    const open = (): Promise<OpenArchive> => this.#open(key, entry);
    return this.#verified(key, entry, null, open, async () => (await open()).release());
  }

  async readSegment(key: ObjectKey, archive: OpenArchive, segment: number): Promise<ReplyOf<'archive.read'>> {
    if (!archive.hasChecksums) await this.#addChecksums(key, archive);
    return this.#verified(
      key,
      archive.entry,
      archive.trailer.object.name,
      () => archive.read(segment),
      () => this.#readAfresh(key, archive.entry, segment),
    );
  }

  readMeta(key: ObjectKey, entry: RecordEntry): Promise<MetaRecord> {
    return this.#readRecord(key, entry, MetaRecord);
  }

  readTombstone(key: ObjectKey, entry: RecordEntry): Promise<Tombstone> {
    return this.#readRecord(key, entry, Tombstone);
  }

  #summarize(contents: Contents): { holding: Holding; vouches: boolean } {
    return { holding: holdingOf(contents), vouches: this.localDevice.state === 'up' && !contents.lostMeta };
  }

  async #lookUp(request: RequestOf<'object.look'>): Promise<LookUpReply> {
    const { key, lease, eager, eagerBytes = MAX_EAGER_BYTES } = request;
    const contents = await this.objects.contents(key);
    const reply: LookUpReply = {
      ...this.#summarize(contents),
      records: [],
      meta: contents.meta ? await this.readMeta(key, contents.meta) : null,
      leased: false,
      included: null,
      bytes: NO_BYTES,
    };
    const likeliest = contents.archives.find(({ durable }) => durable) ?? contents.archives[0];
    for (const entry of contents.archives) {
      const archive = await this.openArchive(key, entry);
      try {
        const { object, scheme, segmentSize, length } = archive.trailer;
        if (reply.records.at(-1)?.object.version !== entry.version)
          reply.records.push({ object, scheme, segmentSize });
        const isSmall = archive.segments === 1 && length <= Math.min(eagerBytes, MAX_EAGER_BYTES);
        if (eager && entry === likeliest && isSmall) {
          const { bytes, checksum } = await this.readSegment(key, archive, 0);
          reply.included = { version: entry.version, index: entry.index, checksum };
          reply.bytes = bytes;
        } else if (lease !== undefined && length > 0) {
          const isLeased = this.leases.add(lease, archive);
          reply.leased ||= isLeased;
        }
      } finally {
        archive.release();
      }
    }
    return reply;
  }

  #readRecord<T extends Tombstone>(key: ObjectKey, entry: RecordEntry, schema: z.ZodType<T>): Promise<T> {
    const read = async (): Promise<T> => {
      const record = await this.backend.readRecord(key, entry, schema);
      if (record.version !== entry.version)
        throw new StoreError('corrupt', 'the file has the name of another version');
      if (record.name) this.#expectOwner(key, record.name);
      return record;
    };
    return this.#verified(key, entry, null, read, read);
  }

  /** No byte of an archive that Swift wrote is given out before all of it has matched its MD5. That is done once. */
  async #addChecksums(key: ObjectKey, archive: OpenArchive): Promise<void> {
    const { entry, trailer } = archive;
    const compute = async (): Promise<Uint8Array> => {
      archive.hold();
      const checksums = await this.#verified(
        key,
        entry,
        trailer.object.name,
        () => archive.computeChecksums(),
        () => this.#readAfresh(key, entry, 0),
      ).finally(() => archive.release());
      // A full disk must still be readable, so a failure to save the checksums is ignored.
      await this.objects.saveChecksums(key, entry, { ...trailer, checksums }).catch(() => undefined);
      return checksums;
    };
    const id = `${objectIdOf(key)}:${entry.version}:${entry.index}`;
    const computing = this.#computing.get(id) ?? compute().finally(() => this.#computing.delete(id));
    this.#computing.set(id, computing);
    archive.setChecksums(await computing);
  }

  async #find(key: ObjectKey, id: ArchiveId): Promise<OpenArchive> {
    const { archives } = await this.objects.contents(key);
    const entry = archives.find((held) => isSameArchive(held, id));
    if (!entry) throw new StoreError('gone', `${id.version} on ${this.localDevice.id}`);
    return this.openArchive(key, entry);
  }

  async #open(key: ObjectKey, entry: ArchiveEntry): Promise<OpenArchive> {
    const archive = await this.backend.openArchive(key, entry);
    try {
      this.#expectOwner(key, archive.trailer.object.name);
    } catch (error) {
      archive.release();
      throw error;
    }
    return archive;
  }

  async #readAfresh(key: ObjectKey, entry: ArchiveEntry, segment: number): Promise<void> {
    const archive = await this.#open(key, entry);
    await archive.read(segment).finally(() => archive.release());
  }

  #expectOwner(key: ObjectKey, { account, container, object }: ObjectName): void {
    if (this.context.topology.current.hash(account, container, object) !== key.hash) {
      throw new StoreError('corrupt', 'the file belongs to another object');
    }
  }

  /** An entry may be committed or removed after it was listed and before it is opened. */
  async #retryingOn<T>(isWorthRetrying: (error: unknown) => boolean, work: () => Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await work();
      } catch (error) {
        if (!isWorthRetrying(error) || attempt === MAX_ATTEMPTS) throw error;
      }
    }
  }

  /** An entry goes to quarantine only if it fails twice: one bad read may be the cable's or the memory's fault. */
  async #verified<T>(
    key: ObjectKey,
    entry: ObjectEntry,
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
      await this.objects.quarantine(key, entry, { reason: error.message, name, stillDamaged });
      throw error;
    }
  }
}
