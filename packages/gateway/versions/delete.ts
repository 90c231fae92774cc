// Deletes one version for good. That is always the core's conditional DELETE, which the devices refuse for a locked one.
import assert from 'node:assert';
import { type ObjectInfo, rowOf } from '#objects';
import { isFault, nextVersion, type ObjectName, pathOf, StoreError } from '#protocol';
import { deleteObject } from '../delete.js';
import { unlessMissing } from '../missing.js';
import { writeObject } from '../put.js';
import { ensureVersionsContainer } from './container.js';
import { VersionError } from './errors.js';
import { confirmRow, lookUpName, relist, type VersionedKey } from './latest.js';
import { hiddenNameOf } from './names.js';
import {
  clientInfoOf,
  fieldsOf,
  isSameVersion,
  listedAs,
  MARKER_UPLOAD,
  plainIn,
  targetOfPointer,
} from './record.js';
import { settle, throwInDoubt } from './settle.js';
import type { GatewayChange, RemoveOptions } from './types.js';

export interface VersionDeletion extends Omit<RemoveOptions, 'versionId'> {
  /** Sees the version as it is stored, even a delete marker or one that has expired. */
  only: (stored: ObjectInfo) => boolean;
}

const isVersion =
  (wanted: ObjectInfo) =>
  (stored: ObjectInfo): boolean =>
    !targetOfPointer(stored) && isSameVersion(fieldsOf(stored), fieldsOf(wanted));

function unlessGone(error: unknown): void {
  if (!isFault(error, 'not-found', 'precondition-failed')) throw error;
}

/**
 * Puts a delete marker in a plain object's place among the versions, so that a copy which is under way cannot bring the
 * object back. It gives `taken` if the null name already has the copy or a later write, and `full` if there is no room.
 */
async function blockCopy(
  key: VersionedKey,
  plain: ObjectInfo,
  { notBefore, beforeCommit }: VersionDeletion,
): Promise<ObjectInfo | 'taken' | 'full'> {
  const { permit, name } = key;
  const time = nextVersion(permit.context, plain.version);
  const fields = { ...fieldsOf(plain), time, modified: time, isMarker: true };
  const lost: { to?: ObjectInfo } = {};
  try {
    await ensureVersionsContainer(permit, name);
    const { info } = await writeObject(permit, hiddenNameOf(name, undefined), {
      ...MARKER_UPLOAD,
      notBefore,
      beforeCommit,
      after: plain.version,
      yields: true,
      mustList: true,
      quiet: true,
      finish: (stored) => ({ listed: listedAs(fields, stored) }),
      condition(held) {
        if (held && fieldsOf(held).stamp >= fields.stamp) lost.to = held;
        return !lost.to;
      },
    });
    return info;
  } catch (error) {
    if (isFault(error, 'disk-full')) return 'full';
    if (!lost.to) throw error;
    await relist(permit, lost.to.name, rowOf(lost.to));
    await settle(key);
    return 'taken';
  }
}

/** Says whether it deleted the object. If not, the null version lies at its hidden name now. */
async function deletePlain(key: VersionedKey, plain: ObjectInfo, wanted: VersionDeletion): Promise<boolean> {
  const { permit, name } = key;
  const { only, notBefore, beforeCommit } = wanted;
  if (!only(plain)) throw new StoreError('precondition-failed', pathOf(name));
  const marker = await blockCopy(key, plain, wanted);
  if (marker === 'taken') return false;
  const deletion = { only: isVersion(plain), quiet: true };
  // Deleting is what helps full disks, and they have no room for a copy either.
  if (marker === 'full') await deleteObject(permit, name, { ...deletion, notBefore, beforeCommit });
  else {
    try {
      await deleteObject(permit, name, deletion).catch(unlessGone);
      await deleteObject(permit, marker.name, { only: isVersion(marker), quiet: true }).catch(unlessGone);
    } catch (error) {
      throwInDoubt(key, error);
    }
  }
  return true;
}

async function deleteHidden(
  key: VersionedKey,
  hidden: ObjectName,
  deletion: VersionDeletion,
): Promise<ObjectInfo> {
  const { permit } = key;
  const deleted = await unlessMissing(deleteObject(permit, hidden, { ...deletion, quiet: true })).catch(
    (error: unknown) => {
      if (!isFault(error, 'locked')) throw error;
      // Clients are shown this refusal, and know the version by its key.
      throw new StoreError(
        'locked',
        error.detail.replace(pathOf(hidden), () => pathOf(key.name)),
        error,
      );
    },
  );
  if (deleted) {
    assert(deleted.info, 'A conditional DELETE has read what it deletes.');
    return deleted.info;
  }
  // This may repeat a DELETE that was cut short, and whose client expects the listings to follow.
  const row = await unlessMissing(permit.catalog.rawRow(permit.txn, hidden));
  if (row && !row.deleted) await confirmRow(key, row);
  await settle(key, { relistName: true });
  throw new VersionError('no-version');
}

/** What the key shows now that `deleted` is gone, unless it showed the same before. */
function changeAfter(deleted: ObjectInfo, newest: ObjectInfo | undefined): GatewayChange['nowShows'] {
  const { stamp, isMarker } = fieldsOf(deleted);
  if (newest && fieldsOf(newest).stamp > stamp) return undefined;
  if (newest && !fieldsOf(newest).isMarker) return clientInfoOf(newest);
  return isMarker ? undefined : 'nothing';
}

/** Deletes the version that has this hidden name. Gives it, and the key's current version afterwards, as they are stored. */
export async function deleteVersion(
  key: VersionedKey,
  hidden: ObjectName,
  deletion: VersionDeletion,
): Promise<{ deleted: ObjectInfo; current: ObjectInfo | undefined }> {
  const { permit, name } = key;
  const isNull = hidden.object === hiddenNameOf(name, undefined).object;
  const plain = isNull ? plainIn(await lookUpName(key)) : undefined;
  const deleted =
    plain && (await deletePlain(key, plain, deletion)) ? plain : await deleteHidden(key, hidden, deletion);
  const { id, time } = fieldsOf(deleted);
  // This is taken before the versions are read, so that the event of a later change has a later one.
  const version = nextVersion(permit.context, time);
  const { newest, current } = await settle(key).catch((error: unknown) => throwInDoubt(key, error));
  permit.versionChanged({
    kind: 'deleted',
    txn: permit.txn,
    name,
    version,
    versionId: id,
    madeMarker: false,
    nowShows: changeAfter(deleted, newest),
  });
  return { deleted, current };
}
