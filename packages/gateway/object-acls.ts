// Gives objects an ACL of their own. The ACL is a hidden header of the object, but counts only once its bucket says
// that it has such objects.
import { type AclGrant, formatS3Acl, isPublicGrant, type OperationFacts, shortAccount } from '#auth';
import type { Metadata, ObjectName } from '#protocol';
import { changeSetting } from './buckets/change.js';
import { claimName } from './buckets/claims.js';
import { lookUpBucket } from './buckets/lookup.js';
import { settingOf } from './buckets/settings.js';
import { admit, type GatewayCaller } from './caller.js';
import { headAllowed } from './object-access.js';
import { OBJECT_ACL, pickHeaders } from './object-headers.js';
import { updateObject } from './write.js';

/** The values of the setting `object-acls`. It is never removed, since nothing counts the objects that have an ACL. */
const WITHIN_ACCOUNT = 'within-account';
const OPEN = 'open';

async function headersFor(
  caller: GatewayCaller,
  name: ObjectName,
  grants: readonly AclGrant[],
  operation: OperationFacts,
): Promise<Metadata> {
  const acl = formatS3Acl(grants);
  if (acl === undefined) return {};
  const permit = await admit(caller, 's3:PutObjectAcl', name, operation);
  const bucket = { account: name.account, container: name.container };
  const own = `${shortAccount(name.account)}:`;
  const reach = grants.some((grant) => isPublicGrant(grant) || !grant.grantee.startsWith(own))
    ? OPEN
    : WITHIN_ACCOUNT;
  const known = settingOf(await lookUpBucket(permit, permit.txn, bucket), 'object-acls');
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
export function newObjectAcl(
  caller: GatewayCaller,
  name: ObjectName,
  grants: readonly AclGrant[],
): Promise<Metadata> {
  return headersFor(caller, name, grants, { object: 'absent', written: 'pending', step: 'create' });
}

/** Replaces the ACL of a stored object. No grants make it private. */
export async function setObjectAcl(
  caller: GatewayCaller,
  name: ObjectName,
  grants: readonly AclGrant[],
): Promise<void> {
  // The right may rest on the object's present ACL, and must be sure before anything of the bucket changes.
  await headAllowed(caller, 's3:PutObjectAcl', name);
  const acl = await headersFor(caller, name, grants, { object: 'pending' });
  await updateObject(
    caller,
    's3:PutObjectAcl',
    name,
    ({ headers }) => ({ headers: { ...pickHeaders(headers, (header) => header !== OBJECT_ACL), ...acl } }),
    { partial: true },
  );
}
