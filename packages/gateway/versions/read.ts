// Finds the version that a read means. The latest one mostly costs two lookups: the name, and the version that it points to.
import type { NameState, ObjectInfo, OpenObject } from '#objects';
import { type ObjectName, pathOf, StoreError } from '#protocol';
import { unlessMissing } from '../missing.js';
import { VersionError } from './errors.js';
import { hidesLaterVersion, unsureOfContainer, type VersionedKey } from './latest.js';
import { hiddenNameOf, stampOfId } from './names.js';
import { fieldsOf, isSameVersion, targetOfPointer } from './record.js';
import { settle } from './settle.js';
import type { VersionReadOptions } from './types.js';

const MAX_ATTEMPTS = 4;

/** A live version as it is stored. `object` is set if it was to be opened. */
export interface FoundVersion {
  info: ObjectInfo;
  object?: OpenObject;
}

type Look = (name: ObjectName) => Promise<NameState & { object?: OpenObject }>;

/** Gives the live object that a lookup found if it is wanted, and otherwise closes it. */
function take(
  { state, info, object }: Awaited<ReturnType<Look>>,
  isWanted: (stored: ObjectInfo) => boolean,
): FoundVersion | undefined {
  if (state === 'live' && info && isWanted(info)) return { info, object };
  object?.close();
  return undefined;
}

const isPlain = (stored: ObjectInfo): boolean => !targetOfPointer(stored);

export function markerError(reason: 'latest-is-marker' | 'is-marker', marker: ObjectInfo): VersionError {
  const { id, time } = fieldsOf(marker);
  return new VersionError(reason, { versionId: id, time });
}

async function findById({ name }: VersionedKey, id: string, look: Look): Promise<FoundVersion> {
  const stamp = stampOfId(id);
  // A plain object reaches the null name before it leaves its own, so that is looked at first.
  const plain = stamp === undefined && take(await look(name), isPlain);
  if (plain) return plain;
  const state = await unlessMissing(look(hiddenNameOf(name, stamp)));
  const found = state && take(state, (stored) => fieldsOf(stored).id === id);
  if (!found) throw new VersionError('no-version');
  if (!fieldsOf(found.info).isMarker) return found;
  found.object?.close();
  throw markerError('is-marker', found.info);
}

async function findCurrent(key: VersionedKey, look: Look): Promise<FoundVersion> {
  const follow = async (name: ObjectName, version: ObjectInfo): Promise<FoundVersion | undefined> =>
    take(await look(name).catch(unsureOfContainer), (stored) =>
      isSameVersion(fieldsOf(stored), fieldsOf(version)),
    );
  const followPointer = async (pointer: ObjectInfo): Promise<FoundVersion | undefined> => {
    const target = targetOfPointer(pointer);
    return target && !(await hidesLaterVersion(key, pointer)) ? follow(target, pointer) : undefined;
  };
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const atName = await look(key.name);
    const direct = take(atName, isPlain) ?? (atName.info && (await followPointer(atName.info)));
    if (direct) return direct;

    const { current } = await settle(key, {
      atName: atName.hasQuorum ? atName : undefined,
      forReading: true,
    });
    if (!current) throw new StoreError('not-found', pathOf(key.name));
    if (fieldsOf(current).isMarker) throw markerError('latest-is-marker', current);
    // A plain object is left to the next attempt, since a pointer may have taken its place.
    const found = current.name.container !== key.name.container && (await follow(current.name, current));
    if (found) return found;
  }
  throw new StoreError('busy', `${pathOf(key.name)}, whose versions keep changing`);
}

/** Throws `not-found` unless there is such a version and it is no delete marker. Always close what it opens. */
export function findVersion(
  key: VersionedKey,
  { versionId, newest }: VersionReadOptions,
  how: 'inspect' | 'find' = 'inspect',
): Promise<FoundVersion> {
  const { objects, txn } = key.permit;
  const look: Look = async (name) => {
    const state = await objects[how](txn, name, { newest });
    if (state.state === 'unsure') throw new StoreError('unavailable', pathOf(name));
    return state;
  };
  return versionId === undefined ? findCurrent(key, look) : findById(key, versionId, look);
}
