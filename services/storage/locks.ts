// One device's part in object lock: it refuses, by its own clock, what would remove or weaken a locked version. It
// reads a lock only for a name that can have one. A file that it cannot read is a refusal too, since the lock may be in
// it. Every method must be called while nothing else can change the object, and a refusal changes nothing.
import type { Contents } from '#archive';
import {
  type ActorContext,
  type BoundLock,
  expectChangeable,
  expectRemovable,
  isLockable,
  latest,
  lockOf,
  mergeLocks,
  mergeMeta,
  MetaRecord,
  type ObjectKey,
  type ObjectName,
  type ObjectRecord,
  pathOf,
  type RequestOf,
  StoreError,
  type Tombstone,
  type WriteGuard,
} from '#protocol';
import type { DeviceId } from '#ring';
import type { BackendReader } from './backend.js';

export type LockRequest = NonNullable<RequestOf<'object.post'>['locks']>;

/** A new archive or delete intent, with what its writer wants checked. */
export interface GuardedWrite extends WriteGuard {
  object: Pick<ObjectRecord, 'name' | 'version'>;
}

export class ObjectLocks {
  constructor(
    private readonly context: ActorContext,
    private readonly device: DeviceId,
    private readonly backend: BackendReader,
  ) {}

  /** Refuses a footer that comes too early, or that would replace a locked version. */
  async admitWrite(key: ObjectKey, contents: Contents, write: GuardedWrite): Promise<void> {
    const { object, notBefore, lock: seen, bypassGovernance } = write;
    const now = this.context.clock.now();
    if (notBefore !== undefined && now < notBefore) {
      const detail = `${pathOf(object.name)}, whose time has not come by the clock of ${this.device}`;
      throw new StoreError('precondition-failed', detail);
    }
    if (!isLockable(object.name) || object.version <= latest([contents.floor, contents.lost?.version]))
      return;
    this.#expectNoLoss(object.name, contents);
    const lock = await this.#lockWith(key, contents, seen);
    if (lock) expectRemovable(object.name, lock, { now, bypassGovernance });
  }

  /**
   * Refuses an unconditional tombstone for a version with any retention date, even one that has passed. One tombstone
   * deletes an object, so this device's clock alone must not decide.
   */
  async admitTombstone(key: ObjectKey, contents: Contents, { name, version }: Tombstone): Promise<void> {
    if (!name || !isLockable(name) || version < contents.floor) return;
    this.#expectNoLoss(name, contents);
    const lock = await this.#lockWith(key, contents, undefined);
    if (lock) expectRemovable(name, lock, { now: 0 });
  }

  /** Refuses a change that would weaken the lock. `meta` has the lock as the change leaves it. */
  async admitChange(
    key: ObjectKey,
    contents: Contents,
    meta: MetaRecord,
    request: LockRequest,
  ): Promise<void> {
    const lock = await this.#lockWith(key, contents, meta.lock ?? undefined);
    if (!lock || lock.of !== meta.lock?.of) throw new StoreError('contended', this.device);
    const { bypassGovernance } = request;
    expectChangeable(meta.name, lock, request, { now: this.context.clock.now(), bypassGovernance });
  }

  /** The record to store for `meta`, which keeps the lock and the later headers of the one that the device holds. */
  async merged(key: ObjectKey, contents: Contents, meta: MetaRecord): Promise<MetaRecord> {
    return isLockable(meta.name) ? mergeMeta(meta, await this.#readMeta(key, contents)) : meta;
  }

  #expectNoLoss(name: ObjectName, { lost, lostMeta }: Contents): void {
    if (lost || lostMeta) throw new StoreError('gone', `the lock of ${pathOf(name)} on ${this.device}`);
  }

  /** The lock of the latest version that the device or the caller knows of. */
  async #lockWith(
    key: ObjectKey,
    contents: Contents,
    seen: BoundLock | undefined,
  ): Promise<BoundLock | undefined> {
    // A `.meta` file may outlast the version that it locked.
    if (contents.tombstone && !seen) return undefined;
    const locks = [seen, (await this.#readMeta(key, contents))?.lock];
    const committed = contents.archives.find(({ durable }) => durable);
    if (committed) {
      const archive = await this.backend.openArchive(key, committed);
      archive.release();
      locks.push(lockOf(archive.trailer.object));
    }
    const known = locks.filter((lock) => !!lock);
    return known.length > 0 ? known.reduce(mergeLocks) : undefined;
  }

  async #readMeta(key: ObjectKey, { meta }: Contents): Promise<MetaRecord | undefined> {
    return meta && this.backend.readRecord(key, meta, MetaRecord);
  }
}
