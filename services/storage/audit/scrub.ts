import { type ArchiveFile, objectFolder, type ObjectFile, parseFileName, classify } from '#archive';
import {
  type ActorContext,
  isFault,
  messageOf,
  type ObjectKey,
  type ObjectRecord,
  type ReplyOf,
  type RequestOf,
} from '#protocol';
import { errorCode, release } from '#runtime';
import type { StorageDevice } from '../local-device.js';
import { isMediaError, type Suspects } from './suspects.js';
import { Tree } from './tree.js';

type Findings = Omit<ReplyOf<'audit.walk'>, 'busy'>;

/** Beyond a rate's share, so that the answer comes before its caller gives up. */
const MAX_STEP_MS = 5000;

/**
 * One step of a walk through a device's files. Its cursor is the next object's folder, or within a large
 * archive `FOLDER FILE SEGMENT`.
 */
export class ScrubStep {
  readonly #found: Findings = {
    ...{ next: null, progress: 0, sightings: [] },
    ...{ files: 0, bytesRead: 0, quarantined: 0, unreadable: 0, odd: 0 },
  };
  readonly #tree: Tree;
  readonly #deadline: number;

  constructor(
    private readonly context: ActorContext,
    private readonly device: StorageDevice,
    private readonly suspects: Suspects,
    private readonly request: RequestOf<'audit.walk'>,
  ) {
    this.#tree = new Tree(context, device.localDevice.disk, this.#found);
    this.#deadline = context.clock.elapsed() + MAX_STEP_MS;
  }

  async run(): Promise<Findings> {
    const found = this.#found;
    const [from = null, file = '', segment = 0] = this.request.after?.split(' ') ?? [];
    let visited = 0;
    for await (const key of this.#tree.objects(from)) {
      const folder = objectFolder(key);
      if (visited > 0 && (Math.max(visited, found.files) >= this.request.maxFiles || this.#isSpent))
        found.next = folder;
      else await this.#object(key, folder === from ? file : '', Number(segment));
      if (found.next !== null) break;
      visited++;
    }
    return { ...found, progress: this.#tree.progress };
  }

  get #isSpent(): boolean {
    const { maxBytes } = this.request;
    return (
      (maxBytes > 0 && this.#found.bytesRead >= maxBytes) || this.context.clock.elapsed() > this.#deadline
    );
  }

  async #object(key: ObjectKey, resumeAt: string, segment: number): Promise<void> {
    const { reader, shelf } = this.device;
    const names = await this.#tree.list(objectFolder(key));
    const contents = classify(names);
    const resumed = contents.archives.findIndex(({ name }) => name === resumeAt);
    if (resumed < 0) this.#found.odd += names.filter((name) => !parseFileName(name)).length;

    let object: ObjectRecord | undefined;
    for (const [at, file] of contents.archives.entries()) {
      if (at < resumed) continue;
      const record = await this.#archive(key, file, at === resumed ? segment : 0);
      if (this.#found.next !== null) return;
      if (file.durable) object ??= record;
    }
    const { meta: post, tombstone: grave } = contents;
    const meta = post && (await this.#counted(key, post, () => reader.readMeta(key, post)));
    const tombstone = grave && (await this.#counted(key, grave, () => reader.readTombstone(key, grave)));

    if (object) {
      this.#found.sightings.push({ key, object, meta: meta ?? null });
      await shelf.deadlines.note(key, (meta ?? object).headers);
    } else if (tombstone?.name) {
      this.#found.sightings.push({ key, name: tombstone.name, deleted: tombstone.version });
    }
  }

  async #archive(key: ObjectKey, file: ArchiveFile, first: number): Promise<ObjectRecord | undefined> {
    const { reader } = this.device;
    const found = this.#found;
    let segment = first;
    const readAgain = async (): Promise<void> => {
      const archive = await reader.openArchive(key, file);
      try {
        if (segment < archive.segments) await reader.readSegment(key, archive, segment);
      } finally {
        archive.release();
      }
    };
    const read = async (): Promise<ObjectRecord> => {
      const archive = await reader.openArchive(key, file);
      try {
        for (; this.request.maxBytes > 0 && segment < archive.segments; segment++) {
          if (segment > first && this.#isSpent) {
            found.next = `${objectFolder(key)} ${file.name} ${segment}`;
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
    return this.#counted(key, file, read, readAgain);
  }

  /** Undefined when the file is damaged, unreadable or gone. */
  async #counted<T>(
    key: ObjectKey,
    file: ObjectFile,
    read: () => Promise<T>,
    readAgain: () => Promise<unknown> = read,
  ): Promise<T | undefined> {
    const { shelf, localDevice } = this.device;
    const found = this.#found;
    const before = shelf.quarantines;
    try {
      return await read();
    } catch (error) {
      const code = errorCode(error);
      if (code === undefined) throw error;
      if (isFault(error, 'corrupt') && shelf.quarantines > before) found.quarantined++;
      else if (code === 'EISDIR') found.odd++;
      else if (code !== 'ENOENT') {
        found.unreadable++;
        if (isMediaError(error)) this.suspects.add(key, file, readAgain);
        const path = `${objectFolder(key)}/${file.name}`;
        this.context.log.warn(
          { device: localDevice.id, file: path, reason: messageOf(error) },
          'cannot read a file',
        );
      }
      return undefined;
    } finally {
      if (found.next === null) found.files++;
    }
  }
}
