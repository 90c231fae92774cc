// One device's part in conditional PUTs and DELETEs. The last conditional writer whose footer the device accepted has
// the object's turn, and only that writer may commit. Turns need no disk, because a commit comes through its upload,
// and a restart ends the upload too. Every refusal is the fault `contended`, and changes nothing.
import type { Contents } from '#archive';
import { Placement } from '#objects';
import {
  type ActorContext,
  areAdjacent,
  lastCopyOf,
  latest,
  type ObjectKey,
  StoreError,
  timestampOf,
  type Version,
} from '#protocol';
import type { DeviceId } from '#ring';
import { type BackendReader, objectIdOf } from './backend.js';

/** After this long an uncommitted version no longer holds up conditional writes. */
const ABANDONED_AFTER_MS = 30_000;

/** What a conditional writer saw of an object. */
export interface Condition {
  /** The latest commit or tombstone. */
  since: Version;
  /** The latest PUT or POST. Only a DELETE gives it, because its condition may rest on headers. */
  modified?: Version;
}

interface Turn {
  version: Version;
  isDelete: boolean;
  /** The time is on `clock.elapsed()`. */
  takenAt: number;
}

/** Whether the object has changed in a way that fails the condition for good. */
function hasChanged(contents: Contents, version: Version, { since, modified }: Condition): boolean {
  if (modified !== undefined && latest([contents.meta?.version]) > modified) return true;
  if (latest([contents.tombstone?.version]) > since) return true;
  // A rewrite has changed the stored bytes, but nothing that a condition can rest on.
  if (latest([contents.floor, contents.lost?.version]) > lastCopyOf(since)) return true;
  return contents.archives.some((rival) => rival.version > since && rival.version > version);
}

/**
 * A later version on this device fences a conditional write off. So the archive of a writer that overtakes an
 * abandoned attempt is itself the fence, and no device accepts both the one's footer and the other's commit. A rewrite
 * of the version itself is no fence: it has found that version committed on another device.
 */
function isFenced(contents: Contents, version: Version): boolean {
  return latest([contents.floor, contents.archives[0]?.version]) > lastCopyOf(version);
}

/** Whether a conditional DELETE has taken `version`. Only such a DELETE puts its tombstone right behind a version. */
function isConditionallyDeleted({ tombstone }: Contents, version: Version): boolean {
  return !!tombstone && tombstone.version > version && areAdjacent(tombstone.version, version);
}

/** The methods that take `contents` must be called under the object's lock. */
export class ConditionalWrites {
  /** There is at most one turn for each open upload. */
  readonly #turns = new Map<string, Turn>();

  constructor(
    private readonly context: ActorContext,
    private readonly device: DeviceId,
    private readonly backend: BackendReader,
  ) {}

  /** Checks a footer's condition and gives its writer the turn. The writer that had the turn never gets it back. */
  async takeTurn(key: ObjectKey, contents: Contents, version: Version, condition: Condition): Promise<void> {
    const { clock, topology } = this.context;
    // A long upload may outlast the ring that chose this device, and then other writers do not ask here.
    const isPrimary = new Placement(topology.current, key).primaries.some(({ id }) => id === this.device);
    if (!isPrimary || hasChanged(contents, version, condition)) throw this.#refusal();
    const lastCopy = lastCopyOf(condition.since);
    await this.#expectNoWriter(key, contents, (rival) => rival > lastCopy && rival !== version);
    const isDelete = condition.modified !== undefined;
    this.#turns.set(objectIdOf(key), { version, isDelete, takenAt: clock.elapsed() });
  }

  /** Refuses a version that another upload has brought here. */
  expectNoTwin({ archives, lost }: Contents, version: Version): void {
    if ([...archives, lost].some((held) => held?.version === version)) throw this.#refusal();
  }

  expectTurn(key: ObjectKey, version: Version): void {
    if (!this.#hasTurn(key, version)) throw this.#refusal();
  }

  expectMayCommit(key: ObjectKey, contents: Contents, version: Version): void {
    if (isFenced(contents, version)) throw this.#refusal();
    this.expectTurn(key, version);
  }

  endTurn(key: ObjectKey, version: Version): void {
    if (this.#hasTurn(key, version)) this.#turns.delete(objectIdOf(key));
  }

  /** Whether a DELETE has the turn, and has not been abandoned. */
  isDeleting(key: ObjectKey): boolean {
    const turn = this.#turns.get(objectIdOf(key));
    return !!turn?.isDelete && this.context.clock.elapsed() - turn.takenAt < ABANDONED_AFTER_MS;
  }

  /** Refuses a POST to the version `target` if a conditional DELETE is taking that version, or has taken it. */
  admitPost(key: ObjectKey, contents: Contents, target: Version): void {
    if (this.isDeleting(key) || isConditionallyDeleted(contents, target)) throw this.#refusal();
    // The POST changes what an abandoned DELETE's condition saw, so that DELETE must not commit afterwards.
    if (this.#turns.get(objectIdOf(key))?.isDelete) this.#turns.delete(objectIdOf(key));
  }

  /**
   * Refuses a change to the lock of the version `target` if that version is gone, or if a write that would remove it
   * is under way. A turn counts for as long as its upload is open, since its writer may still commit elsewhere.
   */
  async admitLockChange(key: ObjectKey, contents: Contents, target: Version): Promise<void> {
    const { tombstone, floor } = contents;
    const isGone = tombstone ? floor >= target : timestampOf(floor) > timestampOf(target);
    if (isGone || this.#turns.has(objectIdOf(key))) throw this.#refusal();
    // The lock holds for a migration's copy of the target, and for a rewrite of it.
    await this.#expectNoWriter(key, contents, (rival) => rival > latest([floor, lastCopyOf(target)]));
  }

  /** Refuses if an archive that `isRival` picks has arrived so lately that its writer may still be at work. */
  async #expectNoWriter(
    key: ObjectKey,
    { archives }: Contents,
    isRival: (version: Version) => boolean,
  ): Promise<void> {
    for (const rival of archives.filter(({ version }) => isRival(version))) {
      const stat = await this.backend.stat(key, rival);
      if (stat && Math.abs(this.context.clock.now() - stat.arrivedAt) < ABANDONED_AFTER_MS)
        throw this.#refusal();
    }
  }

  #hasTurn(key: ObjectKey, version: Version): boolean {
    return this.#turns.get(objectIdOf(key))?.version === version;
  }

  #refusal(): StoreError {
    return new StoreError('contended', this.device);
  }
}
