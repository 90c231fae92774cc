// Keeps a key's own name in step with its versions, which are the truth. The name holds a pointer to the newest one, or
// a tombstone if that is a delete marker or there is none. docs/internals/versions.md explains the order of these writes.
import { deletedRow, type NameState, type ObjectInfo, pastReclaimed, rowOf } from '#objects';
import {
  isFault,
  isLockable,
  justAfter,
  latest,
  pathOf,
  StoreError,
  type Version,
  versionTime,
} from '#protocol';
import { deleteObject } from '../delete.js';
import { discardedUpload } from '../multipart/endings.js';
import { writeObject } from '../put.js';
import { findLatest, type LatestVersion, lookUpName, relist, type VersionedKey } from './latest.js';
import { preservePlain } from './plain.js';
import { fieldsOf, isListedAlike, plainIn, uploadOfPointer } from './record.js';
import { hasVersioning } from './settings.js';

const MAX_WRITES = 8;
/** A writer whose clock is further behind than this compares its stamp with the key's versions, and not just its name. */
export const MAX_CLOCK_LAG_MS = 86_400_000;

export interface SettleOptions {
  /** What the name held a moment ago, which spares a lookup. */
  atName?: NameState;
  /** A name that cannot be written is no fault, so long as it leads no reader to another version. */
  forReading?: boolean;
  /** Also stores the name's row again, in case its writer did not get that far. */
  relistName?: boolean;
}

/** Makes the name stand for `target`, at `version`. Says whether another write to the name may have come between. */
export async function writeName(
  key: VersionedKey,
  atName: NameState,
  target: ObjectInfo | undefined,
  version: Version,
): Promise<boolean> {
  const { permit, name } = key;
  const plain = plainIn(atName);
  if (plain) await preservePlain(key, plain);
  const at = { version, seen: atName.newest };
  const writing =
    target && !fieldsOf(target).isMarker
      ? writeObject(permit, name, {
          ...uploadOfPointer(target),
          at,
          quiet: true,
          beforeCommit(bucket) {
            if (!hasVersioning(bucket))
              throw new StoreError('busy', `${pathOf(name)}, whose bucket has changed`);
          },
        })
      : deleteObject(permit, name, { at, quiet: true });
  const { changed = true } = await writing.catch((error: unknown) => {
    // The name was deleted at a later version, whose tombstone has been reclaimed.
    if (isFault(error, 'conflict')) return { changed: true };
    throw error;
  });
  const upload = discardedUpload(plain);
  if (upload) permit.uploadEnded(upload, 'discarded');
  return changed;
}

/**
 * What a write to an empty name must follow: the listing or a stale disk may remember a tombstone that was reclaimed. The
 * present time would be too late, since it would beat a writer that has taken its stamp and is still under way.
 */
export async function lastTraceOf({ permit, name }: VersionedKey): Promise<Version> {
  const row = await permit.catalog.rawRow(permit.txn, name);
  return latest([row?.version, pastReclaimed(permit.context)]);
}

/** What a write must follow to take the place of what the name held. An empty name needs its `lastTraceOf`. */
export function versionToReplace(atName: NameState, lastTrace: Version | undefined): Version {
  return latest([atName.newest || lastTrace, atName.floor]);
}

function isSettled({ atName, newest }: LatestVersion, now: number): boolean {
  if (!newest) return !atName.info;
  if (!isLockable(newest.name)) return true;
  const { stamp, isMarker } = fieldsOf(newest);
  if (!isMarker) return atName.state === 'live' && !plainIn(atName) && isListedAlike(atName.info!, newest);
  // Writers take their stamps from the name, so its tombstone must not be earlier than the marker.
  const isBehindWriters =
    stamp <= latest([atName.settled, atName.floor]) || versionTime(stamp) < now - MAX_CLOCK_LAG_MS;
  return !atName.info && isBehindWriters;
}

async function relistName({ permit, name }: VersionedKey, { info, settled }: NameState): Promise<void> {
  if (!settled) return;
  const row = await permit.catalog.rawRow(permit.txn, name);
  const isStale = info ? !row || row.version < info.version : row && !row.deleted;
  if (isStale) await relist(permit, name, info ? rowOf(info) : deletedRow(name, settled));
}

/** Makes the name agree with the versions, and gives what was the latest version at some moment during the call. */
export async function settle(key: VersionedKey, options: SettleOptions = {}): Promise<LatestVersion> {
  const { context } = key.permit;
  let written: { version: Version; found: LatestVersion } | undefined;
  let lastTrace: Version | undefined;
  for (let round = 0, writes = 0; writes < MAX_WRITES; round++) {
    const atName = (round === 0 && options.atName) || (await lookUpName(key));
    // This is fixed before the versions are read, so that a slow settler loses to the writes that begin afterwards.
    const replaced = versionToReplace(atName, lastTrace);
    const found = await findLatest(key, atName);
    const stamp = found.newest ? fieldsOf(found.newest).stamp : '';
    try {
      if (isSettled(found, context.clock.now())) {
        if (options.relistName) await relistName(key, atName);
        return found;
      }
      if (!atName.newest && lastTrace === undefined) {
        // Only a write needs the row. It may be from a write that the versions just read lack, so they are read again.
        lastTrace = await lastTraceOf(key);
        continue;
      }
      // A busy key never stands still. The writer of so new a version will replace what was written here.
      if (written && stamp > written.version) return { ...written.found, atName };
      written = { version: justAfter(context, latest([replaced, stamp])), found };
      await writeName(key, atName, found.newest, written.version);
      writes++;
    } catch (error) {
      const misleads = found.isNameTrusted && !isSettled(found, context.clock.now());
      if (!options.forReading || misleads || !isFault(error) || error.status < 500) throw error;
      return found;
    }
  }
  throw new StoreError('busy', `${pathOf(key.name)}, whose versions keep changing`);
}

/** For the steps that follow a change of a version. A client takes most other faults to mean that nothing changed. */
export function throwInDoubt({ name }: VersionedKey, error: unknown): never {
  throw isFault(error) && !isFault(error, 'no-container')
    ? new StoreError('in-doubt', pathOf(name), error)
    : error;
}
