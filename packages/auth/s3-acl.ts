// S3's ACLs of buckets and objects: their stored form, and the actions that each permission gives. The admins of the
// bucket's account have every right anyway, so grants to the owner are only kept to be shown again.
import { shortAccount } from './account-names.js';
import type { Action } from './actions.js';

export const ACL_PERMISSIONS = ['READ', 'WRITE', 'READ_ACP', 'WRITE_ACP', 'FULL_CONTROL'] as const;
export type AclPermission = (typeof ACL_PERMISSIONS)[number];

export const ALL_USERS = 'AllUsers';
export const AUTHENTICATED_USERS = 'AuthenticatedUsers';
/** The account that the bucket belongs to. */
export const ACL_OWNER = 'Owner';
/** S3's limit for one ACL. */
export const MAX_ACL_GRANTS = 100;

export interface AclGrant {
  permission: AclPermission;
  /** `ACCOUNT:USER`, ACL_OWNER, ALL_USERS or AUTHENTICATED_USERS. */
  grantee: string;
}

/** What a bucket or an object has until it is given another ACL. */
export const PRIVATE_ACL: readonly AclGrant[] = [{ permission: 'FULL_CONTROL', grantee: ACL_OWNER }];
/** The stored form of an ACL without grants. Neither a setting nor a header can be empty. */
const NO_GRANTS = 'none';

export const isSameGrant = (one: AclGrant, other: AclGrant): boolean =>
  one.permission === other.permission && one.grantee === other.grantee;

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
  's3:GetObjectVersion': 'READ',
  's3:GetObjectVersionAttributes': 'READ',
  's3:GetObjectVersionAcl': 'READ_ACP',
  's3:PutObjectVersionAcl': 'WRITE_ACP',
};

/** Such as `READ=AllUsers&WRITE=test%3Aann`, which fits into a header. Undefined for a private ACL, which is not stored. */
export function formatS3Acl(grants: readonly AclGrant[]): string | undefined {
  if (grants.length === 0) return NO_GRANTS;
  if (grants.every((grant) => PRIVATE_ACL.some((usual) => isSameGrant(grant, usual)))) return undefined;
  const pairs = grants.map(({ permission, grantee }): [string, string] => [permission, grantee]);
  return new URLSearchParams(pairs).toString();
}

/** A permission that only a later release knows gives nothing. */
export function parseS3Acl(stored: string | undefined): AclGrant[] {
  if (stored === undefined) return [...PRIVATE_ACL];
  return [...new URLSearchParams(stored)].flatMap(([name, grantee]) => {
    const permission = ACL_PERMISSIONS.find((each) => each === name);
    return permission ? [{ permission, grantee }] : [];
  });
}

/** As in S3, a grant to everyone who can sign in counts as public too. */
export const isPublicGrant = ({ grantee }: AclGrant): boolean =>
  grantee === ALL_USERS || grantee === AUTHENTICATED_USERS;

/** Whether the grant is to anyone who is not a user of `account`. */
export const isGrantToOutsider = ({ grantee }: AclGrant, account: string): boolean =>
  grantee !== ACL_OWNER && !grantee.startsWith(`${shortAccount(account)}:`);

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
