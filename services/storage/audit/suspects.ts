import { LABEL_FILE, objectFolder, type ObjectFile } from '#archive';
import { type ActorContext, isFault, type ObjectKey, type ReplyOf } from '#protocol';
import { errorCode, readFile } from '#runtime';
import type { StorageDevice } from '../local-device.js';

/** What a bad sector, or the file system's own checksum, gives. Other errors say nothing about the file. */
const MEDIA_ERRORS = ['EIO', 'EBADMSG', 'EUCLEAN', 'ENODATA'];
const MIN_FAILURES = 3;
const MIN_FAILING_MS = 300_000;
/** With this many, it is the disk that fails, and quarantine would only throw its files away. */
const MAX_SUSPECTS = 256;

interface Suspect {
  key: ObjectKey;
  file: ObjectFile;
  /** Reads the place that failed. */
  read: () => Promise<unknown>;
  failures: number;
  since: number;
}

export function isMediaError(error: unknown): boolean {
  return MEDIA_ERRORS.includes(errorCode(error) ?? '');
}

/** Files that gave I/O errors. One goes to quarantine when it has failed for minutes on a disk that works. */
export class Suspects {
  readonly #suspects = new Map<string, Suspect>();

  constructor(
    private readonly context: ActorContext,
    private readonly device: StorageDevice,
  ) {
    device.localDevice.onChange(() => this.#suspects.clear());
  }

  add(key: ObjectKey, file: ObjectFile, read: Suspect['read']): void {
    const path = `${objectFolder(key)}/${file.name}`;
    if (this.#suspects.has(path) || this.#suspects.size >= MAX_SUSPECTS) return;
    this.#suspects.set(path, { key, file, read, failures: 1, since: this.context.clock.elapsed() });
  }

  async retry(): Promise<ReplyOf<'audit.retry'>> {
    const { shelf, localDevice } = this.device;
    const diskIsFailing = this.#suspects.size >= MAX_SUSPECTS;
    let quarantined = 0;
    for (const [path, suspect] of this.#suspects) {
      const failure = await suspect.read().then(
        () => undefined,
        (error: unknown) => error,
      );
      if (failure === undefined || isFault(failure, 'corrupt') || errorCode(failure) === 'ENOENT')
        this.#suspects.delete(path);
      if (!isMediaError(failure) || diskIsFailing) continue;
      // Throws if the disk gives nothing at all.
      await readFile(localDevice.disk, LABEL_FILE, 1);
      const failingMs = this.context.clock.elapsed() - suspect.since;
      if (++suspect.failures < MIN_FAILURES || failingMs < MIN_FAILING_MS) continue;
      const moved = await shelf.quarantine(suspect.key, suspect.file, {
        reason: `it has given ${errorCode(failure)} for ${Math.round(failingMs / 60_000)} minutes`,
        name: null,
        stillDamaged: () => suspect.read().then(() => false, isMediaError),
      });
      quarantined += Number(moved);
      this.#suspects.delete(path);
    }
    return { quarantined, unreadable: this.#suspects.size };
  }
}
