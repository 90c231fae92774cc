// Adds a version or a delete marker to a key: it looks the name up, stores the version with its row, and then makes the
// name stand for it. Rivals with a condition write one and the same hidden name, so the core picks the winner.
import { unlessFault } from '#catalog';
import { type NameState, type ObjectInfo, retentionOf, rowOf, type Upload } from '#objects';
import {
  isFault,
  isLockable,
  latest,
  narrowlyPast,
  nextVersion,
  pathOf,
  shortlyAfter,
  StoreError,
  type Version,
  versionAt,
  versionTime,
} from '#protocol';
import type { Body } from '../body.js';
import { lookUpBucket } from '../buckets/lookup.js';
import { clearDeletedBucket } from '../buckets/removal.js';
import { writeObject } from '../put.js';
import { ensureVersionsContainer } from './container.js';
import { findLatest, type LatestVersion, lookUpName, relist, type VersionedKey } from './latest.js';
import { hiddenNameOf, newVersionId, NULL_VERSION } from './names.js';
import { BUCKET_CREATED, fieldsOf, isSameVersion, listedAs, plainIn, uploadOfCopy } from './record.js';
import { type BucketVersioning, lockOfNewVersion, versioningOf } from './settings.js';
import {
  lastTraceOf,
  MAX_CLOCK_LAG_MS,
  settle,
  throwInDoubt,
  versionToReplace,
  writeName,
} from './settle.js';
import type { RepeatableWrite } from './types.js';

const MAX_ATTEMPTS = 6;
/** What a conditional write follows when the key has no version. */
const FIRST_STAMP = '0000000001.00000';

export interface NewVersion {
  /** Its `condition` is not looked at. */
  upload: Upload;
  isMarker?: boolean;
  /** Sees the key's current version as it is stored, even a delete marker. It may be called more than once. */
  condition?: (current: ObjectInfo | undefined) => boolean;
  repeatable?: RepeatableWrite;
}

export interface AddedVersion {
  stored: ObjectInfo;
  /** Whether the key showed an object before. */
  existed: boolean;
}

/** One try at storing the version. */
interface Attempt {
  atName: NameState;
  /** What a conditional write has seen of the key. */
  before: LatestVersion | undefined;
  /** The null version has none yet. */
  stamp: Version | undefined;
  /** What this host's clock showed when the stamp was chosen. It may have been set since. */
  stampedAt: number;
  /** How far `stampedAt` lies behind the devices' time at the end of the body. The upload's `finish` sets it. */
  stampLagMs: number;
}

/** Finishes a write that an earlier request began. That one's commit may have missed its quorum, so it is stored again. */
export async function resumeVersion(key: VersionedKey, stored: ObjectInfo): Promise<void> {
  const { permit } = key;
  const { object } = isLockable(stored.name) ? await permit.objects.find(permit.txn, stored.name) : {};
  if (object) {
    const { name, version, lock } = object.info;
    const now = permit.context.clock.now();
    await writeObject(permit, name, {
      ...uploadOfCopy(object),
      lock: lock && { retention: retentionOf(lock, now), legalHold: lock.legalHold },
      at: { version, seen: version },
      mustList: true,
      quiet: true,
    }).finally(() => object.close());
  }
  await settle(key, { relistName: true });
}

class VersionWrite {
  #isBodySpent = false;

  constructor(
    private readonly key: VersionedKey,
    private readonly versioning: BucketVersioning,
    private readonly wanted: NewVersion,
  ) {}

  async run(): Promise<AddedVersion> {
    const { key } = this;
    const { condition, repeatable } = this.wanted;
    await ensureVersionsContainer(key.permit, key.name);
    for (let attempts = 1; ; attempts++) {
      const before = condition && (await settle(key));
      const atName = before?.atName ?? (await lookUpName(key));
      const existed = atName.state === 'live';
      const earlier = await repeatable?.findEarlier();
      if (earlier) {
        await resumeVersion(key, earlier).catch((error: unknown) => throwInDoubt(key, error));
        return { stored: earlier, existed };
      }
      if (condition && !condition(before?.current))
        throw new StoreError('precondition-failed', pathOf(key.name));
      if (this.#isBodySpent || attempts > MAX_ATTEMPTS) throw new StoreError('contended', pathOf(key.name));

      // This is fixed before the last look at the versions, so that the pointer loses to the writes that begin afterwards.
      const replaced =
        condition && versionToReplace(atName, atName.newest ? undefined : await lastTraceOf(key));
      const stampedAt = key.permit.context.clock.now();
      const stamp = await this.#chooseStamp(atName, before);
      const stored = await this.#store({ atName, before, stamp, stampedAt, stampLagMs: 0 });
      if (!stored) continue;
      await this.#publish(atName, stored, replaced).catch(async (error: unknown) => {
        if (isFault(error, 'no-container')) await unlessFault(clearDeletedBucket(key.permit, key.name));
        throwInDoubt(key, error);
      });
      return { stored, existed };
    }
  }

  /** The null version's name does not hold its stamp, so that one is chosen when the body has ended. */
  async #chooseStamp(atName: NameState, before: LatestVersion | undefined): Promise<Version | undefined> {
    if (this.versioning.status === 'Suspended') return undefined;
    const seen = latest([atName.newest, atName.floor]);
    const stamp = before
      ? shortlyAfter(before.newest ? fieldsOf(before.newest).stamp : FIRST_STAMP)
      : nextVersion(this.key.permit.context, seen);
    return (await this.wanted.repeatable?.claim(stamp, before ? undefined : shortlyAfter(seen))) ?? stamp;
  }

  /** Undefined if another write got in first. Nothing is stored then. */
  async #store(attempt: Attempt): Promise<ObjectInfo | undefined> {
    const { atName, before, stamp } = attempt;
    const { permit, name } = this.key;
    const { repeatable } = this.wanted;
    const followed = before?.newest ? fieldsOf(before.newest).stamp : '';
    const lost: { to?: ObjectInfo; isOvertaken?: boolean } = {};
    const isFree = (held: ObjectInfo | undefined): boolean => {
      repeatable?.expectInTime();
      if (held && fieldsOf(held).stamp > followed) lost.to = held;
      return !lost.to;
    };
    const upload: Upload = {
      ...(await this.#uploadOf(attempt)),
      isNewName: !!stamp && !before && !repeatable,
      condition: before || (repeatable && stamp) ? isFree : undefined,
      // All null versions share one hidden name, where the core orders them.
      ...(!stamp && { after: plainIn(atName)?.version, yields: !!before }),
      beforeCommit: async () => {
        await this.#expectSameVersioning();
        if (stamp && !before && attempt.stampLagMs > MAX_CLOCK_LAG_MS) await this.#expectNoneAfter(stamp);
        lost.isOvertaken = before && !(await this.#isStillLatest(before));
        if (lost.isOvertaken) throw new StoreError('precondition-failed', pathOf(name));
      },
    };
    try {
      return (await writeObject(permit, hiddenNameOf(name, stamp), upload)).info;
    } catch (error) {
      if (isFault(error, 'no-container')) {
        // A DELETE of the bucket has taken the hidden container, and may yet fail.
        await lookUpBucket(permit, permit.txn, name, { fresh: true });
        throw new StoreError('busy', `${pathOf(name)}, whose bucket is being deleted`, error);
      }
      if (!lost.to && !lost.isOvertaken) throw error;
      // A winner that crashed before its row would otherwise block every conditional write that follows.
      if (lost.to) await relist(permit, lost.to.name, rowOf(lost.to));
      return undefined;
    }
  }

  async #uploadOf(attempt: Attempt): Promise<Upload> {
    const { atName, before, stamp } = attempt;
    const { context, catalog, txn } = this.key.permit;
    const { upload, isMarker = false } = this.wanted;
    const id = stamp === undefined ? NULL_VERSION : newVersionId(stamp, context.random);
    const previous = before?.newest ?? atName.info;
    const seen = latest([atName.newest, atName.floor, stamp, previous && fieldsOf(previous).time]);
    const { created } = await catalog.container(txn, this.key.name);
    const lockAt = (now: number): Upload['lock'] =>
      isMarker ? undefined : lockOfNewVersion(this.versioning, upload.lock, now);
    return {
      ...upload,
      body: before && !Array.isArray(upload.body) ? this.#spending(upload.body) : upload.body,
      system: { ...upload.system, [BUCKET_CREATED]: created },
      lock: lockAt(context.clock.now()),
      mustList: true,
      quiet: true,
      finish: (stored, now) => {
        attempt.stampLagMs = now - attempt.stampedAt;
        const isBehind = now > context.clock.now();
        const late = upload.finish?.(stored, now);
        // A clock that was far ahead must not misdate the key's later versions. Only the null version's time orders it.
        const isMisdated = stamp !== undefined && versionTime(seen) > now + MAX_CLOCK_LAG_MS;
        const time = nextVersion(context, latest([isMisdated ? '' : seen, isBehind ? versionAt(now) : '']));
        const fields = { id, stamp: stamp ?? time, time, modified: time, isMarker };
        return {
          ...late,
          lock: lockAt(now),
          listed: listedAs(fields, late?.listed ?? late?.client ?? stored),
        };
      },
    };
  }

  async *#spending(body: Body): AsyncGenerator<Uint8Array, void> {
    this.#isBodySpent = true;
    yield* body;
  }

  /** A write that began under Suspended must not replace the null version once versioning is enabled. */
  async #expectSameVersioning(): Promise<void> {
    const { permit, name } = this.key;
    const now = versioningOf(await lookUpBucket(permit, permit.txn, name));
    if (!now || (now.status === 'Enabled' && this.versioning.status === 'Suspended'))
      throw new StoreError('busy', `${pathOf(name)}, whose bucket's versioning has just changed`);
  }

  /** A delete marker outlasts its tombstone at the name, and would hide a version with an earlier stamp. */
  async #expectNoneAfter(stamp: Version): Promise<void> {
    const { newest } = await findLatest(this.key, await lookUpName(this.key));
    if (newest && fieldsOf(newest).stamp > stamp)
      throw new StoreError(
        'busy',
        `${pathOf(this.key.name)}, whose write was stamped over a day ago by its proxy's clock`,
      );
  }

  /** A write without a condition takes another hidden name, so the core cannot see that it has got in between. */
  async #isStillLatest({ newest }: LatestVersion): Promise<boolean> {
    const now = await findLatest(this.key, await lookUpName(this.key));
    const isSame =
      newest && now.newest ? isSameVersion(fieldsOf(newest), fieldsOf(now.newest)) : newest === now.newest;
    return isSame && !!this.wanted.condition?.(now.current);
  }

  /** `replaced` is the version that a conditional write's pointer must follow. Other writes have none. */
  async #publish(atName: NameState, stored: ObjectInfo, replaced: Version | undefined): Promise<void> {
    const { key } = this;
    const { id, stamp } = fieldsOf(stored);
    const isConditional = replaced !== undefined;
    // A conditional write's stamp may be earlier than the name's version. Its pointer must still beat every settler's, and
    // lose to that of a conditional write which follows a settler.
    const version = isConditional ? narrowlyPast(key.permit.context, latest([replaced, stamp])) : stamp;
    const changed = await writeName(key, atName, stored, version);
    // Racing writes of the null version may reach the devices in another order than that of their stamps.
    if (changed || isConditional || id === NULL_VERSION) await settle(key);
  }
}

/** It is `precondition-failed` if the condition refuses, and `contended` if rivals win and the body cannot be repeated. */
export function addVersion(
  key: VersionedKey,
  versioning: BucketVersioning,
  wanted: NewVersion,
): Promise<AddedVersion> {
  return new VersionWrite(key, versioning, wanted).run();
}
