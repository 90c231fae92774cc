// Reads the ACL of a bucket or an object, together with what the container's Swift ACLs give.
import {
  type AclGrant,
  admitsReferrers,
  ALL_USERS,
  parseContainerAcl,
  parseS3Acl,
  READ_ACL,
  WRITE_ACL,
} from '#auth';
import type { Metadata, ObjectName } from '#protocol';
import { lookUpBucket } from './buckets/lookup.js';
import { rulesIn, settingOf } from './buckets/settings.js';
import { admit, type GatewayCaller } from './caller.js';
import { headAllowed } from './object-access.js';
import { OBJECT_ACL } from './object-headers.js';
import type { VersionChoice } from './versions/types.js';

export interface AclView {
  /** The S3 ACL. It is the private one while the bucket has ACLs turned off. */
  grants: AclGrant[];
  /** Their grantees are Swift's groups, which need not be users. */
  swiftGrants: AclGrant[];
  /** The version whose ACL this is, in a bucket with versions. */
  versionId?: string;
}

function swiftGrantsIn(metadata: Metadata): AclGrant[] {
  const grantsOf = (permission: 'READ' | 'WRITE', stored: string | undefined): AclGrant[] => {
    const named = parseContainerAcl(stored).groups.filter((group) => group !== '.rlistings');
    return [...named, ...(admitsReferrers(stored) ? [ALL_USERS] : [])].map((grantee) => ({
      permission,
      grantee,
    }));
  };
  return [...grantsOf('READ', metadata[READ_ACL]), ...grantsOf('WRITE', metadata[WRITE_ACL])];
}

/** `action` is the call that needs the ACL. An empty `name.object` stands for the bucket. */
export async function readAcl(
  caller: GatewayCaller,
  action: `s3:${'Get' | 'Put'}${'Bucket' | 'Object'}Acl`,
  name: ObjectName,
  choice?: VersionChoice,
): Promise<AclView> {
  const object = name.object ? await headAllowed(caller, action, name, choice) : undefined;
  const permit = object?.permit ?? (await admit(caller, action, name));
  const bucket = { account: name.account, container: name.container };
  const info = await lookUpBucket(permit, permit.txn, bucket, { fresh: true });
  const stored = object ? object.info.headers[OBJECT_ACL] : settingOf(info, 'acl');
  return {
    grants: parseS3Acl(rulesIn(bucket, info).usesAcls ? stored : undefined),
    swiftGrants: swiftGrantsIn(info.metadata),
    versionId: object?.info.versionId,
  };
}
