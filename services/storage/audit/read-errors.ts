// Keeps track of the entries that gave I/O errors in a scrub. One goes to quarantine only when it has kept failing for
// minutes on a disk that otherwise works, so a passing error costs no data.
import type { ObjectEntry } from '#archive';
import { type ActorContext, isFault, type ObjectKey, type ReplyOf } from '#protocol';
import { errorCode } from '#runtime';
import { isEntryGone } from '../backend.js';
import type { StorageDevice } from '../storage-device.js';
import { isMediaError, MAX_SUSPECTS, MIN_FAILING_MS, MIN_FAILURES } from '../media-errors.js';

interface Suspect {
  key: ObjectKey;
  entry: ObjectEntry;
  /** Reads the place that failed. */
  read: () => Promise<unknown>;
  failures: number;
  since: number;
}

export class ReadErrors {
  readonly #suspects = new Map<string, Suspect>();

  constructor(
    private readonly context: ActorContext,
    private readonly device: StorageDevice,
  ) {
    device.localDevice.onChange(() => this.#suspects.clear());
  }

  add(key: ObjectKey, entry: ObjectEntry, read: Suspect['read']): void {
    const description = this.device.backend.describe(key, entry);
    if (this.#suspects.has(description) || this.#suspects.size >= MAX_SUSPECTS) return;
    this.#suspects.set(description, { key, entry, read, failures: 1, since: this.context.clock.elapsed() });
  }

  async retry(): Promise<ReplyOf<'audit.retry'>> {
    const { objects, localDevice } = this.device;
    const diskIsFailing = this.#suspects.size >= MAX_SUSPECTS;
    let quarantined = 0;
    for (const [description, suspect] of this.#suspects) {
      const failure = await suspect.read().then(
        () => undefined,
        (error: unknown) => error,
      );
      if (failure === undefined || isFault(failure, 'corrupt') || isEntryGone(failure))
        this.#suspects.delete(description);
      if (!isMediaError(failure) || diskIsFailing) continue;
      await localDevice.expectReadable();
      const failingMs = this.context.clock.elapsed() - suspect.since;
      suspect.failures++;
      if (suspect.failures < MIN_FAILURES || failingMs < MIN_FAILING_MS) continue;
      const moved = await objects.quarantine(suspect.key, suspect.entry, {
        reason: `it has given ${errorCode(failure)} for ${Math.round(failingMs / 60_000)} minutes`,
        name: null,
        stillDamaged: () => suspect.read().then(() => false, isMediaError),
      });
      quarantined += Number(moved);
      this.#suspects.delete(description);
    }
    return { quarantined, unreadable: this.#suspects.size };
  }
}
