import { describe, expect, test } from 'vitest';
import { md5 } from '../support/index.js';
import { Bucket, exists, raw, s3, store, textOf, useSharedBucket } from './shared-bucket.js';
import { codeIn, outcome, s3At } from './support.js';

useSharedBucket();

describe('buckets', () => {
  test('are made, listed in pages, and deleted only when empty', async () => {
    for (const name of ['page-a', 'page-b', 'page-c']) await s3.createBucket({ Bucket: name });
    expect(await outcome(s3.createBucket({ Bucket: 'page-a' }))).toBe('BucketAlreadyOwnedByYou');
    for (const name of ['Upper', 'ab', 'a..b', '10.0.0.1'])
      expect(codeIn(await raw.send('PUT', `/${name}`))).toBe('InvalidBucketName');
    const first = await s3.listBuckets({ Prefix: 'page-', MaxBuckets: 2 });
    const second = await s3.listBuckets({
      Prefix: 'page-',
      MaxBuckets: 2,
      ContinuationToken: first.ContinuationToken,
    });
    expect([first, second].map((page) => page.Buckets!.map(({ Name }) => Name))).toEqual([
      ['page-a', 'page-b'],
      ['page-c'],
    ]);
    expect(second.ContinuationToken).toBeUndefined();

    expect(await outcome(s3.deleteBucket({ Bucket }))).toBe('BucketNotEmpty');
    await s3.deleteBucket({ Bucket: 'page-a' });
    expect(await outcome(s3.headBucket({ Bucket: 'page-a' }))).toBe(404);
    expect(await outcome(s3.getObject({ Bucket: 'page-a', Key: 'k' }))).toBe('NoSuchBucket');
  });

  test('remember the region that they were made in', async () => {
    await s3At(store.url, undefined, { region: 'eu-west-1' }).createBucket({ Bucket: 'irish' });
    expect((await s3.getBucketLocation({ Bucket: 'irish' })).LocationConstraint).toBe('eu-west-1');
    expect((await s3.getBucketLocation({ Bucket })).LocationConstraint).toBeFalsy();
    const elsewhere = s3.createBucket({
      Bucket: 'lost',
      CreateBucketConfiguration: { LocationConstraint: 'sa-east-1' },
    });
    expect(await outcome(elsewhere)).toBe('IllegalLocationConstraintException');
  });

  test('can be emptied by their list of versions', async () => {
    const at = { Bucket: 'versions' };
    await s3.createBucket(at);
    for (const Key of ['a', 'b/1', 'c']) await s3.putObject({ ...at, Key, Body: Key });
    const first = await s3.listObjectVersions({ ...at, Delimiter: '/', MaxKeys: 2 });
    expect(first).toMatchObject({
      Versions: [{ Key: 'a', VersionId: 'null', IsLatest: true, Size: 1, Owner: { ID: 'test:tester' } }],
      CommonPrefixes: [{ Prefix: 'b/' }],
      IsTruncated: true,
    });
    const markers = { KeyMarker: first.NextKeyMarker, VersionIdMarker: first.NextVersionIdMarker };
    expect(await s3.listObjectVersions({ ...at, Delimiter: '/', ...markers })).toMatchObject({
      Versions: [{ Key: 'c' }],
      IsTruncated: false,
    });
    for (const { Key, VersionId } of (await s3.listObjectVersions(at)).Versions!)
      await s3.deleteObject({ ...at, Key, VersionId });
    expect(await outcome(s3.deleteBucket(at))).toBe('ok');
  });

  test("refusals have S3's codes and headers", async () => {
    const copyOf = (source: string) => ({ headers: { 'x-amz-copy-source': source } });
    const cases: [string, string, object, string][] = [
      ['GET', '/no_such', {}, 'InvalidBucketName'],
      ['GET', '/no-such', {}, 'NoSuchBucket'],
      ['PATCH', '/shared', {}, 'MethodNotAllowed'],
      ['PUT', '/no-such', { query: { acl: '' }, headers: { 'x-amz-acl': 'public-read' } }, 'NoSuchBucket'],
      [
        'PUT',
        '/shared',
        { query: { acl: '' }, headers: { 'x-amz-acl': 'log-delivery-write' } },
        'NotImplemented',
      ],
      ['PUT', '/shared/k', copyOf('shared/digits?what'), 'InvalidArgument'],
      ['PUT', '/shared/k', copyOf('shared/digits?versionId=null&what'), 'InvalidArgument'],
      ['POST', '/shared/k', { query: { uploadId: '0'.repeat(36) }, body: '<' }, 'NoSuchUpload'],
    ];
    for (const [method, path, request, code] of cases)
      expect(codeIn(await raw.send(method, path, request)), `${method} ${path}`).toBe(code);
    expect(await outcome(s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key: '' }] } }))).toBe(
      'UserKeyMustBeSpecified',
    );
    const { headers } = await raw.send('HEAD', '/no-such');
    expect(headers).toMatchObject({ 'content-length': '0', 'x-amz-id-2': headers['x-amz-request-id'] });
    expect(headers['x-amz-id-2']).toMatch(/^tx/);
  });

  test('list any key once, in byte order, page by page', async () => {
    const at = { Bucket: 'names' };
    const keys = ['100%', '<&>', 'a b+c', 'a/1', 'a/2', 'a0', 'b//x', 'b/../y', 'line\nbreak', '～', '😀'];
    await s3.createBucket(at);
    await Promise.all(keys.map((Key) => s3.putObject({ ...at, Key, Body: Key })));
    expect((await s3.listObjectsV2(at)).Contents!.map(({ Key }) => Key)).toEqual([
      ...keys.slice(0, 6),
      'b/../y',
      'b//x',
      ...keys.slice(8),
    ]);

    const folded = ['100%', '<&>', 'a b+c', 'a/', 'a0', 'b/', 'line\nbreak', '～', '😀'];
    const query = { ...at, Delimiter: '/', MaxKeys: 1, EncodingType: 'url' as const };
    let [Marker, ContinuationToken]: (string | undefined)[] = [];
    for (const [index, name] of folded.entries()) {
      const [v1, v2] = await Promise.all([
        s3.listObjects({ ...query, Marker }),
        s3.listObjectsV2({ ...query, ContinuationToken }),
      ]);
      for (const page of [v1, v2]) {
        expect(decodeURIComponent(page.Contents?.[0]?.Key ?? page.CommonPrefixes![0]!.Prefix!)).toBe(name);
        expect(page.IsTruncated).toBe(index < folded.length - 1);
      }
      [Marker, ContinuationToken] = [decodeURIComponent(v1.NextMarker ?? ''), v2.NextContinuationToken];
    }
    expect(await s3.listObjectsV2({ ...at, Prefix: 'a/', StartAfter: 'a/1' })).toMatchObject({
      KeyCount: 1,
      Contents: [{ Key: 'a/2', Size: 3, ETag: `"${md5('a/2')}"` }],
    });
    expect(await s3.listObjectsV2({ ...at, MaxKeys: 0 })).toMatchObject({ KeyCount: 0, IsTruncated: false });
    expect(await outcome(s3.listObjectsV2({ ...at, ContinuationToken: 'made up' }))).toBe('InvalidArgument');

    const Objects = [...keys.map((Key) => ({ Key })), { Key: 'missing' }, { Key: 'old', VersionId: '7' }];
    const { Deleted, Errors } = await s3.deleteObjects({ ...at, Delete: { Objects } });
    expect(Deleted!.map(({ Key }) => Key)).toEqual([...keys, 'missing']);
    expect(Errors).toMatchObject([{ Key: 'old', Code: 'InvalidArgument' }]);
    await s3.deleteBucket(at);
  });
});

test('configurations that are not set say so, and can be deleted', async () => {
  const at = { Bucket: 'unset' };
  expect(await outcome(s3.getBucketWebsite(at))).toBe('NoSuchBucket');
  await s3.createBucket(at);
  const refusals = {
    NoSuchLifecycleConfiguration: s3.getBucketLifecycleConfiguration(at),
    ServerSideEncryptionConfigurationNotFoundError: s3.getBucketEncryption(at),
    ObjectLockConfigurationNotFoundError: s3.getObjectLockConfiguration(at),
    ReplicationConfigurationNotFoundError: s3.getBucketReplication(at),
    NoSuchWebsiteConfiguration: s3.getBucketWebsite(at),
    NoSuchConfiguration: s3.getBucketMetricsConfiguration({ ...at, Id: 'a' }),
    InvalidRequest: s3.getObjectRetention({ Bucket, Key: 'digits' }),
    AccessDenied: s3At(store.url, 'test:tester3 testing3').getBucketLogging(at),
  };
  expect(await Promise.all(Object.values(refusals).map(outcome))).toEqual(Object.keys(refusals));
  const documents = await Promise.all([
    s3.getBucketNotificationConfiguration(at),
    s3.getBucketRequestPayment(at),
    s3.listBucketInventoryConfigurations(at),
  ]);
  expect(documents.map((each) => ({ ...each, $metadata: undefined }))).toEqual([
    {},
    { Payer: 'BucketOwner' },
    { IsTruncated: false },
  ]);
  await Promise.all([
    s3.deleteBucketLifecycle(at),
    s3.deleteBucketEncryption(at),
    s3.deleteBucketWebsite(at),
  ]);
  expect(await outcome(s3.headBucket(at))).toBe('ok');
});

describe('what is not implemented is refused', () => {
  test.each([
    ['x-amz-server-side-encryption', 'aws:kms:dsse'],
    ['x-amz-server-side-encryption-context', 'eyJhIjoiYiJ9'],
    ['x-amz-object-lock-event-hold', 'ON'],
    ['x-amz-acl', 'aws-exec-read'],
    ['x-amz-storage-class', 'GLACIER'],
    ['x-amz-write-offset-bytes', '0'],
    ['x-amz-checksum-blake3', 'AAAAAAAAAAA='],
    ['if-none-match', '"tag"'],
    ['if-unmodified-since', new Date(0).toUTCString()],
    ['content-range', 'bytes 0-0/9'],
  ])('the header %s: %s', async (header, value) => {
    expect(
      codeIn(await raw.send('PUT', '/shared/refused', { headers: { [header]: value }, body: 'x' })),
    ).toBe('NotImplemented');
    expect(await exists('refused')).toBe(false);
  });

  test('sub-resources and versions, which must not fall through to the bucket or the object', async () => {
    for (const [method, path, param] of [
      ['DELETE', '/irish', 'acl'],
      ['DELETE', '/irish', 'versioning'],
      ['PUT', '/shared', 'replication'],
      ['DELETE', '/shared/digits', 'retention'],
      ['PUT', '/shared/digits', 'partNumber'],
      ['PUT', '/shared/digits', 'versionId'],
      ['POST', '/shared/digits', 'restore'],
    ] as const) {
      expect(codeIn(await raw.send(method, path, { query: { [param]: '1' } })), param).toBe('NotImplemented');
    }
    expect(await textOf('digits')).toBe('0123456789');
    await s3.putObject({ Bucket, Key: 'plain', Body: 'x', ACL: 'private', StorageClass: 'STANDARD' });
    await s3.putObjectAcl({ Bucket, Key: 'plain', ACL: 'private' });
    const { Owner, Grants = [] } = await s3.getObjectAcl({ Bucket, Key: 'plain' });
    const setAcl = (grants: typeof Grants) =>
      outcome(s3.putObjectAcl({ Bucket, Key: 'plain', AccessControlPolicy: { Owner, Grants: grants } }));
    expect(await setAcl(Grants)).toBe('ok');
    expect(await setAcl([{ ...Grants[0], Grantee: { Type: 'CanonicalUser', ID: 'other' } }])).toBe(
      'InvalidArgument',
    );
  });
});
