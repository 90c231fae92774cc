// Which conditional writer may commit to each object of one device: the last whose footer the device accepted.
// Memory is enough for this, because a commit comes through its upload, and a restart ends that too.
import { objectFolder } from '#archive';
import type { ObjectKey, Version } from '#protocol';
import type { Clock } from '#runtime';
import { ABANDONED_AFTER_MS } from './conditions.js';

interface Turn {
  version: Version;
  isDelete: boolean;
  /** On `clock.elapsed()`. */
  takenAt: number;
}

/** It holds at most one entry for each open upload. */
export class Turns {
  readonly #byFolder = new Map<string, Turn>();

  constructor(private readonly clock: Clock) {}

  /** Whoever had the turn before has been overtaken, and never gets it back. */
  take(key: ObjectKey, version: Version, isDelete: boolean): void {
    this.#byFolder.set(objectFolder(key), { version, isDelete, takenAt: this.clock.elapsed() });
  }

  has(key: ObjectKey, version: Version): boolean {
    return this.#byFolder.get(objectFolder(key))?.version === version;
  }

  end(key: ObjectKey, version: Version): void {
    if (this.has(key, version)) this.#byFolder.delete(objectFolder(key));
  }

  /** Whether a DELETE has the turn, and has not been abandoned. */
  isDeleting(key: ObjectKey): boolean {
    const turn = this.#byFolder.get(objectFolder(key));
    return !!turn?.isDelete && this.clock.elapsed() - turn.takenAt < ABANDONED_AFTER_MS;
  }

  /** A POST changes what a DELETE's condition saw, so that DELETE must not commit afterwards. */
  overtakeDelete(key: ObjectKey): void {
    if (this.#byFolder.get(objectFolder(key))?.isDelete) this.#byFolder.delete(objectFolder(key));
  }
}
