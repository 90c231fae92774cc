// Turns the stored settings of a bucket that bear on access into the form that `decide` takes. Every request comes
// here, so each text is parsed once and then found in a cache.
import { z } from 'zod';
import { BoundedCache } from '#runtime';
import { type AccessPolicy, isPublic, namesIdentity, parsePolicy, PolicyError } from './policy/index.js';
import { type AclGrant, parseS3Acl } from './s3-acl.js';

const MAX_CACHED_TEXTS = 1024;

/** The setting `ownership` is one of these. Only the first changes anything: it turns S3's ACLs off. */
export const OWNERSHIPS = ['BucketOwnerEnforced', 'BucketOwnerPreferred', 'ObjectWriter'] as const;
export type Ownership = (typeof OWNERSHIPS)[number];

const flag = z.boolean().default(false);
/** The setting `public-access-block` is this, as JSON. */
export const PublicAccessBlock = z.object({
  BlockPublicAcls: flag,
  IgnorePublicAcls: flag,
  BlockPublicPolicy: flag,
  RestrictPublicBuckets: flag,
});
export type PublicAccessBlock = z.infer<typeof PublicAccessBlock>;

export type AccessSetting =
  'policy' | 'acl' | 'object-acls' | 'ownership' | 'public-access-block' | 'versioning';

export interface BucketRules {
  policy: AccessPolicy | undefined;
  isPolicyPublic: boolean;
  usesAcls: boolean;
  /** Empty while ACLs are turned off. */
  acl: readonly AclGrant[];
  /**
   * Whether an object's own ACL can count. It is false until the bucket gets its first object with one, so that a
   * stranger's request to a private bucket is refused without asking any device.
   */
  hasObjectAcls: boolean;
  /** Whether the bucket has ever had versioning. */
  hasVersions: boolean;
  block: PublicAccessBlock;
}

/** Stands in for a stored policy that this release cannot read. What it denies is unknown, so everything is. */
const UNREADABLE = parsePolicy(
  '{"Statement": {"Sid": "UnreadablePolicy", "Effect": "Deny", "Action": "*", "Resource": "*"}}',
  { kind: 'key' },
);

function readPolicy(text: string, bucket: string): Pick<BucketRules, 'policy' | 'isPolicyPublic'> {
  try {
    const policy = parsePolicy(text, { kind: 'bucket', bucket });
    return { policy, isPolicyPublic: isPublic(policy) };
  } catch (error) {
    if (error instanceof PolicyError) return { policy: UNREADABLE, isPolicyPublic: false };
    throw error;
  }
}

/** The text is enough as a key, because a bucket's policy is valid for only one name of a bucket. */
const policies = new BoundedCache<string, ReturnType<typeof readPolicy>>(MAX_CACHED_TEXTS);
const acls = new BoundedCache<string, AclGrant[]>(MAX_CACHED_TEXTS);
const blocks = new BoundedCache<string, PublicAccessBlock>(MAX_CACHED_TEXTS);

export function bucketRulesOf(
  bucket: string,
  setting: (name: AccessSetting) => string | undefined,
): BucketRules {
  const [text, block = '{}'] = [setting('policy'), setting('public-access-block')];
  const usesAcls = setting('ownership') !== 'BucketOwnerEnforced';
  const acl = usesAcls ? setting('acl') : undefined;
  const parsed = text === undefined ? undefined : policies.getOrCompute(text, () => readPolicy(text, bucket));
  return {
    policy: parsed?.policy,
    isPolicyPublic: parsed?.isPolicyPublic ?? false,
    usesAcls,
    acl: acl === undefined ? [] : acls.getOrCompute(acl, () => parseS3Acl(acl)),
    hasObjectAcls: usesAcls && setting('object-acls') !== undefined,
    hasVersions: setting('versioning') !== undefined,
    block: blocks.getOrCompute(block, () => PublicAccessBlock.parse(JSON.parse(block))),
  };
}

/** Whether the bucket's ACL or policy gives something by name to the user `ACCOUNT:USER`, or to that account. */
export function invitesUser({ acl, policy }: BucketRules, name: string): boolean {
  const [account = '', user] = name.split(':');
  const statements = policy?.statements ?? [];
  return (
    acl.some(({ grantee }) => grantee === name) ||
    statements.some(
      ({ effect, principals }) => effect === 'Allow' && namesIdentity(principals.names, { account, user }),
    )
  );
}
