// The common policies of a key, written in the ordinary policy language. They name each action that they allow, so an
// action that is added to the store later is not allowed by them.
import type { Action } from '../actions.js';
import { UserError } from '../user-error.js';

/** Each allows all that the one before it does. */
export const PRESETS = ['read-only', 'append-only', 'read-write'] as const;
export type Preset = (typeof PRESETS)[number];

export interface PresetGrant {
  preset: Preset;
  /** Undefined for all buckets. */
  bucket: string | undefined;
  /** What the objects' names begin with. */
  prefix: string;
}

/**
 * What each preset adds to the one before it, on objects and on their bucket. None may delete a version, set or bypass a
 * lock, or change a bucket's versioning or lifecycle. So a stolen key destroys no version while versioning is enabled.
 */
const ADDED: Record<Preset, { objects: Action[]; bucket: Action[] }> = {
  'read-only': {
    objects: [
      's3:GetObject',
      's3:GetObjectAttributes',
      's3:GetObjectAcl',
      's3:GetObjectTagging',
      's3:GetObjectVersion',
      's3:GetObjectVersionAttributes',
      's3:GetObjectVersionAcl',
      's3:GetObjectVersionTagging',
      's3:GetObjectRetention',
      's3:GetObjectLegalHold',
    ],
    bucket: ['s3:GetBucketLocation', 's3:GetBucketVersioning', 's3:GetBucketObjectLockConfiguration'],
  },
  'append-only': {
    // Tags can be given to a new object only, since changing those of a stored one counts as overwriting.
    objects: [
      's3:PutObject',
      's3:PutObjectTagging',
      's3:AbortMultipartUpload',
      's3:ListMultipartUploadParts',
    ],
    // rclone, restic and the swift client create the bucket before they upload, whether or not it exists.
    bucket: ['s3:CreateBucket'],
  },
  'read-write': {
    objects: ['s3:DeleteObject', 's3:DeleteObjectTagging', 'apus:UpdateObject'],
    bucket: [],
  },
};
const LISTINGS: Action[] = ['s3:ListBucket', 's3:ListBucketVersions', 's3:ListBucketMultipartUploads'];

const rankOf = (preset: Preset): number => PRESETS.indexOf(preset);
const placeOf = ({ bucket = '*', prefix }: PresetGrant): string =>
  JSON.stringify(prefix ? `${bucket}/${prefix}` : bucket);

/** Reads `BUCKET[/PREFIX]`, perhaps behind `s3://`, or `*` for all buckets. */
export function parsePresetGrant(preset: Preset, place: string): PresetGrant {
  const [bucket = '', ...rest] = place.replace(/^(s3:\/\/|\/)/, '').split('/');
  const prefix = rest.join('/');
  if (bucket === '' || bucket.endsWith(':') || bucket.startsWith('arn:') || /\p{Cc}/u.test(place))
    throw new UserError(`${JSON.stringify(place)} is not BUCKET, BUCKET/PREFIX, or * for all buckets.`);
  if (bucket === '*' && prefix) throw new UserError('A prefix needs the name of its bucket, and not "*".');
  return { preset, bucket: bucket === '*' ? undefined : bucket, prefix };
}

/** Text that stands for itself in a policy's pattern. */
export const policyLiteral = (text: string): string =>
  text.replace(/[*?$]/g, (character) => `\${${character}}`);

const bucketArn = ({ bucket }: PresetGrant): string =>
  `arn:aws:s3:::${bucket === undefined ? '*' : policyLiteral(bucket)}`;
const objectsArn = (grant: PresetGrant): string => `${bucketArn(grant)}/${policyLiteral(grant.prefix)}*`;

function statementsOf(grant: PresetGrant): object[] {
  const added = PRESETS.slice(0, rankOf(grant.preset) + 1).map((preset) => ADDED[preset]);
  const allow = (actions: Action[], resource: string): object => ({
    Effect: 'Allow',
    Action: actions,
    Resource: resource,
  });
  const onObjects = allow(
    added.flatMap(({ objects }) => objects),
    objectsArn(grant),
  );
  const onBucket = added.flatMap(({ bucket }) => bucket);
  if (grant.prefix) {
    // HeadBucket passes too, since it needs only the right to list some part of the bucket.
    const Condition = { StringLike: { 's3:prefix': `${policyLiteral(grant.prefix)}*` } };
    return [
      onObjects,
      allow(onBucket, bucketArn(grant)),
      { ...allow(LISTINGS, bucketArn(grant)), Condition },
    ];
  }
  // A bucket's events name all its objects, and an account's listing all its buckets.
  const onWhole = allow([...onBucket, ...LISTINGS, 'apus:ReadBucketEvents'], bucketArn(grant));
  return [
    onObjects,
    onWhole,
    ...(grant.bucket === undefined ? [allow(['s3:ListAllMyBuckets', 'apus:ReadEvents'], '*')] : []),
  ];
}

const covers = (outer: PresetGrant, inner: PresetGrant): boolean =>
  outer.bucket === undefined || (outer.bucket === inner.bucket && inner.prefix.startsWith(outer.prefix));

/** The text of the policy that gives all these rights. Throws a UserError if one of them seems to take some away. */
export function presetPolicy(grants: readonly PresetGrant[]): string {
  for (const inner of grants) {
    const outer = grants.find((other) => rankOf(other.preset) > rankOf(inner.preset) && covers(other, inner));
    if (!outer) continue;
    throw new UserError(
      `${placeOf(inner)} cannot be ${inner.preset}, because ${placeOf(outer)} is ${outer.preset} and rights add up. ` +
        'To take a right away, write a policy with a Deny.',
    );
  }
  const statements = grants.flatMap(statementsOf);
  if (grants.some(({ preset }) => preset === 'append-only')) {
    // A Deny wins over every Allow, so it must leave out what is read-write.
    const writable = grants.filter(({ preset }) => preset === 'read-write').map(objectsArn);
    const where = writable.length > 0 ? { NotResource: writable } : { Resource: '*' };
    statements.push({ Effect: 'Deny', Action: 'apus:OverwriteObject', ...where });
  }
  return JSON.stringify({ Version: '2012-10-17', Statement: statements });
}
