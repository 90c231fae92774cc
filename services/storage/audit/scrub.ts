// One step of an audit's pass over a device: it reads the next objects of the backend's scan, within the auditor's
// budget, and says where the next step goes on. Packed objects are checked many at a time, so that they share their
// reads. The reader sends what is damaged to quarantine.
import { type ArchiveEntry, contentsOf, type ObjectEntry } from '#archive';
import {
  type ActorContext,
  isFault,
  messageOf,
  type ObjectRecord,
  postVersionOf,
  type ReplyOf,
  type RequestOf,
} from '#protocol';
import { errorCode, forEachLimited, release } from '#runtime';
import { isEntryGone, packedBytesOf, type ScannedEntries, type ScannedObject } from '../backend.js';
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

interface ListedObject extends ScannedEntries {
  scanned: ScannedObject;
  isPacked: boolean;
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
    let unvisited: string | undefined;
    for await (const object of this.#objectsAhead()) {
      if (this.#hasDoneEnough) unvisited = object.cursor;
      else await this.#visit(object);
      if (unvisited !== undefined || found.next !== null) break;
    }
    await this.#checkWindow();
    return { ...found, next: unvisited ?? found.next, spent: this.#spent };
  }

  /** The objects from the request's cursor on, or without one from a random partition on. */
  async *#objectsAhead(): AsyncGenerator<ScannedObject, void> {
    const { backend } = this.device;
    const { after, maxBytes } = this.request;
    const partitions = await backend.partitions(this.#found, after ?? '');
    const first = after === null ? Math.floor(this.context.random.fraction() * partitions.length) : 0;
    for (let at = first; at < partitions.length; at++) {
      this.#found.progress = at / partitions.length;
      yield* backend.scan(partitions[at]!, {
        from: after ?? '',
        troubles: this.#found,
        readsAll: maxBytes > 0,
      });
    }
    this.#found.progress = 1;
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

  async #visit(scanned: ScannedObject): Promise<void> {
    const listed = await scanned.list();
    const bytes = packedBytesOf(listed.entries);
    if (bytes === undefined) {
      this.#visited.unpacked++;
      await this.#checkWindow();
      return this.#checkObject({ ...listed, scanned, isPacked: false });
    }
    this.#visited.packed++;
    this.#visited.packedBytes += bytes;
    this.#spent.bytes += bytes;
    this.#window.bytes += bytes;
    const waiting = this.#window.objects.push({ ...listed, scanned, isPacked: true });
    if (waiting === WINDOW_OBJECTS || this.#window.bytes >= WINDOW_BYTES) await this.#checkWindow();
  }

  #checkWindow(): Promise<void> {
    const { objects } = this.#window;
    this.#window = { objects: [], bytes: 0 };
    return forEachLimited(objects, objects.length, (object) => this.#checkObject(object));
  }

  async #checkObject(listed: ListedObject): Promise<void> {
    const { reader, expiryIndex: deadlines } = this.device;
    const { entries, resumeAt, scanned } = listed;
    const { key } = scanned;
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
      this.#found.sightings.push({ key, object, meta: meta ?? null });
      const post = meta && postVersionOf(meta) > object.version ? meta : undefined;
      await deadlines.note(key, (post ?? object).headers);
    } else if (tombstone?.name) {
      this.#found.sightings.push({ key, name: tombstone.name, deleted: tombstone.version });
    }
  }

  async #checkArchive(
    listed: ListedObject,
    entry: ArchiveEntry,
    firstSegment: number,
  ): Promise<ObjectRecord | undefined> {
    const { reader } = this.device;
    const { scanned, isPacked } = listed;
    const { key } = scanned;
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
          if (!isPacked && segment > firstSegment && this.#isSpent) {
            found.next = scanned.cursorWithin(entry, segment);
            break;
          }
          const { bytes } = await reader.readSegment(key, archive, segment);
          found.bytesRead += bytes.length;
          if (!isPacked) this.#spent.bytes += bytes.length;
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
    { scanned: { key }, isPacked }: ListedObject,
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
      if (found.next === null && !isPacked) this.#spent.files++;
    }
  }
}
