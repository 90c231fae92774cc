// What background jobs need of versions, beside the operations that clients have too.
import type { ObjectInfo } from '#objects';
import { isLockable, type ObjectName } from '#protocol';
import { admit, type GatewayCaller } from '../caller.js';
import { handleOf } from '../handle.js';
import { deleteVersion } from './delete.js';
import { clientNameOf, hiddenNameOf } from './names.js';
import { clientInfoOf } from './record.js';
import { settle } from './settle.js';
import type { VersionedInfo } from './types.js';

/**
 * Makes a key's name and its row in the bucket's listing agree with its versions, and gives the newest, which may be a
 * delete marker. It does nothing in a bucket that never had versioning.
 */
export async function settleKey(caller: GatewayCaller, name: ObjectName): Promise<VersionedInfo | undefined> {
  const permit = await admit(caller, 'apus:Maintain', name);
  if (!(await handleOf(permit, name, 'write')).versioning) return undefined;
  const { newest } = await settle({ permit, name }, { relistName: true });
  return newest && clientInfoOf(newest);
}

/**
 * Deletes the object that a device holds under `stored`, if it passes `only` as it is stored. Where that object is a
 * version, the version is deleted for good, and no delete marker is made. A majority of its primaries must agree
 * that the time `notBefore` has come.
 */
export async function expireObject(
  caller: GatewayCaller,
  stored: ObjectName,
  only: (stored: ObjectInfo) => boolean,
  notBefore: number,
): Promise<void> {
  const name = clientNameOf(stored);
  const permit = await admit(caller, 'apus:Maintain', name);
  if (isLockable(stored)) {
    await deleteVersion({ permit, name }, stored, { only, notBefore });
    return;
  }
  const handle = await handleOf(permit, name, 'write');
  // A copy at the null name has a deadline of its own, which the caller has not looked at.
  const isDuePlain = (info: ObjectInfo): boolean => !isLockable(info.name) && only(info);
  if (handle.versioning)
    await deleteVersion({ permit, name }, hiddenNameOf(name, undefined), { only: isDuePlain, notBefore });
  else await handle.delete(only, { notBefore });
}
