// A client's PUT: its limits, container, condition, version and listing row. `Put` supplies these to the PUT machine
// (put-machine.ts), which calls `plan`, `fill`, for a batch `review`, and then `confirm` and `list`.
import assert from 'node:assert';
import { newestCommitIn, newestIn, withoutVersion } from '#archive';
import type { Catalog, ContainerInfo } from '#catalog';
import {
  type BoundLock,
  changedLock,
  earliestVersion,
  follows,
  type Holding,
  IDLE_LIMIT_MS,
  isLockable,
  lastCopyOf,
  latest,
  nextVersion,
  NO_LOCK,
  type ObjectName,
  type ObjectRecord,
  pathOf,
  StoreError,
  type Version,
  versionAt,
  versionTime,
} from '#protocol';
import type { DeviceId } from '#ring';
import { writeUpdate, selectForUpdate } from './update.js';
import { suitsBatches } from './batch-upload.js';
import type { Core, Operation } from './core.js';
import { checkGivenVersion, expectUndeleted, mayHaveChanged, type Sighting } from './given-version.js';
import { checkLockChange, checkMetadata } from './limits.js';
import { listWrite, takesWrites } from './listing.js';
import { expectSameLock, guardFor } from './lock-guard.js';
import { infoOf, type Lookup, lookUpIn, pastReclaimed, rowOf } from './lookup.js';
import { Placement } from './placement.js';
import { runWrite, type Writer } from './put-machine.js';
import { expectNoRival, expectUnreclaimed } from './rivals.js';
import {
  MAX_OBJECT_BYTES,
  type ObjectChange,
  type ObjectInfo,
  type PutResult,
  type SizeAndEtag,
  type Upload,
} from './types.js';
import type { WritePlan, WriteSet } from './write-set.js';

/** The body of a conditional or batched write is kept up to this size, so that the write can be tried again. */
const MAX_REPLAY_BYTES = 256 * 1024;

/**
 * What the archives will say of the object. Devices keep every field that a record has, so each is named here: a
 * caller may hand over a larger value, such as an `ObjectInfo`, whose other fields must not be stored.
 */
function recordOf(
  { account, container, object }: ObjectName,
  upload: Upload,
  stored: SizeAndEtag,
  now: number,
): Omit<ObjectRecord, 'version'> {
  const { headers, system, listed, client, lock = upload.lock } = upload.finish?.(stored, now) ?? {};
  const record = {
    name: { account, container, object },
    size: stored.size,
    etag: stored.etag,
    contentType: upload.contentType,
    headers: { ...upload.headers, ...headers },
    system: { ...upload.system, ...system },
    listed: listed ? { size: listed.size, etag: listed.etag, extra: listed.extra } : null,
    ...(client && { client: { size: client.size, etag: client.etag } }),
    ...(lock && { lock: changedLock(NO_LOCK, lock, { version: '' }) }),
  };
  checkMetadata(record.contentType, record.headers, record.system);
  return record;
}

class Put implements Writer {
  readonly subject: string;
  info!: ObjectInfo;
  /** For a write at a given version, whether the name may have had another write. */
  changed: boolean | undefined;
  #container!: ContainerInfo;
  #placement!: Placement;
  /** What the name held before. It is looked up only for a condition, a migration or an overwrite. */
  #before: Lookup | undefined;
  #unchangedSince: Version | undefined;
  #sighting!: Sighting;
  /** The lock of the version that this write replaces, if that is one which can be locked. */
  #replacedLock: BoundLock | undefined;
  readonly #kept: Uint8Array[] = [];
  #isBodyRead = false;
  /** The object's record without its version, once the body has been read. */
  #content: Omit<ObjectRecord, 'version'> | undefined;
  /** The time that a batch's record was made with. No device had confirmed it, so a later attempt makes its own. */
  #batchTime: number | undefined;

  constructor(
    readonly operation: Operation,
    private readonly catalog: Catalog,
    private readonly name: ObjectName,
    private readonly upload: Upload,
  ) {
    this.subject = pathOf(name);
  }

  get replaced(): ObjectInfo | undefined {
    return this.upload.at ? undefined : this.#before?.current?.info;
  }

  async plan(): Promise<WritePlan> {
    const { operation, name, subject } = this;
    const { condition, size, usesReserve } = this.upload;
    const container = (this.#container = await this.catalog.container(operation.txn, name));
    const mustLook = condition || (container.migration && this.#mustKnowReplaced);
    const before = mustLook ? await lookUpIn(operation, container, name) : undefined;
    this.#before = before;
    if (before && condition) {
      // A fresh disk accepts any condition, so the footers alone would let a second writer win.
      if (before.state === 'unsure' || !before.hasQuorum) throw new StoreError('unavailable', subject);
      // One clock must not decide that a version is gone, so its name is taken until expiry has removed it.
      const isTaken = before.state === 'live' || (before.state === 'expired' && isLockable(name));
      if (!condition(isTaken ? before.current?.info : undefined))
        throw new StoreError('precondition-failed', subject);
      this.#unchangedSince = before.settled;
    }
    this.#placement = Placement.of(operation.core.context.topology.current, container.policy, name);
    const isBatched =
      this.#mayBeBatched && size !== undefined && suitsBatches(operation, this.#placement, size);
    return { placement: this.#placement, size, usesReserve, isBatched, unchangedSince: this.#unchangedSince };
  }

  async fill(devices: WriteSet, signal: AbortSignal): Promise<ObjectRecord> {
    const { operation, name, upload } = this;
    const { holdings } = devices;
    if (upload.condition && this.#before) await expectUnreclaimed(operation, name, this.#before, holdings);
    this.#noteSighting(devices);
    if (upload.at) await expectUndeleted(operation, name, upload.at, this.#container);
    await this.#checkReplaced(devices);

    const stored = await devices.sendBody(
      { body: this.#body(devices.plan), size: upload.size, maxSize: upload.maxSize, etag: upload.etag },
      this.subject,
      signal,
    );
    signal.throwIfAborted();
    this.#isBodyRead = true;
    const corrected = devices.clocks.correction();
    const now = corrected ?? operation.core.context.clock.now();
    const mayBeMisdated = this.#batchTime !== undefined || corrected !== undefined;
    if (!this.#content || mayBeMisdated) this.#content = recordOf(name, upload, stored, now);
    this.#batchTime = devices.plan.isBatched ? now : undefined;
    const dated = corrected && upload.isDatedByDevices ? versionAt(corrected) : '';
    const seen = latest([this.#newestSeen(holdings), dated, this.#pastReclaimed()]);
    // The version is chosen only now, so that a long upload does not lose to a short one that ended before it.
    const choose = upload.yields ? earliestVersion : nextVersion;
    const version = upload.at?.version ?? choose(operation.core.context, seen);
    const object = { ...this.#content, version };
    this.info = infoOf(object, undefined, this.#container.policy);
    return object;
  }

  /**
   * A batch's version was chosen before the devices had told what they hold. It stands only if it could as well be chosen
   * now, when their uploads are open and hold off any further reclaim.
   */
  async review(devices: WriteSet): Promise<boolean> {
    const { version } = this.info;
    // A clock that agrees with the devices now may have been set since the record was made.
    if (devices.clocks.correction() !== undefined || !this.#isRecent(this.#batchTime!)) return false;
    const holdings = devices.holdings.map((holding) => withoutVersion(holding, version));
    // The devices have guarded no lock, so nothing may be there that could have one.
    if (isLockable(this.name) && (this.#before?.newest || holdings.some(newestIn))) return false;
    this.#noteSighting(devices);
    await this.#checkReplaced(devices, version);
    return this.#isAsGoodAsNew(version, this.#newestSeen(holdings));
  }

  /**
   * Checks that the container still takes the write. A migration's search sees the archives from here on, but one that
   * is sealed may already have passed them by, and then they must not be committed.
   */
  async confirm(): Promise<void> {
    const { operation, name } = this;
    const now = await this.catalog.container(operation.txn, name);
    if (!takesWrites(now, this.#container.policy))
      throw new StoreError('in-doubt', `${this.subject}, whose container changed its policy meanwhile`);
    const [opened, since, lock] = [this.#container, this.#unchangedSince, this.#replacedLock];
    if (since !== undefined) await expectNoRival(operation, name, { opened, now }, since);
    if (lock) await expectSameLock(operation, this.catalog, name, { opened, lock });
    await this.upload.beforeCommit?.(now);
  }

  canRepeat(): boolean {
    return !!this.upload.condition && !!this.#content && this.#content.size <= MAX_REPLAY_BYTES;
  }

  async list(holders: DeviceId[]): Promise<void> {
    const { upload } = this;
    const written = { name: this.info.name, row: rowOf(this.info), container: this.#container, holders };
    const epoch = await listWrite(this.operation.txn, this.catalog, written, upload);
    if (upload.at) this.changed = mayHaveChanged(upload.at, this.#sighting, epoch);
  }

  /** A write that is refused after its commit must not turn up in the next container of that name. */
  async takeBack(): Promise<void> {
    const { operation, subject } = this;
    const { name, version } = this.info;
    // The replaced object may have a deferred row, which will bring the container back.
    const { container, holdings } = this.#sighting;
    const mayHaveReplaced = this.upload.at ? container.migration || newestCommitIn(holdings) : this.replaced;
    if (mayHaveReplaced)
      throw new StoreError('in-doubt', `${subject}, whose container was deleted meanwhile`);
    try {
      const devices = await selectForUpdate(operation, this.#placement, name);
      await writeUpdate(operation, this.#placement, devices, {
        tombstone: { name, version: lastCopyOf(version) },
      });
    } catch (error) {
      throw new StoreError('in-doubt', subject, error);
    }
  }

  /** Only the first attempt may be a batch, and only if nothing has to be checked before the archives are stored. */
  get #mayBeBatched(): boolean {
    const { isBodyAtHand, isNewName, condition, at, notBefore } = this.upload;
    if (!isBodyAtHand || this.#isBodyRead || condition || notBefore !== undefined) return false;
    if (isLockable(this.name) && !isNewName) return false;
    return !at || this.#isAsGoodAsNew(at.version, latest([at.seen, this.#container.created]));
  }

  /** Whether a writer that has seen this much could choose `version` now. */
  #isAsGoodAsNew(version: Version, seen: Version): boolean {
    // While this process stood still, a later delete may have come, grown old and lost its tombstone.
    return this.#isRecent(versionTime(version)) && follows(this.operation.core.context, version, seen);
  }

  #isRecent(time: number): boolean {
    return this.operation.core.context.clock.now() - time < IDLE_LIMIT_MS;
  }

  #noteSighting({ members: targets, holdings }: WriteSet): void {
    this.#sighting = { placement: this.#placement, container: this.#container, targets, holdings };
  }

  /** The container's own version counts too: rows older than it belong to a container that was deleted. */
  #newestSeen(holdings: readonly Holding[]): Version {
    return latest([
      ...holdings.map(newestIn),
      this.#before?.newest,
      this.upload.after,
      this.#container.created,
    ]);
  }

  /** A write that yields and replaces nothing must still beat a reclaimed tombstone. */
  #pastReclaimed(): Version {
    if (!this.upload.yields || this.upload.after || this.#before?.current) return '';
    return pastReclaimed(this.operation.core.context);
  }

  /** A write at a given version needs to know what it replaces only if that may be locked. */
  get #mustKnowReplaced(): boolean {
    return !this.upload.at || isLockable(this.name);
  }

  /** Looks up what the write replaces, if the devices hold anything, and has them guard its lock. */
  async #checkReplaced(devices: WriteSet, own?: Version): Promise<void> {
    const { operation, name, upload } = this;
    const replaces = (version: Version): boolean => !upload.at || version < upload.at.version;
    const committed = newestCommitIn(devices.holdings);
    if (committed && replaces(committed) && this.#mustKnowReplaced)
      this.#before ??= await lookUpIn(operation, this.#container, name, { without: own });
    const before = this.#before && replaces(this.#before.settled) ? this.#before : undefined;
    const guard = guardFor(operation, name, before, { notBefore: upload.notBefore });
    if (!devices.plan.isBatched) devices.guard = guard;
    this.#replacedLock = guard?.lock;
  }

  /** A client's body can be read only once, so a later attempt sends the chunks that the first one kept. */
  #body({ isBatched }: WritePlan): Upload['body'] {
    if (this.#isBodyRead) return this.#kept;
    return this.upload.condition || isBatched ? this.#keepingChunks() : this.upload.body;
  }

  async *#keepingChunks(): AsyncGenerator<Uint8Array, void> {
    let size = 0;
    for await (const chunk of this.upload.body) {
      size += chunk.length;
      if (size <= MAX_REPLAY_BYTES) this.#kept.push(chunk);
      yield chunk;
    }
  }
}

/** `ObjectStore.put`. A request that is over a limit is refused before any device is asked. */
export async function putObject(
  { core, catalog, changed }: { core: Core; catalog: Catalog; changed: (change: ObjectChange) => void },
  txn: string,
  name: ObjectName,
  upload: Upload,
): Promise<PutResult> {
  assert(
    !upload.at || !upload.condition,
    'Rivals need versions of their own, so a conditional write is given none.',
  );
  if (upload.at) checkGivenVersion(name, upload.at);
  if (upload.lock) checkLockChange(name, upload.lock);
  if ((upload.size ?? 0) > (upload.maxSize ?? MAX_OBJECT_BYTES))
    throw new StoreError('too-large', pathOf(name));
  checkMetadata(upload.contentType, upload.headers ?? {}, upload.system ?? {});
  const put = new Put(core.begin(txn, name, 'put'), catalog, name, upload);
  await runWrite(put, put.operation.trace);
  if (!upload.quiet) changed({ kind: 'stored', txn, name, info: put.info });
  return { info: put.info, replaced: put.replaced, changed: put.changed };
}
