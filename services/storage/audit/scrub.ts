// One step of an audit's pass over a device: it reads the next objects of the backend's scan, within the auditor's
// budget, and says where the next step goes on. Packed objects are checked many at a time, so that they share their
// reads. The reader sends what is damaged to quarantine.
import { type ArchiveEntry, contentsOf, deadlineOf, type ObjectEntry } from '#archive';
import { Placement } from '#objects';
import {
  type ActorContext,
  isFault,
  messageOf,
  type Metadata,
  type ObjectKey,
  type ObjectRecord,
  type PartitionKey,
  postVersionOf,
  type ReplyOf,
  type RequestOf,
} from '#protocol';
import { archiveIn, isIntact } from '#repair';
import { errorCode, forEachLimited, release } from '#runtime';
import {
  isEntryGone,
  packedBytesOf,
  type PackedObject,
  type PackReader,
  type ScanCursor,
  type ScannedEntries,
  type ScannedObject,
} from '../backend.js';
import type { StorageDevice } from '../storage-device.js';
import { isMediaError } from '../media-errors.js';
import type { ReadErrors } from './read-errors.js';

type Findings = Omit<ReplyOf<'audit.walk'>, 'busy' | 'spent'>;

/** A step ends after this long even if it has budget left, so that its answer comes before the auditor gives up. */
const MAX_STEP_MS = 5000;
/** This bounds the answer too, which has each object's metadata. */
const MAX_STEP_PACKED_BYTES = 4 * 2 ** 20;
const WINDOW_OBJECTS = 256;
const WINDOW_BYTES = 2 ** 20;
/** The folders of this many partitions are looked for in one trip to the disk. */
const PARTITIONS_AHEAD = 64;

interface ListedObject extends PackedObject, Pick<ScannedEntries, 'resumeAt'> {
  /** The object as the scan found it, unless it is all packed. */
  inFiles?: ScannedObject;
}

function firstAhead(packs: PackReader, partitions: readonly PartitionKey[], from: ScanCursor): number {
  const first = partitions.findIndex((partition) => packs.isAhead(partition, from));
  return first < 0 ? partitions.length : first;
}

export class ScrubStep {
  readonly #found: Findings = {
    next: null,
    progress: 0,
    sightings: [],
    files: 0,
    bytesRead: 0,
    quarantined: 0,
    unreadable: 0,
    odd: 0,
  };
  readonly #deadline: number;
  readonly #spent = { files: 0, bytes: 0 };
  readonly #visited = { unpacked: 0, packed: 0, packedBytes: 0 };
  /** The packed objects that wait to be checked together. */
  #window = { objects: [] as ListedObject[], bytes: 0 };
  #reported: { key: PartitionKey; isWanted: boolean } | undefined;

  constructor(
    private readonly context: ActorContext,
    private readonly device: StorageDevice,
    private readonly readErrors: ReadErrors,
    private readonly request: RequestOf<'audit.walk'>,
  ) {
    this.#deadline = context.clock.elapsed() + MAX_STEP_MS;
  }

  async run(): Promise<Omit<ReplyOf<'audit.walk'>, 'busy'>> {
    const found = this.#found;
    const { backend, packs } = this.device;
    const { after, maxBytes } = this.request;
    const partitions = await backend.partitions(found, after ?? '');
    const options = { from: after ?? '', troubles: found, readsAll: maxBytes > 0 };
    // Without a cursor, the step begins at a random partition.
    const first =
      after === null
        ? Math.floor(this.context.random.fraction() * partitions.length)
        : firstAhead(packs, partitions, after);
    let arePacked: boolean[] = [];
    let unvisited: string | undefined;
    let at = first;
    for (; at < partitions.length; at++) {
      // A walk without the data may be rebuilding the listings, and only `scan` follows objects that change backend.
      if (options.readsAll && arePacked.length === 0)
        arePacked = await Promise.all(
          partitions.slice(at, at + PARTITIONS_AHEAD).map((partition) => packs.isAllPacked(partition)),
        );
      unvisited = arePacked.shift()
        ? await this.#visitPacks(packs.scanPacks(partitions[at]!, options))
        : await this.#visitAll(backend.scan(partitions[at]!, options));
      if (unvisited !== undefined || found.next !== null) break;
    }
    found.progress = at < partitions.length ? at / partitions.length : 1;
    await this.#checkWindow();
    return { ...found, next: unvisited ?? found.next, spent: this.#spent };
  }

  /** Gives the cursor of the first object that the step had no budget for. */
  async #visitAll(objects: AsyncIterable<ScannedObject>): Promise<ScanCursor | undefined> {
    for await (const scanned of objects) {
      if (this.#hasDoneEnough) return scanned.cursor;
      const listed = { ...(await scanned.list()), key: scanned.key };
      if (packedBytesOf(listed.entries) !== undefined) {
        if (this.#addToWindow(listed)) await this.#checkWindow();
        continue;
      }
      this.#visited.unpacked++;
      await this.#checkWindow();
      await this.#checkObject({ ...listed, inFiles: scanned });
      if (this.#found.next !== null) break;
    }
    return undefined;
  }

  async #visitPacks(packs: AsyncIterable<PackedObject[]>): Promise<ScanCursor | undefined> {
    for await (const objects of packs) {
      for (const object of objects) {
        if (this.#hasDoneEnough) return this.device.packs.cursorOf(object.key);
        if (this.#addToWindow(object)) await this.#checkWindow();
      }
    }
    return undefined;
  }

  get #isSpent(): boolean {
    const { maxBytes } = this.request;
    return (maxBytes > 0 && this.#spent.bytes >= maxBytes) || this.context.clock.elapsed() > this.#deadline;
  }

  get #hasDoneEnough(): boolean {
    const { maxFiles, maxPacked } = this.request;
    const { unpacked, packed, packedBytes } = this.#visited;
    if (unpacked + packed === 0) return false;
    const files = Math.max(unpacked, this.#spent.files) + (maxPacked ? 0 : packed);
    return (
      files >= maxFiles ||
      packed >= (maxPacked ?? maxFiles) ||
      packedBytes >= MAX_STEP_PACKED_BYTES ||
      this.#isSpent
    );
  }

  /** Says whether the window is full. */
  #addToWindow(object: ListedObject): boolean {
    const bytes = packedBytesOf(object.entries)!;
    this.#visited.packed++;
    this.#visited.packedBytes += bytes;
    this.#spent.bytes += bytes;
    this.#window.bytes += bytes;
    return this.#window.objects.push(object) === WINDOW_OBJECTS || this.#window.bytes >= WINDOW_BYTES;
  }

  /** An object that is just one sound archive is done with here. Any other goes through the reader. */
  async #checkWindow(): Promise<void> {
    const { objects } = this.#window;
    if (objects.length === 0) return;
    this.#window = { objects: [], bytes: 0 };
    const { packs, expiryIndex } = this.device;
    const read = await packs.readPacked(objects.map(({ key }) => key));
    const topology = this.context.topology.current;
    const others: ListedObject[] = [];
    const expiring: [ObjectKey, Metadata][] = [];
    for (const [at, listed] of objects.entries()) {
      const [{ key }, packed] = [listed, read[at]];
      const archive = packed && archiveIn(packed.stored, topology, key.hash, packed);
      if (!archive || !isIntact(archive)) {
        others.push(listed);
        continue;
      }
      const { object } = archive.trailer;
      this.#found.files++;
      if (this.request.maxBytes > 0) this.#found.bytesRead += archive.bytes.length;
      if (this.#reports(key)) this.#found.sightings.push({ key, object, meta: null });
      if (deadlineOf(object.headers) !== undefined) expiring.push([key, object.headers]);
    }
    await Promise.all(expiring.map(([key, headers]) => expiryIndex.note(key, headers)));
    await forEachLimited(others, others.length, (listed) => this.#checkObject(listed));
  }

  /** Whether the auditor wants to hear of the partition's objects from this device. */
  #reports(key: PartitionKey): boolean {
    const { device, quorumUnder } = this.request;
    const topology = this.context.topology.current;
    if (topology.version !== quorumUnder || !topology.policy(key.policy)) return true;
    if (key.policy !== this.#reported?.key.policy || key.partition !== this.#reported.key.partition) {
      const isInRing = key.partition < topology.ring(key.policy).partitionCount;
      const placement = isInRing ? Placement.ofPartition(topology, key) : undefined;
      const isSpare = placement?.primaries.slice(placement.readQuorum).some(({ id }) => id === device);
      this.#reported = { key, isWanted: !isSpare };
    }
    return this.#reported.isWanted;
  }

  async #checkObject(listed: ListedObject): Promise<void> {
    const { reader, expiryIndex: deadlines } = this.device;
    const { key, entries, resumeAt } = listed;
    const { archives, meta: metaEntry, tombstone: tombstoneEntry } = contentsOf(entries);
    const resumed = archives.findIndex((archive) => archive === resumeAt?.entry);

    let object: ObjectRecord | undefined;
    for (const archive of archives.slice(Math.max(0, resumed))) {
      const record = await this.#checkArchive(
        listed,
        archive,
        archive === resumeAt?.entry ? resumeAt.segment : 0,
      );
      if (this.#found.next !== null) return;
      if (archive.durable) object ??= record;
    }
    const meta = metaEntry && (await this.#counted(listed, metaEntry, () => reader.readMeta(key, metaEntry)));
    const tombstone =
      tombstoneEntry &&
      (await this.#counted(listed, tombstoneEntry, () => reader.readTombstone(key, tombstoneEntry)));

    if (object) {
      if (this.#reports(key)) this.#found.sightings.push({ key, object, meta: meta ?? null });
      const post = meta && postVersionOf(meta) > object.version ? meta : undefined;
      await deadlines.note(key, (post ?? object).headers);
    } else if (tombstone?.name && this.#reports(key)) {
      this.#found.sightings.push({ key, name: tombstone.name, deleted: tombstone.version });
    }
  }

  async #checkArchive(
    listed: ListedObject,
    entry: ArchiveEntry,
    firstSegment: number,
  ): Promise<ObjectRecord | undefined> {
    const { reader } = this.device;
    const { key, inFiles } = listed;
    const found = this.#found;
    let segment = firstSegment;
    const readAgain = async (): Promise<void> => {
      const archive = await reader.openArchive(key, entry);
      try {
        if (segment < archive.segments) await reader.readSegment(key, archive, segment);
      } finally {
        archive.release();
      }
    };
    const read = async (): Promise<ObjectRecord> => {
      const archive = await reader.openArchive(key, entry);
      try {
        for (; this.request.maxBytes > 0 && segment < archive.segments; segment++) {
          if (inFiles && segment > firstSegment && this.#isSpent) {
            found.next = inFiles.cursorWithin(entry, segment);
            break;
          }
          const { bytes } = await reader.readSegment(key, archive, segment);
          found.bytesRead += bytes.length;
          if (inFiles) this.#spent.bytes += bytes.length;
          release(bytes);
        }
        return archive.trailer.object;
      } finally {
        archive.release();
      }
    };
    return this.#counted(listed, entry, read, readAgain);
  }

  /** Runs `read` and counts its outcome. The result is undefined when the entry is damaged, unreadable or gone. */
  async #counted<T>(
    { key, inFiles }: ListedObject,
    entry: ObjectEntry,
    read: () => Promise<T>,
    readAgain: () => Promise<unknown> = read,
  ): Promise<T | undefined> {
    const { backend, objects, localDevice } = this.device;
    const found = this.#found;
    const quarantinesBefore = objects.quarantines;
    try {
      return await read();
    } catch (error) {
      const code = errorCode(error);
      if (code === undefined) throw error;
      if (isFault(error, 'corrupt') && objects.quarantines > quarantinesBefore) found.quarantined++;
      else if (code === 'EISDIR') found.odd++;
      else if (!isEntryGone(error)) {
        found.unreadable++;
        if (isMediaError(error)) this.readErrors.add(key, entry, readAgain);
        this.context.log.warn(
          { device: localDevice.id, file: backend.describe(key, entry), reason: messageOf(error) },
          'cannot read a file',
        );
      }
      return undefined;
    } finally {
      if (found.next === null) found.files++;
      if (found.next === null && inFiles) this.#spent.files++;
    }
  }
}
