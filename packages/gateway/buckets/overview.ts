// All that a caller may know of a bucket's settings, from one lookup. Each part takes the action of the S3 call that
// reads it, so this shows nothing that those calls would refuse.
import { type Action, admitsReferrers, isPublicGrant, READ_ACL } from '#auth';
import type { ContainerInfo, ContainerName } from '#catalog';
import { admit, type GatewayCaller } from '../caller.js';
import { CONTAINER_QUOTA_BYTES, CONTAINER_QUOTA_COUNT } from '../quotas.js';
import { lookUpBucket } from './lookup.js';
import { rulesIn, type SettingName, settingOf } from './settings.js';

const READ_BY = {
  policy: 's3:GetBucketPolicy',
  'public-access-block': 's3:GetBucketPublicAccessBlock',
  versioning: 's3:GetBucketVersioning',
  'object-lock': 's3:GetBucketObjectLockConfiguration',
  lifecycle: 's3:GetLifecycleConfiguration',
  cors: 's3:GetBucketCORS',
  encryption: 's3:GetEncryptionConfiguration',
} as const satisfies Partial<Record<SettingName, Action>>;
export type ShownSetting = keyof typeof READ_BY;

/** One way in which a bucket lets everyone in. `object-acls` means only that some of its objects may. */
export interface PublicOpening {
  by: 'policy' | 'acl' | 'swift-acl' | 'object-acls';
  /** The public access block takes its effect away. */
  isBlocked: boolean;
}

export interface BucketOverview extends Pick<ContainerInfo, 'created' | 'policy' | 'migration'> {
  /** The stored texts. A setting that is not set is null, and one that the caller may not read is absent. */
  settings: Partial<Record<ShownSetting, string | null>>;
  /** Undefined if the caller may not know. */
  openings: PublicOpening[] | undefined;
  /** As they are stored, with '' for no limit. Undefined if the caller may not know. */
  quota: { bytes: string; objects: string } | undefined;
}

function openingsOf(bucket: ContainerName, info: ContainerInfo): PublicOpening[] {
  const { isPolicyPublic, acl, hasObjectAcls, block } = rulesIn(bucket, info);
  const { IgnorePublicAcls, RestrictPublicBuckets } = block;
  const ways: [PublicOpening['by'], exists: boolean, isBlocked: boolean][] = [
    ['policy', isPolicyPublic, RestrictPublicBuckets],
    ['acl', acl.some(isPublicGrant), IgnorePublicAcls],
    ['swift-acl', admitsReferrers(info.metadata[READ_ACL]), IgnorePublicAcls || RestrictPublicBuckets],
    ['object-acls', hasObjectAcls, IgnorePublicAcls],
  ];
  return ways.flatMap(([by, exists, isBlocked]) => (exists ? { by, isBlocked } : []));
}

export async function readBucketOverview(
  caller: GatewayCaller,
  bucket: ContainerName,
  options: { fresh: boolean },
): Promise<BucketOverview> {
  const anyPart = { listing: 'pending' } as const;
  // An admin whom the bucket's policy denies everything may still read that policy, in order to correct it.
  const mayList = await caller.may('s3:ListBucket', bucket, anyPart);
  const permit = await admit(caller, mayList ? 's3:ListBucket' : 's3:GetBucketPolicy', bucket, anyPart);
  const info = await lookUpBucket(permit, permit.txn, bucket, options);
  const may = (action: Action): boolean => permit.decide(action, {}).right !== undefined;
  const readable = (Object.keys(READ_BY) as ShownSetting[]).filter((name) => may(READ_BY[name]));
  const { created, policy, migration, metadata } = info;
  const quota = {
    bytes: metadata[CONTAINER_QUOTA_BYTES] ?? '',
    objects: metadata[CONTAINER_QUOTA_COUNT] ?? '',
  };
  return {
    ...{ created, policy, migration },
    settings: Object.fromEntries(readable.map((name) => [name, settingOf(info, name) ?? null])),
    openings: may('s3:GetBucketPolicyStatus') ? openingsOf(bucket, info) : undefined,
    quota: mayList && permit.decision.right !== 'limited' ? quota : undefined,
  };
}
