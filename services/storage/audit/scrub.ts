// One step of an audit's pass over a device: it reads the next objects of the backend's scan, within the auditor's
// budget, and says where the next step goes on. The reader sends what is damaged to quarantine.
import { type ArchiveEntry, contentsOf, type ObjectEntry } from '#archive';
import {
  type ActorContext,
  isFault,
  messageOf,
  type ObjectKey,
  type ObjectRecord,
  postVersionOf,
  type ReplyOf,
  type RequestOf,
} from '#protocol';
import { errorCode, release } from '#runtime';
import { isEntryGone, type ScannedObject } from '../backend.js';
import type { StorageDevice } from '../storage-device.js';
import { isMediaError } from '../media-errors.js';
import type { ReadErrors } from './read-errors.js';

type Findings = Omit<ReplyOf<'audit.walk'>, 'busy'>;

/** A step ends after this long even if it has budget left, so that its answer comes before the auditor gives up. */
const MAX_STEP_MS = 5000;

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

  constructor(
    private readonly context: ActorContext,
    private readonly device: StorageDevice,
    private readonly readErrors: ReadErrors,
    private readonly request: RequestOf<'audit.walk'>,
  ) {
    this.#deadline = context.clock.elapsed() + MAX_STEP_MS;
  }

  async run(): Promise<Findings> {
    const found = this.#found;
    let visited = 0;
    for await (const object of this.#objectsAhead()) {
      const hasDoneEnough = Math.max(visited, found.files) >= this.request.maxFiles || this.#isSpent;
      if (visited > 0 && hasDoneEnough) found.next = object.cursor;
      else await this.#checkObject(object);
      if (found.next !== null) break;
      visited++;
    }
    return found;
  }

  /** The objects from the request's cursor on, or without one from a random partition on. */
  async *#objectsAhead(): AsyncGenerator<ScannedObject, void> {
    const { backend } = this.device;
    const { after } = this.request;
    const partitions = await backend.partitions(this.#found);
    const first = after === null ? Math.floor(this.context.random.fraction() * partitions.length) : 0;
    for (let at = first; at < partitions.length; at++) {
      this.#found.progress = at / partitions.length;
      yield* backend.scan(partitions[at]!, { from: after ?? '', troubles: this.#found });
    }
    this.#found.progress = 1;
  }

  get #isSpent(): boolean {
    const { maxBytes } = this.request;
    return (
      (maxBytes > 0 && this.#found.bytesRead >= maxBytes) || this.context.clock.elapsed() > this.#deadline
    );
  }

  async #checkObject(scanned: ScannedObject): Promise<void> {
    const { reader, expiryIndex: deadlines } = this.device;
    const { key } = scanned;
    const { entries, resumeAt } = await scanned.list();
    const { archives, meta: metaEntry, tombstone: tombstoneEntry } = contentsOf(entries);
    const resumed = archives.findIndex((archive) => archive === resumeAt?.entry);

    let object: ObjectRecord | undefined;
    for (const archive of archives.slice(Math.max(0, resumed))) {
      const record = await this.#checkArchive(
        scanned,
        archive,
        archive === resumeAt?.entry ? resumeAt.segment : 0,
      );
      if (this.#found.next !== null) return;
      if (archive.durable) object ??= record;
    }
    const meta = metaEntry && (await this.#counted(key, metaEntry, () => reader.readMeta(key, metaEntry)));
    const tombstone =
      tombstoneEntry &&
      (await this.#counted(key, tombstoneEntry, () => reader.readTombstone(key, tombstoneEntry)));

    if (object) {
      this.#found.sightings.push({ key, object, meta: meta ?? null });
      const post = meta && postVersionOf(meta) > object.version ? meta : undefined;
      await deadlines.note(key, (post ?? object).headers);
    } else if (tombstone?.name) {
      this.#found.sightings.push({ key, name: tombstone.name, deleted: tombstone.version });
    }
  }

  async #checkArchive(
    scanned: ScannedObject,
    entry: ArchiveEntry,
    firstSegment: number,
  ): Promise<ObjectRecord | undefined> {
    const { reader } = this.device;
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
          if (segment > firstSegment && this.#isSpent) {
            found.next = scanned.cursorWithin(entry, segment);
            break;
          }
          const { bytes } = await reader.readSegment(key, archive, segment);
          found.bytesRead += bytes.length;
          release(bytes);
        }
        return archive.trailer.object;
      } finally {
        archive.release();
      }
    };
    return this.#counted(key, entry, read, readAgain);
  }

  /** Runs `read` and counts its outcome. The result is undefined when the entry is damaged, unreadable or gone. */
  async #counted<T>(
    key: ObjectKey,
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
    }
  }
}
