// Every change to an object on a device goes through here, whichever backend stores it. Changes to one object run one
// at a time, an entry is removed as obsolete only once its successor is durable, and repair's digests hear of each
// change. Callers wrap their work in `localDevice.use`.
import assert from 'node:assert';
import {
  type ArchiveEntry,
  type ArchiveId,
  type Contents,
  contentsOf,
  digestOf,
  EMPTY_HOLDING,
  holdingOf,
  isSameArchive,
  isSameDigest,
  isSuperseded,
  newestIn,
  type ObjectEntry,
} from '#archive';
import {
  type ActorContext,
  type Holding,
  isFault,
  type MetaRecord,
  type ObjectKey,
  type ObjectName,
  type PartitionKey,
  StoreError,
  type Tombstone,
  type Trailer,
  type Version,
} from '#protocol';
import type { DeviceId } from '#ring';
import { KeyedLock } from '#runtime';
import {
  type ArchiveWriter,
  type NewRecord,
  objectIdOf,
  type PackedTwin,
  type PackingBackend,
} from './backend.js';
import { type Condition, ConditionalWrites } from './conditions.js';
import { type GuardedWrite, type LockRequest, ObjectLocks } from './locks.js';

export interface Change {
  before: Holding;
  after: Holding;
}

export interface ChangeWatcher {
  /** Called before an object changes. The function that it returns is called afterwards, with the change if known. */
  watch(key: ObjectKey): (change: Change | undefined) => void;
  /** The partitions that `isAffected` picks may have lost entries without a change. */
  forget(isAffected: (key: PartitionKey) => boolean): void;
}

export interface QuarantineOrder {
  reason: string;
  /** The object's name, if it could be read. */
  name: ObjectName | null;
  /** Asked under the object's lock, so that a sound replacement of the entry is never taken for the damaged one. */
  stillDamaged: () => Promise<boolean>;
  /** Leaves no loss marker, which would keep the version alive. */
  forgetsVersion?: boolean;
}

const NO_CHANGE: Change = { before: EMPTY_HOLDING, after: EMPTY_HOLDING };

const archiveIdOf = (key: ObjectKey, { version, index }: ArchiveId): string =>
  `${objectIdOf(key)}:${version}:${index}`;

/** The entries of `held` that are older than `entry`, and obsolete once that is durable beside them. */
const replacedBy = (entry: ObjectEntry, held: readonly ObjectEntry[]): ObjectEntry[] =>
  contentsOf([entry, ...held]).obsolete.filter(({ version }) => version < entry.version);

export class DeviceObjects {
  readonly conditions: ConditionalWrites;
  /** How many entries this process has moved to quarantine. */
  quarantines = 0;
  watcher: ChangeWatcher | undefined;
  readonly #lock = new KeyedLock();
  readonly #objectLocks: ObjectLocks;
  /** The uncommitted archives that just one open upload has stored, each with that upload's writer. */
  readonly #soleWriters = new Map<string, ArchiveWriter>();

  constructor(
    private readonly context: ActorContext,
    private readonly device: DeviceId,
    private readonly backend: PackingBackend,
  ) {
    this.conditions = new ConditionalWrites(context, device, backend);
    this.#objectLocks = new ObjectLocks(context, device, backend);
  }

  async contents(key: ObjectKey): Promise<Contents> {
    return contentsOf(await this.backend.list(key));
  }

  /** The contents once the changes under way have ended. */
  settledContents(key: ObjectKey): Promise<Contents> {
    return this.#locked(key, () => this.contents(key));
  }

  /** The contents, which are made durable if they pass `check`. */
  durableContents(key: ObjectKey, check: (contents: Contents) => void): Promise<Contents> {
    return this.#locked(key, async () => {
      const contents = await this.contents(key);
      check(contents);
      await this.backend.sync(key);
      return contents;
    });
  }

  beginWrite(key: ObjectKey): ArchiveWriter {
    return this.backend.beginWrite(key);
  }

  /**
   * Stores a finished archive as uncommitted, and tells what the device held before. If a newer commit is here already,
   * the archive is just dropped.
   */
  async addArchive(
    key: ObjectKey,
    writer: ArchiveWriter,
    id: ArchiveId,
    condition?: Condition,
    guarded?: GuardedWrite,
  ): Promise<Holding> {
    let holding = EMPTY_HOLDING;
    await this.#change(key, async (before, held) => {
      holding = holdingOf(before);
      if (guarded) await this.#objectLocks.admitWrite(key, before, guarded);
      if (guarded?.isExclusive) this.conditions.expectNoTwin(before, id.version);
      if (condition) await this.conditions.takeTurn(key, before, id.version, condition);
      if (before.archives.some((twin) => isSameArchive(twin, id)))
        this.#soleWriters.delete(archiveIdOf(key, id));
      else this.#soleWriters.set(archiveIdOf(key, id), writer);
      if (!isSuperseded({ kind: 'archive', version: id.version, index: id.index, durable: false }, held))
        return contentsOf(await writer.publish(held, id));
      await writer.discard();
      return before;
    });
    return holding;
  }

  /**
   * Removes the uncommitted archive that `writer` added. It stays if another upload has stored the same version, since
   * that one's sender may have counted it.
   */
  withdrawArchive(key: ObjectKey, writer: ArchiveWriter, id: ArchiveId): Promise<void> {
    return this.remove(key, ({ archives }) =>
      this.#soleWriters.get(archiveIdOf(key, id)) === writer
        ? archives.filter((archive) => isSameArchive(archive, id) && !archive.durable)
        : [],
    );
  }

  /** Call it when an upload that has had its footer ends, in whatever way. */
  endWrite(key: ObjectKey, writer: ArchiveWriter, id: ArchiveId): void {
    const archive = archiveIdOf(key, id);
    if (this.#soleWriters.get(archive) === writer) this.#soleWriters.delete(archive);
  }

  /** Also succeeds when a newer version has replaced the archive, since both writers are then safe. */
  commit(key: ObjectKey, id: ArchiveId, { isConditional = false, isJustAdded = false } = {}): Promise<void> {
    const { version } = id;
    return this.#change(key, async (before, held) => {
      if (isConditional) this.conditions.expectMayCommit(key, before, version);
      const archive = before.archives.find((entry) => isSameArchive(entry, id));
      const isReplaced = before.floor > version || before.tombstone?.version === version;
      if (!archive && !isReplaced) throw new StoreError('gone', `${version} on ${this.device}`);

      if (archive && !archive.durable) {
        const others = held.filter((entry) => entry !== archive);
        const replaced = replacedBy({ ...archive, durable: true }, others);
        held = await this.backend.commit(key, held, archive, isJustAdded, replaced);
      } else await this.backend.sync(key);
      const after = await this.#removeObsolete(key, held);
      assert(after.floor >= version, 'After a commit, the device holds that version or a later one.');
      return after;
    });
  }

  /**
   * Stores and commits a finished archive of a version that is committed elsewhere. It gives false, and stores nothing,
   * if the device has that archive committed already, or something newer.
   */
  async addCommitted(key: ObjectKey, writer: ArchiveWriter, id: ArchiveId): Promise<boolean> {
    let isAdded = false;
    await this.#change(key, async (before, held) => {
      if (isSuperseded({ kind: 'archive', ...id, durable: false }, held)) return before;
      this.#soleWriters.delete(archiveIdOf(key, id));
      held = await writer.publish(held, id, true);
      const archive = contentsOf(held).archives.find((entry) => isSameArchive(entry, id));
      assert(archive, 'An archive that nothing has superseded counts once it is published.');
      if (!archive.durable) held = await this.backend.commit(key, held, archive, true);
      const after = await this.#removeObsolete(key, held);
      isAdded = true;
      return after;
    });
    return isAdded;
  }

  /**
   * `target` is the version that a client's POST read, and `locks` what the client asks of its lock. Repair gives
   * neither, and is never refused.
   */
  addMeta(key: ObjectKey, meta: MetaRecord, target?: Version, locks?: LockRequest): Promise<void> {
    return this.#change(key, async (before, held) => {
      if (target !== undefined && locks) {
        await this.conditions.admitLockChange(key, before, target);
        await this.#objectLocks.admitChange(key, before, meta, locks);
      } else if (target !== undefined) this.conditions.admitPost(key, before, target);
      const content = await this.#objectLocks.merged(key, before, meta);
      return this.#addRecord(key, held, { kind: 'meta', content });
    });
  }

  /**
   * Given the version of a delete `intent`, it adds the tombstone only if that intent still has its turn. A tombstone
   * that `isUnconditional` is refused for a locked version.
   */
  addTombstone(
    key: ObjectKey,
    tombstone: Tombstone,
    { intent, isUnconditional }: { intent?: Version; isUnconditional?: boolean } = {},
  ): Promise<void> {
    return this.#change(key, async (before, held) => {
      if (intent !== undefined) this.conditions.expectTurn(key, intent);
      if (isUnconditional) await this.#objectLocks.admitTombstone(key, before, tombstone);
      const after = await this.#addRecord(key, held, { kind: 'ts', content: tombstone });
      assert(after.floor >= tombstone.version, 'After a delete, the device holds nothing older than it.');
      return after;
    });
  }

  /** Puts the twins in the place of the object's files. It gives false if the object has changed since they were read. */
  async pack(key: ObjectKey, twins: readonly PackedTwin[]): Promise<boolean> {
    let isPacked = false;
    await this.#change(key, async (before, held) => {
      const withTwins = await this.backend.addTwins(key, held, twins);
      if (!withTwins) return before;
      const after = contentsOf(withTwins);
      const [was, is] = [digestOf(key.hash, holdingOf(before)), digestOf(key.hash, holdingOf(after))];
      assert(isSameDigest(was, is), 'Packing changes nothing that the object holds.');
      await this.backend.remove(key, withTwins, after.obsolete);
      isPacked = true;
      return after;
    });
    return isPacked;
  }

  /** Removes the entries that `pick` chooses, while nothing else can change the object. */
  remove(key: ObjectKey, pick: (contents: Contents) => readonly ObjectEntry[]): Promise<void> {
    return this.#change(key, async (before, held) =>
      contentsOf(await this.backend.remove(key, held, pick(before))),
    );
  }

  /**
   * The obsolete entries, and also a loss marker for metadata that lies alone on a device that is no primary.
   * Repair does not see such a marker, and no quorum counts it.
   */
  needlessEntries({ policy, partition }: ObjectKey, contents: Contents): ObjectEntry[] {
    const { obsolete, lostMeta } = contents;
    if (!lostMeta || newestIn(holdingOf(contents)) !== '') return obsolete;
    const topology = this.context.topology.current;
    if (!topology.policy(policy)) return obsolete;
    const isOrWasPrimary = [topology.ring(policy), topology.previousRing(policy)].some(
      (ring) =>
        ring &&
        partition < ring.partitionCount &&
        ring.primaries(partition).some(({ id }) => id === this.device),
    );
    return isOrWasPrimary ? obsolete : [...obsolete, lostMeta];
  }

  /** Removes the needless entries that a crash has left, and frees the place of an object that has none. */
  tidy(key: ObjectKey): Promise<void> {
    return this.#locked(key, async () => {
      const held = await this.backend.list(key);
      const needless = this.needlessEntries(key, contentsOf(held));
      // The crash may have come before the entries that replaced these were synced.
      if (needless.length > 0) await this.backend.sync(key);
      await this.backend.remove(key, held, needless);
    });
  }

  prunePartition(key: PartitionKey): Promise<void> {
    return this.backend.prunePartition(key);
  }

  saveChecksums(key: ObjectKey, archive: ArchiveEntry, trailer: Trailer): Promise<void> {
    return this.#locked(key, () => this.backend.saveChecksums(key, archive, trailer));
  }

  /** Moves a damaged entry out of the way and reports it. Returns false if the entry has gone or is sound again. */
  async quarantine(key: ObjectKey, entry: ObjectEntry, order: QuarantineOrder): Promise<boolean> {
    const { backend, device, context } = this;
    const { kind, version } = entry;
    const { reason, name } = order;
    let isMoved = false;
    await this.#watched(key, async () => {
      if (!(await backend.stat(key, entry)) || !(await order.stillDamaged())) return undefined;
      // Without a trace of the version, this device would go on to say that the version never existed.
      if (kind === 'archive' && entry.durable && !order.forgetsVersion)
        await backend.addLossMarker(key, 'lost', version);
      if (kind === 'meta') await backend.addLossMarker(key, 'lostmeta', version);
      // A deleted object must stay deleted, so a damaged tombstone gives way to one without the object's name.
      const file = await backend.quarantine(key, entry, kind === 'ts' ? { name: null, version } : undefined);
      isMoved = true;
      this.quarantines++;
      context.log.warn({ device, file: backend.describe(key, entry), reason }, 'quarantined a damaged file');
      context.tracer.count?.('quarantined_files', device);
      context.peer.announce('archive.quarantined', { device, key, name, file, reason });
      context.peer.announce('object.damaged', { key, reason: 'quarantine' });
      return undefined;
    });
    return isMoved;
  }

  async #addRecord(key: ObjectKey, held: readonly ObjectEntry[], record: NewRecord): Promise<Contents> {
    const entry = { kind: record.kind, version: record.content.version };
    if (isSuperseded(entry, held)) await this.backend.sync(key);
    else held = await this.backend.addRecord(key, held, record, replacedBy(entry, held));
    return this.#removeObsolete(key, held);
  }

  /** The entries that count must be durable by now. */
  async #removeObsolete(key: ObjectKey, held: readonly ObjectEntry[]): Promise<Contents> {
    const contents = contentsOf(held);
    if (contents.obsolete.length > 0) await this.backend.remove(key, held, contents.obsolete);
    return contents;
  }

  /** `work` is given what the object holds, and returns the contents that it leaves. */
  #change(
    key: ObjectKey,
    work: (before: Contents, held: readonly ObjectEntry[]) => Promise<Contents>,
  ): Promise<void> {
    return this.#watched(key, async () => {
      const held = await this.backend.list(key);
      const before = contentsOf(held);
      const after = await work(before, held);
      return { before: holdingOf(before), after: holdingOf(after) };
    });
  }

  /** If `work` does not return the change, the watcher has to scan again. Work that refuses must change nothing. */
  #watched(key: ObjectKey, work: () => Promise<Change | undefined>): Promise<void> {
    return this.#locked(key, async () => {
      const ended = this.watcher?.watch(key);
      let change: Change | undefined;
      try {
        change = await work();
      } catch (error) {
        if (isFault(error, 'contended', 'gone', 'conflict', 'locked', 'precondition-failed'))
          change = NO_CHANGE;
        throw error;
      } finally {
        ended?.(change);
      }
    });
  }

  #locked<T>(key: ObjectKey, work: () => Promise<T>): Promise<T> {
    return this.#lock.run(objectIdOf(key), work);
  }
}
