// How `decide` weighs roles, Swift's ACLs, the two policies, S3's ACLs and the public access block.
import { expect, test } from 'vitest';
import { bucketRulesOf, decide, parsePolicy, parseUser, principalOf } from '#auth';

const ALL = ['arn:aws:s3:::b', 'arn:aws:s3:::b/*'];
const allow = (Action: string | string[], more = {}) => ({ Effect: 'Allow', Action, Resource: ALL, ...more });
const deny = (Action: string, more = {}) => allow(Action, { Effect: 'Deny', ...more });
const textOf = (Statement: object[]) => JSON.stringify({ Version: '2012-10-17', Statement });
const policy = (...statements: object[]) => ({
  policy: textOf(statements.map((one) => ({ Principal: '*', ...one }))),
});
const block = (flag: string) => ({ 'public-access-block': JSON.stringify({ [flag]: true }) });

function client(user: string, ...statements: object[]) {
  const key =
    statements.length > 0 ? { id: 'K', policy: parsePolicy(textOf(statements), { kind: 'key' }) } : undefined;
  return { kind: 'client', principal: { ...principalOf(parseUser(user)), key } };
}
const [ADMIN, ROOT] = ['test:admin:k:.admin', 'root:root:k:.reseller_admin'];
const [admin, root, member, stranger] = [ADMIN, ROOT, 'test:ann:k', 'other:bob:k'].map((user) =>
  client(user),
);
const anonymous = { kind: 'client', principal: undefined };
const bearer = { kind: 'grant', account: 'AUTH_test' };
const key = (...statements: object[]) => client(ADMIN, ...statements);

const IN_TEST = { Condition: { StringEquals: { 's3:ResourceAccount': 'test' } } };
const BY_PREFIX = { Condition: { StringLike: { 's3:prefix': 'mine/*' } } };
const PUBLIC = { 'x-container-read': '.r:*' };

// Each row has the outcome as "RIGHT GROUND", the requester, the action, and the bucket's settings and metadata.
test.each([
  ['owner role', admin, 's3:GetObject', policy(deny('s3:PutObject'))],
  ['refused bucket-policy', admin, 's3:GetObject', policy(deny('s3:*'))],
  ['refused bucket-policy', root, 's3:GetObject', policy(deny('s3:*'))],
  ['refused bucket-policy', bearer, 's3:GetObject', policy(deny('s3:*', { Principal: { AWS: 'test' } }))],
  ['refused bucket-policy', admin, 'apus:UpdateObject', policy(deny('s3:PutObject'))],
  ['refused bucket-policy', anonymous, 's3:GetObject', { ...PUBLIC, ...policy(deny('s3:GetObject')) }],
  ['refused bucket-policy', admin, 's3:GetObject', { policy: '{"Version": "2099-01-01"}' }],
  ['owner role', admin, 's3:DeleteBucketPolicy', { policy: '{"Version": "2099-01-01"}' }],
  ['owner role', admin, 's3:PutBucketPolicy', policy(deny('s3:*'))],
  ['refused bucket-policy', key(allow('s3:PutBucketPolicy')), 's3:PutBucketPolicy', policy(deny('s3:*'))],

  ['limited bucket-policy', anonymous, 's3:GetObject', policy(allow('s3:*'))],
  ['refused default', stranger, 's3:PutBucketPolicy', policy(allow('s3:*'))],
  ['limited bucket-policy', member, 's3:PutBucketPolicy', policy(allow('s3:*'))],
  ['refused default', stranger, 'apus:ReadBucketEvents', policy(allow('s3:*'))],
  [
    'limited bucket-policy',
    stranger,
    'apus:ReadBucketEvents',
    policy(allow('s3:*', { Principal: { AWS: 'other' } })),
  ],
  ['refused default', { ...bearer, container: 'other' }, 's3:GetObject', policy(allow('s3:*'))],

  ['limited role', key(allow('*')), 's3:ListBucket', {}],
  ['limited role', key(allow(['s3:*', 'apus:*'])), 's3:ListBucket', {}],
  ['owner role', key(allow(['s3:*', 'apus:ActAsOwner'])), 's3:ListBucket', {}],
  ['refused key-policy', key(allow('s3:GetObject')), 's3:PutObject', policy(allow('s3:*'))],
  ['refused default', client('test:ann:k', allow('*')), 's3:GetObject', {}],
  ['refused key-policy', key(allow('*')), 's3:PutBucketPolicy', {}],
  ['limited role', key(allow('s3:PutBucketPolicy')), 's3:PutBucketPolicy', {}],
  ['limited role', key(allow('s3:*')), 's3:PutObjectAcl', {}],
  ['refused key-policy', key(allow('s3:Put*')), 's3:PutObjectAcl', {}],
  ['refused key-policy', client(ROOT, allow('*')), 's3:GetObject', {}],
  ['limited role', client(ROOT, allow('*', IN_TEST)), 's3:GetObject', {}],
  ['refused key-policy', key(allow('s3:*'), deny('apus:OverwriteObject')), 's3:DeleteBucket', {}],
  [
    'refused key-policy',
    key(allow('apus:ReadBucketEvents'), allow('s3:ListBucket', BY_PREFIX)),
    'apus:ReadBucketEvents',
    {},
  ],

  ['limited bucket-acl', anonymous, 's3:ListBucket', { acl: 'READ=AllUsers' }],
  ['refused default', anonymous, 's3:GetObject', { acl: 'FULL_CONTROL=AllUsers' }],
  ['refused default', anonymous, 's3:ListBucket', { acl: 'READ=AuthenticatedUsers' }],
  ['limited bucket-acl', stranger, 's3:DeleteObject', { acl: 'WRITE=other%3Abob' }],
  ['refused default', member, 's3:DeleteObject', { acl: 'WRITE=other%3Abob' }],
  [
    'refused default',
    stranger,
    's3:PutObjectAcl',
    { acl: 'WRITE=other%3Abob', 'x-container-write': 'other' },
  ],
  [
    'refused default',
    stranger,
    's3:ListBucket',
    { acl: 'READ=other%3Abob', ownership: 'BucketOwnerEnforced' },
  ],

  [
    'refused default',
    stranger,
    's3:ListBucket',
    { acl: 'READ=AuthenticatedUsers', ...block('IgnorePublicAcls') },
  ],
  [
    'limited bucket-acl',
    stranger,
    's3:ListBucket',
    { acl: 'READ=other%3Abob', ...block('IgnorePublicAcls') },
  ],
  ['guest swift-acl', anonymous, 's3:GetObject', { ...PUBLIC, ...block('BlockPublicAcls') }],
  ['refused default', anonymous, 's3:GetObject', { ...PUBLIC, ...block('IgnorePublicAcls') }],
  ['refused default', anonymous, 's3:GetObject', { ...PUBLIC, ...block('RestrictPublicBuckets') }],
  [
    'refused default',
    stranger,
    's3:GetObject',
    { ...policy(allow('s3:*')), ...block('RestrictPublicBuckets') },
  ],
  [
    'limited bucket-policy',
    member,
    's3:GetObject',
    { ...policy(allow('s3:*')), ...block('RestrictPublicBuckets') },
  ],
])('row %#: %s', (expected, requester, action, stored) => {
  const resource = { account: 'AUTH_test', container: 'b', object: 'o' };
  const rules = { container: stored, bucket: bucketRulesOf('b', (name) => stored[name]) };
  const { right = 'refused', by } = decide(
    { requester, action, resource, operation: { object: 'absent' }, now: 0 },
    rules,
  );
  expect(`${right} ${by}`).toBe(expected);
});

const on = (element: string, path: string) => ({ Resource: undefined, [element]: `arn:aws:s3:::${path}` });

test.each([
  [true, allow('s3:*', on('Resource', 'b/mi*'))],
  [true, allow('s3:*', on('Resource', 'b/*/*'))],
  [false, allow('s3:*', on('Resource', 'b/mine/'))],
  [false, allow('s3:*', on('Resource', 'b/*/'))],
  [false, allow('s3:*', on('Resource', 'b/mine/a*'))],
  [true, allow('s3:*', on('NotResource', 'b/other/*'))],
  [false, allow('s3:*', on('NotResource', 'b/mine/secret'))],
  [true, allow('s3:*'), deny('s3:*', on('Resource', 'b/other/*'))],
  [true, allow('s3:*'), deny('s3:*', on('Resource', 'b/mine'))],
  [false, allow('s3:*'), deny('s3:*', on('Resource', 'b/m?ne/secret'))],
  [false, allow('s3:*'), deny('s3:*', on('Resource', 'b/*.key'))],
  [true, allow('s3:*'), deny('s3:*', on('NotResource', 'b/mine/*'))],
  [false, allow('s3:*'), deny('s3:*', on('NotResource', 'b/mine/'))],
])('a key may read every object under a prefix: %s with %j %j', (isAllowed, ...statements) => {
  const resource = { account: 'AUTH_test', container: 'b', object: 'mine/' };
  const question = { requester: key(...statements), action: 's3:GetObject', resource, now: 0 };
  expect(decide({ ...question, operation: { isPrefix: true } }, {}).right !== undefined).toBe(isAllowed);
});
