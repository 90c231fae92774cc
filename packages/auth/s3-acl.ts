// S3's ACLs of buckets and objects: their stored form, and the actions that each permission gives. The account that
// owns the bucket is not listed in them, since its admins have every right anyway.
import type { Action } from './actions.js';

export const ACL_PERMISSIONS = ['READ', 'WRITE', 'READ_ACP', 'WRITE_ACP', 'FULL_CONTROL'] as const;
export type AclPermission = (typeof ACL_PERMISSIONS)[number];

export const ALL_USERS = 'AllUsers';
export const AUTHENTICATED_USERS = 'AuthenticatedUsers';
/** S3's limit for one ACL. */
export const MAX_ACL_GRANTS = 100;

export interface AclGrant {
  permission: AclPermission;
  /** `ACCOUNT:USER`, ALL_USERS or AUTHENTICATED_USERS. */
  grantee: string;
}

/** The permission that an action takes, of the bucket's ACL or of the object's. */
export type AclPermissions = Partial<Record<Action, AclPermission>>;

export const OF_BUCKET_ACL: AclPermissions = {
  's3:ListBucket': 'READ',
  's3:ListBucketVersions': 'READ',
  's3:ListBucketMultipartUploads': 'READ',
  's3:PutObject': 'WRITE',
  's3:DeleteObject': 'WRITE',
  's3:AbortMultipartUpload': 'WRITE',
  's3:ListMultipartUploadParts': 'WRITE',
  's3:GetBucketAcl': 'READ_ACP',
  's3:PutBucketAcl': 'WRITE_ACP',
};

/** Whoever an ACL lets write a new object may also give that object tags and an ACL. */
export const OF_BUCKET_ACL_FOR_NEW_OBJECT: AclPermissions = {
  ...OF_BUCKET_ACL,
  's3:PutObjectAcl': 'WRITE',
  's3:PutObjectTagging': 'WRITE',
};

export const OF_OBJECT_ACL: AclPermissions = {
  's3:GetObject': 'READ',
  's3:GetObjectAttributes': 'READ',
  's3:GetObjectAcl': 'READ_ACP',
  's3:PutObjectAcl': 'WRITE_ACP',
};

/** Such as `READ=AllUsers&WRITE=test%3Aann`, which fits into a header. Undefined for a private ACL, which is not stored. */
export function formatS3Acl(grants: readonly AclGrant[]): string | undefined {
  const pairs = grants.map(({ permission, grantee }): [string, string] => [permission, grantee]);
  return new URLSearchParams(pairs).toString() || undefined;
}

/** A permission that only a later release knows gives nothing. */
export function parseS3Acl(stored = ''): AclGrant[] {
  return [...new URLSearchParams(stored)].flatMap(([name, grantee]) => {
    const permission = ACL_PERMISSIONS.find((each) => each === name);
    return permission ? [{ permission, grantee }] : [];
  });
}

/** As in S3, a grant to everyone who can sign in counts as public too. */
export const isPublicGrant = ({ grantee }: AclGrant): boolean =>
  grantee === ALL_USERS || grantee === AUTHENTICATED_USERS;

/** `user` is `ACCOUNT:USER`, or undefined for an anonymous client. */
export function grantGives(
  { permission, grantee }: AclGrant,
  wanted: AclPermission,
  user: string | undefined,
): boolean {
  if (permission !== wanted && permission !== 'FULL_CONTROL') return false;
  return (
    grantee === ALL_USERS || (user !== undefined && (grantee === AUTHENTICATED_USERS || grantee === user))
  );
}
