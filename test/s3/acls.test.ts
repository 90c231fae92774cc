// Bucket policies, ACLs, ownership and the public access block, as S3's clients set them.
import type { S3 } from '@aws-sdk/client-s3';
import { connect } from 'nats';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { ApusClient } from '#client';
import { SwiftClient } from '../support/index.js';
import { Bucket, exists, raw, s3, store, useSharedBucket } from './shared-bucket.js';
import { addProxy, codeIn, outcome, s3At } from './support.js';

useSharedBucket();

const OTHER = 'test2:tester2';
const EVERYONE = { Type: 'Group', URI: 'http://acs.amazonaws.com/groups/global/AllUsers' } as const;
let other: S3;
beforeAll(() => void (other = s3At(store.url, `${OTHER} testing2`)));

const unsigned = async (method: string, path: string) => codeIn(await raw.http.request(method, path));
const shown = ({ Grants = [] }: Awaited<ReturnType<S3['getBucketAcl']>>) =>
  Grants.map(({ Grantee, Permission }) => `${Permission} ${Grantee!.ID ?? Grantee!.URI!.split('/').at(-1)}`);
const readableBy = (bucket: string, AWS: string) =>
  JSON.stringify(
    {
      Statement: {
        Sid: 'Für alle',
        Effect: 'Allow',
        Principal: { AWS },
        Action: 's3:GetObject',
        Resource: `arn:aws:s3:::${bucket}/*`,
      },
    },
    null,
    '\t',
  );

async function bucketWithPage(name: string, more = {}) {
  const at = { Bucket: name, Key: 'page' };
  await s3.createBucket({ ...at, ...more });
  await s3.putObject({ ...at, Body: 'hello' });
  return at;
}

test('a policy comes back as it was put, and holds in every API until it is deleted', async () => {
  const at = await bucketWithPage('policed');
  const isPublic = async () => (await s3.getBucketPolicyStatus(at)).PolicyStatus!.IsPublic;
  await expect(s3.putBucketPolicy({ ...at, Policy: readableBy('another', '*') })).rejects.toMatchObject({
    Code: 'MalformedPolicy',
    message: expect.stringContaining('is outside the bucket'),
  });
  expect(await outcome(s3.putBucketPolicy({ ...at, Policy: ' '.repeat(50_000) }))).toBe('MalformedPolicy');
  await s3.putBucketPolicy({ ...at, Policy: readableBy('policed', 'test:tester3') });
  // A policy for the account's own users leaves the name unclaimed.
  expect(await outcome(other.getObject(at))).toBe('NoSuchBucket');

  const Policy = readableBy('policed', OTHER);
  await s3.putBucketPolicy({ ...at, Policy });
  expect([(await s3.getBucketPolicy(at)).Policy, await isPublic()]).toEqual([Policy, false]);
  expect([await outcome(other.headObject(at)), await outcome(other.headBucket(at))]).toEqual(['ok', 403]);
  const swift = new SwiftClient(store.url);
  swift.token = await swift.signIn(OTHER, 'testing2');
  expect((await swift.request('GET', '/v1/AUTH_test/policed/page')).text).toBe('hello');
  const bus = await connect(JSON.parse(await store.run('bus', 'grant', 'app', 'AUTH_test2')));
  onTestFinished(() => bus.close());
  const nats = new ApusClient(bus, { user: OTHER, key: 'testing2', account: 'AUTH_test' });
  expect(Buffer.from(await nats.getBytes('policed', 'page')).toString()).toBe('hello');
  await expect(nats.put('policed', 'page', 'x')).rejects.toMatchObject({ code: 'forbidden' });
  expect(await unsigned('GET', '/policed/page')).toBe('AccessDenied');

  await s3.putBucketPolicy({ ...at, Policy: readableBy('policed', '*') });
  expect([await unsigned('GET', '/policed/page'), await isPublic()]).toEqual([200, true]);
  await s3.deleteBucketPolicy(at);
  expect(await unsigned('GET', '/policed/page')).toBe('AccessDenied');
  expect(await outcome(s3.getBucketPolicy(at))).toBe('NoSuchBucketPolicy');
});

test('canned ACLs open a listing, and the objects that each kind of write stores', async () => {
  const at = await bucketWithPage('canned', { ACL: 'public-read' });
  const open = { ...at, ACL: 'public-read' } as const;
  await s3.putObject({ ...open, Key: 'put', Body: 'x' });
  await s3.copyObject({ ...open, Key: 'copy', CopySource: 'canned/page' });
  await s3.copyObject({ ...at, Key: 'plain-copy', CopySource: 'canned/put' });
  const upload = {
    ...at,
    Key: 'parts',
    UploadId: (await s3.createMultipartUpload({ ...open, Key: 'parts' })).UploadId,
  };
  const { ETag } = await s3.uploadPart({ ...upload, PartNumber: 1, Body: 'x' });
  await s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });
  const keys = ['', 'put', 'copy', 'parts', 'plain-copy', 'page', 'missing'];
  expect(await Promise.all(keys.map((key) => unsigned('GET', `/canned/${key}`)))).toEqual([
    200,
    200,
    200,
    200,
    'AccessDenied',
    'AccessDenied',
    'NoSuchKey',
  ]);
  expect(shown(await s3.getBucketAcl(at))).toEqual(['READ AllUsers', 'FULL_CONTROL test:tester']);
  await s3.putObjectAcl({ ...at, Key: 'put', ACL: 'private' });
  await s3.putBucketAcl({ ...at, ACL: 'private' });
  for (const key of ['', 'put', 'missing'])
    expect(await unsigned('GET', `/canned/${key}`)).toBe('AccessDenied');

  expect(await outcome(other.createBucket(open))).toBe('BucketAlreadyExists');
  expect((await other.listBuckets()).Buckets ?? []).toEqual([]);
});

test('whoever may list a bucket learns that an object is missing, without the right to read any', async () => {
  await bucketWithPage('listed', { ACL: 'public-read' });
  expect([await unsigned('GET', '/listed/page'), await unsigned('GET', '/listed/missing')]).toEqual([
    'AccessDenied',
    'NoSuchKey',
  ]);
});

test('a refusal tells a signed-in client what it lacks and why, and a stranger nothing', async () => {
  const at = await bucketWithPage('explained');
  const why = (call: Promise<unknown>) => call.catch(({ Code, message }) => `${Code} ${message}`);
  const Statement = {
    Effect: 'Deny',
    Principal: '*',
    Action: 's3:DeleteObject',
    Resource: 'arn:aws:s3:::explained/*',
  };
  await s3.putBucketPolicy({ ...at, Policy: JSON.stringify({ Statement }) });
  await s3.putObject({ ...at, Key: 'open', Body: 'x', ACL: 'public-read' });
  const { key } = JSON.parse(
    await store.run('key', 'add', 'test:tester', '--read-only', 'explained', '--json'),
  );
  expect(await why(s3At(store.url, `${key.id} ${key.secret}`).putObject({ ...at, Body: 'x' }))).toBe(
    "AccessDenied Access Denied. The key's policy does not allow s3:PutObject.",
  );
  const denied = "Access Denied. The bucket's policy denies s3:DeleteObject.";
  expect(await why(s3.deleteObject(at))).toBe(`AccessDenied ${denied}`);
  const { Errors } = await s3.deleteObjects({ ...at, Delete: { Objects: [{ Key: 'page' }] } });
  expect(Errors).toMatchObject([{ Message: denied }]);

  // The words must not tell a name that is taken from one that is free.
  const member = s3At(store.url, 'test:tester3 testing3');
  for (const Key of ['page', 'missing']) {
    expect(await why(member.getObject({ ...at, Key }))).toBe(
      'AccessDenied Access Denied. No role, policy or ACL allows s3:GetObject.',
    );
    expect(await why(other.getObject({ ...at, Key }))).toContain('Your account has no bucket of this name');
  }
  expect((await raw.http.request('DELETE', '/explained/page')).text).toContain('>Access Denied<');
});

test("a claimed name does not lead a client that means a bucket of its own into a stranger's", async () => {
  const at = await bucketWithPage('backups', { ACL: 'public-read-write' });
  expect(await outcome(other.headBucket(at))).toBe(404);
  expect(await outcome(other.headBucket({ ...at, ExpectedBucketOwner: 'AUTH_test' }))).toBe('ok');
  expect(await unsigned('HEAD', '/backups')).toBe(200);
  const deleteAs = (keys: string) => outcome(s3At(store.url, keys).deleteObject(at));
  expect(await deleteAs('admin:admin admin')).toBe('NoSuchBucket');
  expect(await deleteAs('test2:tester2:AUTH_admin testing2:AUTH_admin')).toBe('AccessDenied');
  expect(await outcome(s3At(store.url, 'admin:admin:AUTH_test admin:AUTH_test').headObject(at))).toBe('ok');
});

test("explicit grants come back as they were put, and leave an object's time alone", async () => {
  const at = await bucketWithPage('granted', { GrantWrite: `id="${OTHER}"` });
  expect(shown(await s3.getBucketAcl(at))).toEqual([`WRITE ${OTHER}`]);
  await other.putObject({ ...at, Key: 'gift', Body: 'x' });
  expect(await outcome(other.putObjectAcl({ ...at, ACL: 'public-read' }))).toBe('AccessDenied');

  const before = (await s3.headObject(at)).LastModified;
  const { Owner, Grants = [] } = await s3.getObjectAcl(at);
  Grants.push({ Grantee: { Type: 'CanonicalUser', ID: OTHER }, Permission: 'READ' });
  // This proxy's clock is ten minutes ahead, so a new time would show.
  const later = await addProxy(store, {}, { aheadMs: 600_000 });
  onTestFinished(() => later.stop());
  await later.s3.putObjectAcl({ ...at, AccessControlPolicy: { Owner, Grants } });
  expect(shown(await s3.getObjectAcl(at))).toEqual(['FULL_CONTROL test:tester', `READ ${OTHER}`]);
  expect([await outcome(other.headObject(at)), await outcome(other.getObjectAcl(at))]).toEqual([
    'ok',
    'AccessDenied',
  ]);
  expect((await later.s3.headObject(at)).LastModified).toEqual(before);

  await s3.putBucketAcl({ ...at, AccessControlPolicy: { Owner, Grants: [] } });
  expect(shown(await s3.getBucketAcl(at))).toEqual([]);
  expect(await outcome(other.putObject({ ...at, Body: 'x' }))).toBe('AccessDenied');
});

test.each([
  [{ 'x-amz-acl': 'public' }, 'InvalidArgument'],
  [{ 'x-amz-grant-read': 'id=someone' }, 'InvalidArgument'],
  [{ 'x-amz-grant-read': OTHER }, 'InvalidArgument'],
  [{ 'x-amz-grant-read': 'uri="http://acs.amazonaws.com/groups/s3/LogDelivery"' }, 'InvalidArgument'],
  [{ 'x-amz-grant-read': 'emailAddress="ann@example.com"' }, 'UnresolvableGrantByEmailAddress'],
  [{ 'x-amz-grant-read': `id=${OTHER}`, 'x-amz-acl': 'private' }, 'InvalidRequest'],
  [{ 'x-amz-grant-read': Array(101).fill(`id=${OTHER}`).join() }, 'MalformedACLError'],
])('bad ACL headers store nothing (%#)', async (headers, code) => {
  expect(codeIn(await raw.send('PUT', '/shared/refused', { headers, body: 'x' }))).toBe(code);
  expect(await exists('refused')).toBe(false);
});

test('a bad ACL document is refused', async () => {
  const put = (AccessControlPolicy?: object) => outcome(s3.putBucketAcl({ Bucket, AccessControlPolicy }));
  expect(await put()).toBe('MissingSecurityHeader');
  expect(await put({ Grants: [{ Grantee: EVERYONE, Permission: 'ALL' }] })).toBe('MalformedACLError');
  expect(await put({ Owner: { ID: OTHER }, Grants: [] })).toBe('AccessDenied');
});

test("Swift's ACLs are shown and can be sent back, but are neither copied nor said to be gone", async () => {
  const at = await bucketWithPage('swifts');
  const setRead = (value: string) =>
    store.request('POST', 'swifts', { headers: { 'x-container-read': value } });
  await setRead('.r:example.com,test2');
  const acl = await s3.getBucketAcl(at);
  expect(shown(acl)).toEqual(['FULL_CONTROL test:tester', 'READ test2', 'READ AllUsers']);
  expect(await outcome(s3.putBucketAcl({ ...at, ACL: 'private' }))).toBe('NotImplemented');
  expect(await outcome(s3.putObjectAcl({ ...at, ACL: 'private' }))).toBe('NotImplemented');
  const Grants = [
    ...acl.Grants!,
    { Grantee: { Type: 'CanonicalUser', ID: OTHER }, Permission: 'WRITE' } as const,
  ];
  await s3.putBucketAcl({ ...at, AccessControlPolicy: { Owner: acl.Owner, Grants } });
  await setRead('');
  expect(shown(await s3.getBucketAcl(at))).toEqual(['FULL_CONTROL test:tester', `WRITE ${OTHER}`]);
});

test('the public access block refuses what is public, also through Swift, and claims no name for it', async () => {
  const at = await bucketWithPage('blocked');
  const flags = { BlockPublicAcls: true, BlockPublicPolicy: true };
  await s3.putPublicAccessBlock({ ...at, PublicAccessBlockConfiguration: flags });
  expect((await s3.getPublicAccessBlock(at)).PublicAccessBlockConfiguration).toEqual({
    ...flags,
    IgnorePublicAcls: false,
    RestrictPublicBuckets: false,
  });
  const attempts = [
    s3.putBucketPolicy({ ...at, Policy: readableBy('blocked', '*') }),
    s3.putBucketAcl({ ...at, ACL: 'authenticated-read' }),
    s3.putObjectAcl({ ...at, GrantRead: `uri=${EVERYONE.URI}` }),
    s3.putObject({ ...at, Body: 'x', ACL: 'public-read' }),
    s3.createMultipartUpload({ ...at, ACL: 'public-read' }),
  ];
  expect(await Promise.all(attempts.map(outcome))).toEqual(attempts.map(() => 'AccessDenied'));
  for (const method of ['PUT', 'POST'])
    expect(await store.request(method, 'blocked', { headers: { 'x-container-read': '.r:*' } })).toMatchObject(
      {
        status: 403,
        text: expect.stringContaining('BlockPublicAcls'),
      },
    );
  expect(await outcome(other.getObject(at))).toBe('NoSuchBucket');
  await s3.deletePublicAccessBlock(at);
  expect(await outcome(s3.getPublicAccessBlock(at))).toBe('NoSuchPublicAccessBlockConfiguration');
  await s3.putObjectAcl({ ...at, ACL: 'public-read' });
  expect(await unsigned('GET', '/blocked/page')).toBe(200);
});

test('BucketOwnerEnforced turns ACLs off, and does not go with a bucket that has one', async () => {
  const enforced = { ObjectOwnership: 'BucketOwnerEnforced' } as const;
  const conflict = 'InvalidBucketAclWithObjectOwnership';
  expect(await outcome(s3.createBucket({ Bucket: 'owned', ...enforced, ACL: 'public-read' }))).toBe(conflict);
  const at = await bucketWithPage('owned', enforced);
  expect((await s3.getBucketOwnershipControls(at)).OwnershipControls).toEqual({ Rules: [enforced] });
  const attempts = [
    s3.putObject({ ...at, Body: 'x', ACL: 'public-read' }),
    s3.putObjectAcl({ ...at, ACL: 'private' }),
    s3.putBucketAcl({ ...at, ACL: 'private' }),
  ];
  expect(await Promise.all(attempts.map(outcome))).toEqual(
    attempts.map(() => 'AccessControlListNotSupported'),
  );
  await s3.putObject({ ...at, Body: 'x', ACL: 'private' });

  await s3.deleteBucketOwnershipControls(at);
  expect(await outcome(s3.getBucketOwnershipControls(at))).toBe('OwnershipControlsNotFoundError');
  await s3.putBucketAcl({ ...at, GrantRead: 'id=test:tester3' });
  expect(
    await outcome(s3.putBucketOwnershipControls({ ...at, OwnershipControls: { Rules: [enforced] } })),
  ).toBe(conflict);
});
