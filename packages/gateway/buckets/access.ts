// The gateway's operations on a bucket's policy and ACL. Whatever lets in outsiders first claims the bucket's name,
// and so may throw `NameTaken`. The public access block is checked within the change, so no racing one gets past it.
import {
  type AccessPolicy,
  type AclGrant,
  admitsOutsiders,
  admitsReferrers,
  formatS3Acl,
  isGrantToOutsider,
  isPublic,
  isPublicGrant,
  READ_ACL,
} from '#auth';
import type { ContainerName } from '#catalog';
import { admit, type GatewayCaller } from '../caller.js';
import { checkAcl, expectPublicPolicyAllowed } from './access-checks.js';
import type { SettingsCheck } from './change.js';
import { lookUpBucket } from './lookup.js';
import { writeSetting } from './operations.js';
import { rulesIn, rulesOfSettings } from './settings.js';

export function setBucketPolicy(
  caller: GatewayCaller,
  bucket: ContainerName,
  policy: AccessPolicy,
  check?: SettingsCheck,
): Promise<void> {
  return writeSetting(caller, 's3:PutBucketPolicy', bucket, 'policy', policy.text, {
    claimsName: admitsOutsiders(policy, bucket.account),
    check(current) {
      check?.(current);
      if (isPublic(policy)) expectPublicPolicyAllowed(rulesOfSettings(bucket, current));
    },
  });
}

export function setBucketAcl(
  caller: GatewayCaller,
  bucket: ContainerName,
  grants: readonly AclGrant[],
): Promise<void> {
  return writeSetting(caller, 's3:PutBucketAcl', bucket, 'acl', formatS3Acl(grants), {
    claimsName: grants.some((grant) => isGrantToOutsider(grant, bucket.account)),
    check: (current) => checkAcl(rulesOfSettings(bucket, current), grants),
  });
}

/** Whether the bucket's policy, its S3 ACL or its Swift ACL is public. Its objects' own ACLs are not looked at. */
export async function isBucketPublic(caller: GatewayCaller, bucket: ContainerName): Promise<boolean> {
  const permit = await admit(caller, 's3:GetBucketPolicyStatus', bucket);
  const info = await lookUpBucket(permit, permit.txn, bucket, { fresh: true });
  const { isPolicyPublic, acl } = rulesIn(bucket, info);
  return isPolicyPublic || acl.some(isPublicGrant) || admitsReferrers(info.metadata[READ_ACL]);
}
