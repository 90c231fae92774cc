// Everything that can be asked of the store, under the names that S3's policies use. The Swift and NATS APIs and
// the console name the same actions, so that a rule holds whichever way a request comes in.

/** `write` changes what exists; `manage` makes or removes an account. */
export type SwiftRight = 'read' | 'write' | 'manage';

export interface ActionRule {
  /** What the action applies to. Any deeper part of a resource's name is ignored. */
  on: 'account' | 'container' | 'object';
  /** The Swift right that it takes. No client can have `maintain`. */
  needs: SwiftRight | 'maintain';
  /** An ACL or a policy gives it only to those whom it names, and never to the public or to referrers. */
  byNameOnly?: true;
  /** Of Swift's groups and ACLs, only those that make an admin of the account give it. */
  adminsOnly?: true;
  /** In a bucket with versions, a container's Swift ACL does not give it: as in Swift, that covers the current objects. */
  reachesVersions?: true;
  /** It can open data to others, so a wildcard in a key's policy is not enough to allow it. */
  opensAccess?: true;
  /** What a policy says of this S3 action, it says of this one too. So a policy from AWS holds for every API. */
  counterpart?: string;
  /** No request asks for it by itself: it changes what other actions may do. Only an `apus:` entry covers it. */
  isQualifier?: true;
}

const SEES_SETTING = { on: 'container', needs: 'read', adminsOnly: true } as const;
const OPENS_BUCKET = { on: 'container', needs: 'write', adminsOnly: true, opensAccess: true } as const;

/** Actions that S3 has no name for begin with `apus:`. */
export const ACTIONS = {
  's3:ListAllMyBuckets': { on: 'account', needs: 'read' },
  'apus:ReadEvents': { on: 'account', needs: 'read', counterpart: 's3:ListenNotification' },
  'apus:UpdateAccount': { on: 'account', needs: 'write' },
  'apus:ManageAccount': { on: 'account', needs: 'manage' },

  's3:ListBucket': { on: 'container', needs: 'read' },
  's3:ListBucketVersions': { on: 'container', needs: 'read' },
  's3:ListBucketMultipartUploads': { on: 'container', needs: 'read' },
  's3:GetBucketLocation': { on: 'container', needs: 'read' },
  's3:GetBucketVersioning': { on: 'container', needs: 'read' },
  /** Events tell of objects that were deleted days ago, which is more than a public listing shows. */
  'apus:ReadBucketEvents': {
    on: 'container',
    needs: 'read',
    byNameOnly: true,
    counterpart: 's3:ListenBucketNotification',
  },
  's3:CreateBucket': { on: 'container', needs: 'write' },
  's3:DeleteBucket': { on: 'container', needs: 'write' },
  'apus:UpdateBucket': { on: 'container', needs: 'write', counterpart: 's3:PutBucketTagging' },
  /** Lets a key with a policy see and set what only Swift's owners may: signing keys, ACLs, quotas and sync secrets. */
  'apus:ActAsOwner': { ...OPENS_BUCKET, isQualifier: true },

  // As in S3, a setting's `Put` action also deletes it. Only the policy has an action of its own for that.
  's3:GetBucketAcl': SEES_SETTING,
  's3:PutBucketAcl': OPENS_BUCKET,
  's3:GetBucketPolicy': SEES_SETTING,
  's3:PutBucketPolicy': OPENS_BUCKET,
  's3:DeleteBucketPolicy': OPENS_BUCKET,
  's3:GetBucketPolicyStatus': SEES_SETTING,
  's3:GetBucketPublicAccessBlock': SEES_SETTING,
  's3:PutBucketPublicAccessBlock': OPENS_BUCKET,
  's3:GetBucketOwnershipControls': SEES_SETTING,
  's3:PutBucketOwnershipControls': OPENS_BUCKET,
  's3:GetBucketCORS': { on: 'container', needs: 'read', byNameOnly: true },
  's3:PutBucketCORS': { on: 'container', needs: 'write' },
  's3:GetBucketTagging': { on: 'container', needs: 'read', byNameOnly: true },
  's3:PutBucketTagging': { on: 'container', needs: 'write' },
  's3:GetLifecycleConfiguration': { on: 'container', needs: 'read', byNameOnly: true },
  /** As in S3, the store carries the rules out with its own rights, so this is a right to delete all that is not locked. */
  's3:PutLifecycleConfiguration': { on: 'container', needs: 'write', adminsOnly: true },
  's3:PutBucketVersioning': { on: 'container', needs: 'write' },
  's3:GetBucketObjectLockConfiguration': { on: 'container', needs: 'read', byNameOnly: true },
  's3:PutBucketObjectLockConfiguration': { on: 'container', needs: 'write' },
  's3:GetEncryptionConfiguration': { on: 'container', needs: 'read', byNameOnly: true },
  's3:PutEncryptionConfiguration': { on: 'container', needs: 'write' },

  's3:GetObject': { on: 'object', needs: 'read' },
  's3:GetObjectAttributes': { on: 'object', needs: 'read', counterpart: 's3:GetObject' },
  's3:GetObjectAcl': { on: 'object', needs: 'read', adminsOnly: true },
  's3:GetObjectTagging': { on: 'object', needs: 'read' },
  'apus:LocateObject': { on: 'object', needs: 'read', counterpart: 's3:GetObject' },
  's3:PutObject': { on: 'object', needs: 'write' },
  /** Whoever may write an object may also replace or change one, unless a statement denies this. */
  'apus:OverwriteObject': { on: 'object', needs: 'write', isQualifier: true },
  's3:PutObjectAcl': { on: 'object', needs: 'write', adminsOnly: true, opensAccess: true },
  's3:PutObjectTagging': { on: 'object', needs: 'write' },
  's3:DeleteObjectTagging': { on: 'object', needs: 'write' },
  'apus:UpdateObject': { on: 'object', needs: 'write', counterpart: 's3:PutObject' },
  's3:DeleteObject': { on: 'object', needs: 'write' },
  's3:AbortMultipartUpload': { on: 'object', needs: 'write' },
  's3:ListMultipartUploadParts': { on: 'object', needs: 'write' },

  // A request that names a version needs one of these in place of the action for the object.
  's3:GetObjectVersion': { on: 'object', needs: 'read', reachesVersions: true },
  's3:GetObjectVersionAttributes': {
    on: 'object',
    needs: 'read',
    reachesVersions: true,
    counterpart: 's3:GetObjectVersion',
  },
  's3:GetObjectVersionAcl': { on: 'object', needs: 'read', adminsOnly: true },
  's3:GetObjectVersionTagging': { on: 'object', needs: 'read', reachesVersions: true },
  'apus:LocateObjectVersion': {
    on: 'object',
    needs: 'read',
    reachesVersions: true,
    counterpart: 's3:GetObjectVersion',
  },
  's3:PutObjectVersionAcl': { on: 'object', needs: 'write', adminsOnly: true, opensAccess: true },
  's3:PutObjectVersionTagging': { on: 'object', needs: 'write', reachesVersions: true },
  's3:DeleteObjectVersionTagging': { on: 'object', needs: 'write', reachesVersions: true },
  's3:DeleteObjectVersion': { on: 'object', needs: 'write', reachesVersions: true },

  's3:GetObjectLegalHold': { on: 'object', needs: 'read', byNameOnly: true },
  's3:GetObjectRetention': { on: 'object', needs: 'read', byNameOnly: true },
  's3:PutObjectLegalHold': { on: 'object', needs: 'write', adminsOnly: true },
  's3:PutObjectRetention': { on: 'object', needs: 'write', adminsOnly: true },
  's3:BypassGovernanceRetention': { on: 'object', needs: 'write', adminsOnly: true },

  /** These read or delete a configuration that nothing has in Apus. */
  's3:GetAccelerateConfiguration': { on: 'container', needs: 'read', byNameOnly: true },
  's3:GetAnalyticsConfiguration': { on: 'container', needs: 'read', byNameOnly: true },
  's3:GetBucketAbac': { on: 'container', needs: 'read', byNameOnly: true },
  's3:GetBucketDefaultStorageClass': { on: 'container', needs: 'read', byNameOnly: true },
  's3:GetBucketLogging': { on: 'container', needs: 'read', byNameOnly: true },
  's3:GetBucketMetadataTableConfiguration': { on: 'container', needs: 'read', byNameOnly: true },
  's3:GetBucketNotification': { on: 'container', needs: 'read', byNameOnly: true },
  's3:GetBucketRequestPayment': { on: 'container', needs: 'read', byNameOnly: true },
  's3:GetBucketWebsite': { on: 'container', needs: 'read', byNameOnly: true },
  's3:GetIntelligentTieringConfiguration': { on: 'container', needs: 'read', byNameOnly: true },
  's3:GetInventoryConfiguration': { on: 'container', needs: 'read', byNameOnly: true },
  's3:GetMetricsConfiguration': { on: 'container', needs: 'read', byNameOnly: true },
  's3:GetReplicationConfiguration': { on: 'container', needs: 'read', byNameOnly: true },
  's3:DeleteBucketMetadataTableConfiguration': { on: 'container', needs: 'write' },
  's3:DeleteBucketWebsite': { on: 'container', needs: 'write' },
  's3:PutAnalyticsConfiguration': { on: 'container', needs: 'write' },
  's3:PutIntelligentTieringConfiguration': { on: 'container', needs: 'write' },
  's3:PutInventoryConfiguration': { on: 'container', needs: 'write' },
  's3:PutMetricsConfiguration': { on: 'container', needs: 'write' },
  's3:PutReplicationConfiguration': { on: 'container', needs: 'write' },

  /** The work of background jobs: moving containers, dropping copies, and freeing parts. */
  'apus:Maintain': { on: 'account', needs: 'maintain' },
} as const satisfies Record<string, ActionRule>;

export type Action = keyof typeof ACTIONS;

/** What an action is done to. */
export interface Resource {
  account: string;
  container?: string;
  object?: string;
}
