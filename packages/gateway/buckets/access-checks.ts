// What a bucket's public access block and ownership refuse to have set. This file does no I/O.
import { ACL_OWNER, type AclGrant, type BucketRules, isPublicGrant, parseS3Acl } from '#auth';
import { StoreError } from '#protocol';
import type { BucketSettings } from './settings.js';

/** One of a bucket's settings forbids the change, whoever asks. The message says which. */
export class AccessConflict extends StoreError {
  constructor(
    readonly reason: 'public-blocked' | 'acls-off' | 'acl-in-use',
    message: string,
  ) {
    super(reason === 'public-blocked' ? 'forbidden' : 'bad-request', message);
    this.message = message;
  }
}

export function expectAclsOn({ usesAcls }: BucketRules): void {
  if (usesAcls) return;
  throw new AccessConflict(
    'acls-off',
    "The bucket's ownership is BucketOwnerEnforced, which turns ACLs off.",
  );
}

export function expectPublicAclAllowed({ block }: BucketRules): void {
  if (!block.BlockPublicAcls) return;
  throw new AccessConflict('public-blocked', 'The ACL is public, and the bucket has BlockPublicAcls set.');
}

export function expectPublicPolicyAllowed({ block }: BucketRules): void {
  if (!block.BlockPublicPolicy) return;
  throw new AccessConflict(
    'public-blocked',
    'The policy is public, and the bucket has BlockPublicPolicy set.',
  );
}

/** Throws unless the bucket, or an object in it, may be given this ACL. */
export function checkAcl(rules: BucketRules, grants: readonly AclGrant[]): void {
  expectAclsOn(rules);
  if (grants.some(isPublicGrant)) expectPublicAclAllowed(rules);
}

/** As in S3, ACLs cannot be turned off while the bucket's own gives anyone a right. */
export function checkOwnership({ ownership, acl }: BucketSettings): void {
  if (ownership !== 'BucketOwnerEnforced' || parseS3Acl(acl).every(({ grantee }) => grantee === ACL_OWNER))
    return;
  throw new AccessConflict(
    'acl-in-use',
    "BucketOwnerEnforced turns ACLs off, so the bucket's ACL must be private.",
  );
}
