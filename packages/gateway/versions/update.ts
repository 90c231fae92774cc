// Changes the headers or the lock of one version.
import type { ObjectInfo, PostOptions } from '#objects';
import { isFault, isLockable, type LockChange, pathOf, StoreError } from '#protocol';
import type { VersionedKey } from './latest.js';
import { preservePlain } from './plain.js';
import { findVersion } from './read.js';
import { clientInfoOf, fieldsOf, isListedAlike, isSameVersion } from './record.js';
import { settle, throwInDoubt } from './settle.js';
import type { HeaderChange, VersionChoice, VersionedInfo } from './types.js';

const MAX_ATTEMPTS = 4;

/**
 * Runs `write` on the version's hidden name. A plain object moves there first, because a change to it where it lies
 * could be missed by a copy that is under way. `check` may throw, which spares a refused request that copy.
 */
async function changeVersion<Result>(
  key: VersionedKey,
  { versionId }: VersionChoice,
  check: (current: VersionedInfo) => Result,
  write: (chosen: ObjectInfo, recheck: (stored: ObjectInfo) => Result) => Promise<ObjectInfo>,
): Promise<{ before: ObjectInfo; after: ObjectInfo }> {
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const { info: chosen } = await findVersion(key, { versionId });
    if (!isLockable(chosen.name)) {
      check(clientInfoOf(chosen));
      await preservePlain(key, chosen);
      await settle(key);
      continue;
    }
    const recheck = (stored: ObjectInfo): Result => {
      if (!isSameVersion(fieldsOf(stored), fieldsOf(chosen)))
        throw new StoreError('not-found', pathOf(key.name));
      return check(clientInfoOf(stored));
    };
    try {
      return { before: chosen, after: await write(chosen, recheck) };
    } catch (error) {
      if (!isFault(error, 'not-found')) throw error;
    }
  }
  throw new StoreError('busy', `${pathOf(key.name)}, whose versions keep changing`);
}

export async function postVersion(
  key: VersionedKey,
  change: HeaderChange,
  { versionId, ...options }: PostOptions & VersionChoice,
): Promise<VersionedInfo> {
  const { objects, txn } = key.permit;
  const { before, after } = await changeVersion(key, { versionId }, change, ({ name }, recheck) =>
    objects.post(txn, name, recheck, options),
  );
  if (!isListedAlike(before, after)) await settle(key).catch((error: unknown) => throwInDoubt(key, error));
  return clientInfoOf(after);
}

/** `check` sees the version that is about to change, and throws to refuse. */
export async function lockVersion(
  key: VersionedKey,
  change: LockChange,
  { versionId, bypassGovernance }: VersionChoice & { bypassGovernance?: boolean },
  check: (current: VersionedInfo) => void,
): Promise<VersionedInfo> {
  const { objects, txn } = key.permit;
  const { after } = await changeVersion(key, { versionId }, check, ({ name }, recheck) => {
    const only = (stored: ObjectInfo): boolean => {
      recheck(stored);
      return true;
    };
    return objects.setLock(txn, name, change, { only, bypassGovernance });
  });
  return clientInfoOf(after);
}
