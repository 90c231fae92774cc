// Gives objects an ACL of their own. The ACL is a hidden header of the object, but counts only once its bucket says
// that it has such objects.
import { type AclGrant, formatS3Acl, isGrantToOutsider } from '#auth';
import type { Metadata, ObjectName } from '#protocol';
import { checkAcl } from './buckets/access-checks.js';
import { changeSetting } from './buckets/change.js';
import { claimName } from './buckets/claims.js';
import { lookUpBucket } from './buckets/lookup.js';
import { rulesIn, settingOf } from './buckets/settings.js';
import { admit, type GatewayCaller, type Permit } from './caller.js';
import { headAllowed } from './object-access.js';
import { OBJECT_ACL, pickHeaders } from './object-headers.js';
import type { VersionChoice, VersionedInfo } from './versions/types.js';
import { updateObject } from './update.js';

/** The values of the setting `object-acls`. It is never removed, since nothing counts the objects that have an ACL. */
const WITHIN_ACCOUNT = 'within-account';
const OPEN = 'open';

/** Throws if the bucket's settings refuse the ACL. Otherwise it makes the bucket ready for it. */
async function headersFor(permit: Permit, name: ObjectName, grants: readonly AclGrant[]): Promise<Metadata> {
  const bucket = { account: name.account, container: name.container };
  const info = await lookUpBucket(permit, permit.txn, bucket);
  checkAcl(rulesIn(bucket, info), grants);
  const acl = formatS3Acl(grants);
  if (acl === undefined) return {};
  const reach = grants.some((grant) => isGrantToOutsider(grant, name.account)) ? OPEN : WITHIN_ACCOUNT;
  const known = settingOf(info, 'object-acls');
  if (known !== OPEN && known !== reach) {
    if (reach === OPEN) await claimName(permit, bucket);
    await changeSetting(permit, bucket, 'object-acls', reach);
  }
  return { [OBJECT_ACL]: acl };
}

/**
 * The headers that give a new object this ACL, for `storeObject` or `beginUpload`. The first such ACL in a bucket needs
 * the feature level, and the first that names outsiders claims the bucket's name, which may throw `NameTaken`.
 */
export async function newObjectAcl(
  caller: GatewayCaller,
  name: ObjectName,
  grants: readonly AclGrant[],
): Promise<Metadata> {
  // Many clients ask for the private ACL with every upload, so that takes no right, and works with ACLs turned off.
  if (formatS3Acl(grants) === undefined) return {};
  const permit = await admit(caller, 's3:PutObjectAcl', name, {
    object: 'absent',
    written: 'pending',
    step: 'create',
  });
  return headersFor(permit, name, grants);
}

/** Replaces the ACL of a stored object. Its version, and so its time in S3, stays. */
export async function setObjectAcl(
  caller: GatewayCaller,
  name: ObjectName,
  grants: readonly AclGrant[],
  { versionId }: VersionChoice = {},
): Promise<VersionedInfo> {
  // The right may rest on the object's present ACL, and must be sure before anything of the bucket changes.
  const { permit } = await headAllowed(caller, 's3:PutObjectAcl', name, { versionId });
  const acl = await headersFor(permit, name, grants);
  return updateObject(
    caller,
    's3:PutObjectAcl',
    name,
    ({ headers }) => ({ headers: { ...pickHeaders(headers, (header) => header !== OBJECT_ACL), ...acl } }),
    { partial: true, versionId },
  );
}
