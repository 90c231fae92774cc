import { createHmac, hash } from 'node:crypto';
import { Readable } from 'node:stream';
import type { S3 } from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { md5, MiB, seededBytes, startStore, type TestStore } from '../support/index.js';
import { addProxy, bytesOf, codeIn, outcome, rawAt, s3At } from './support.js';

const Bucket = 'shared';
let store: TestStore;
let s3: S3;
let raw: ReturnType<typeof rawAt>;
const textOf = async (Key: string) => (await bytesOf(s3, Bucket, Key)).toString();
const exists = async (Key: string) => (await outcome(s3.headObject({ Bucket, Key }))) === 'ok';

beforeAll(async () => {
  store = await startStore({ args: ['--s3-domains', 'store.test'] });
  s3 = s3At(store.url);
  raw = rawAt(store.url);
  await s3.createBucket({ Bucket });
  await s3.putObject({ Bucket, Key: 'digits', Body: '0123456789' });
});
afterAll(() => store.close());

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
      ['PUT', '/shared', { query: { acl: '' }, headers: { 'x-amz-acl': 'public-read' } }, 'NotImplemented'],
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
    expect(Errors).toMatchObject([{ Key: 'old', Code: 'NotImplemented' }]);
    await s3.deleteBucket(at);
  });
});

describe('objects', () => {
  test('what one API writes the other reads', async () => {
    const note = 'n'.repeat(1000);
    await s3.putObject({
      Bucket,
      Key: 'from s3',
      Body: 'one',
      Metadata: { note },
      ContentType: 'a/b',
      Tagging: 'k=v',
    });
    expect(await store.request('GET', 'shared/from s3')).toMatchObject({
      text: 'one',
      headers: { 'x-object-meta-note': note, 'content-type': 'a/b', etag: md5('one') },
    });
    await store.request('POST', 'shared/from s3', { headers: { 'x-object-meta-new': 'yes' } });
    const { Metadata, TagCount } = await s3.headObject({ Bucket, Key: 'from s3' });
    expect({ Metadata, TagCount }).toEqual({ Metadata: { new: 'yes' }, TagCount: 1 });

    const manifest = JSON.stringify([{ path: '/shared/digits' }, { path: '/shared/from s3' }]);
    await store.request('PUT', 'shared/joined?multipart-manifest=put', { body: manifest });
    expect(await textOf('joined')).toBe('0123456789one');
    const { ETag } = await s3.headObject({ Bucket, Key: 'joined' });
    expect(ETag).toMatch(/-N"$/);
    expect((await s3.listObjectsV2({ Bucket, Prefix: 'joined' })).Contents).toMatchObject([
      { ETag, Size: 13 },
    ]);
  });

  test('ranges, conditions and overrides', async () => {
    const get = (headers: Record<string, string>, query = {}) =>
      raw.send('GET', '/shared/digits', { headers, query });
    const { etag = '', 'last-modified': modified = '' } = (await get({})).headers;
    const past = new Date(0).toUTCString();
    const cases: [Record<string, string>, number, string?][] = [
      [{ range: 'bytes=2-4' }, 206, '234'],
      [{ range: 'bytes=-2' }, 206, '89'],
      [{ range: 'bytes=8-99' }, 206, '89'],
      [{ range: 'bytes=10-' }, 416],
      [{ range: 'bytes=0-1,40-50' }, 206, '01'],
      [{ range: 'bytes=5-1' }, 200, '0123456789'],
      [{ range: 'bytes=2-4', 'if-range': '"other"' }, 200, '0123456789'],
      [{ 'if-match': '"other"' }, 412],
      [{ 'if-unmodified-since': past }, 412],
      [{ 'if-match': etag, 'if-unmodified-since': past }, 200],
      [{ 'if-none-match': etag, 'if-modified-since': past }, 304],
      [{ 'if-modified-since': modified }, 304],
    ];
    for (const [headers, status, text] of cases)
      expect(await get(headers), JSON.stringify(headers)).toMatchObject({ status, ...(text && { text }) });
    expect((await get({ range: 'bytes=0-1,4-5' })).text).toMatch(
      /bytes 0-1\/10\r\n\r\n01\r\n.*bytes 4-5\/10\r\n\r\n45\r\n--\w+--$/s,
    );
    expect((await get({}, { 'response-content-type': 'x/y' })).headers['content-type']).toBe('x/y');
    expect(codeIn(await get({}, { 'response-expires': 'a\r\nb: c' }))).toBe('InvalidArgument');
    expect(codeIn(await get({}, { partNumber: '2' }))).toBe('InvalidPartNumber');
  });

  test.each(['CRC32', 'CRC32C', 'CRC64NVME', 'SHA1', 'SHA256'] as const)(
    '%s is checked, kept and copied',
    async (algorithm) => {
      const [Key, field, data] = [
        algorithm,
        `Checksum${algorithm}` as const,
        seededBytes(200_000, algorithm),
      ];
      const Body = Readable.from([data.subarray(0, 70_000), data.subarray(70_000)]);
      const put = await s3.putObject({
        Bucket,
        Key,
        Body,
        ContentLength: data.length,
        ChecksumAlgorithm: algorithm,
        ContentEncoding: 'gzip',
      });
      expect(put[field]).toBeTruthy();
      expect(await s3.headObject({ Bucket, Key, ChecksumMode: 'ENABLED' })).toMatchObject({
        [field]: put[field],
        ContentEncoding: 'gzip',
      });
      expect(await outcome(s3.putObject({ Bucket, Key, Body: 'other', [field]: put[field] }))).toBe(
        'BadDigest',
      );
      expect((await bytesOf(s3, Bucket, Key)).equals(data)).toBe(true);
      expect(await bytesOf(s3, Bucket, Key, { Range: 'bytes=1-2' })).toEqual(data.subarray(1, 3));
      const copy = await s3.copyObject({ Bucket, Key: 'copy', CopySource: `${Bucket}/${Key}` });
      expect(copy.CopyObjectResult).toMatchObject({ [field]: put[field], ETag: put.ETag });
    },
  );

  test('a body that is not what its headers say stores nothing', async () => {
    const put = async (headers: Record<string, string>) =>
      codeIn(await raw.send('PUT', '/shared/digits', { headers, body: 'x' }));
    expect(await put({ 'content-md5': hash('md5', 'y', 'base64') })).toBe('BadDigest');
    expect(await put({ 'content-md5': 'short' })).toBe('InvalidDigest');
    expect(await put({ 'x-amz-content-sha256': hash('sha256', 'y') })).toBe('XAmzContentSHA256Mismatch');
    expect(await put({ 'x-amz-checksum-crc32': 'AAAAAA==' })).toBe('BadDigest');
    expect(await put({ 'x-amz-meta-a': 'v'.repeat(4096) })).toBe('MetadataTooLarge');
    expect(await put({ 'content-encoding': 'aws-chunked', 'x-amz-decoded-content-length': '1' })).toBe(
      'InvalidArgument',
    );
    expect(await textOf('digits')).toBe('0123456789');
  });

  test('copies keep or replace metadata and tags', async () => {
    const [at, CopySource] = [{ Bucket, Key: 'copied' }, 'shared/to%20copy%3F'];
    await s3.putObject({
      Bucket,
      Key: 'to copy?',
      Body: 'x',
      Metadata: { a: '1' },
      Tagging: 'colour=sky+blue&%C3%BC=',
    });
    await s3.copyObject({ ...at, CopySource, Metadata: { unused: '1' } });
    expect((await s3.headObject(at)).Metadata).toEqual({ a: '1' });
    expect((await s3.getObjectTagging(at)).TagSet).toEqual([
      { Key: 'colour', Value: 'sky blue' },
      { Key: 'ü', Value: '' },
    ]);
    expect(await outcome(s3.copyObject({ ...at, CopySource: 'shared/copied' }))).toBe('InvalidRequest');
    expect(await outcome(s3.copyObject({ ...at, CopySource, CopySourceIfMatch: '"no"' }))).toBe(
      'PreconditionFailed',
    );
    expect(await outcome(s3.copyObject({ ...at, CopySource, IfNoneMatch: '*' }))).toBe('PreconditionFailed');
    expect(await outcome(s3.copyObject({ ...at, CopySource: 'shared/nothing' }))).toBe('NoSuchKey');

    await s3.copyObject({
      ...at,
      CopySource: 'shared/copied',
      MetadataDirective: 'REPLACE',
      Metadata: { b: '2' },
    });
    await s3.putObjectTagging({ ...at, Tagging: { TagSet: [{ Key: '<k>', Value: 'a&b' }] } });
    expect((await s3.getObjectTagging(at)).TagSet).toEqual([{ Key: '<k>', Value: 'a&b' }]);
    const TagSet = Array.from({ length: 11 }, (_, index) => ({ Key: `${index}`, Value: '' }));
    expect(await outcome(s3.putObjectTagging({ ...at, Tagging: { TagSet } }))).toBe('InvalidTag');
    await s3.deleteObjectTagging(at);
    expect((await s3.getObjectTagging(at)).TagSet).toEqual([]);
    expect((await s3.headObject(at)).Metadata).toEqual({ b: '2' });
  });

  test("tags that race an overwrite do not give it the earlier object's deadline or metadata", async () => {
    const at = { Bucket, Key: 'tagged' };
    await store.request('PUT', 'shared/tagged', {
      body: 'old',
      headers: { 'x-delete-after': '3600', 'x-object-meta-of': 'old' },
    });
    const tagger = await addProxy(store);
    onTestFinished(() => tagger.stop());
    let overwrite: Promise<unknown> | undefined;
    tagger.hooks.call = (call, proceed) =>
      call === 'object.list'
        ? (overwrite ??= s3.putObject({ ...at, Body: 'new', Metadata: { of: 'new' } })).then(proceed)
        : undefined;
    await tagger.s3.putObjectTagging({ ...at, Tagging: { TagSet: [{ Key: 'k', Value: 'v' }] } });
    const { text, headers } = await store.request('GET', 'shared/tagged');
    expect([text, headers['x-object-meta-of'], headers['x-delete-at']]).toEqual(['new', 'new', undefined]);
  });

  test('of conditional writers racing through two proxies, at most one succeeds', async () => {
    const other = await addProxy(store);
    const clients = [s3At(store.url, undefined, { maxAttempts: 1 }), other.s3];
    const race = async (Key: string, condition: object) => {
      const write = (index: number) =>
        outcome(
          clients[index % 2]!.putObject({
            Bucket,
            Key,
            Body: `${Key} ${Object.keys(condition)} ${index}`,
            ...condition,
          }),
        );
      const results = await Promise.all([0, 1, 2, 3].map(write));
      const losers = results.filter((result) => result !== 'ok');
      expect(losers.length).toBeGreaterThanOrEqual(3);
      for (const code of losers) expect(['PreconditionFailed', 'ConditionalRequestConflict']).toContain(code);
      if (losers.length === 3)
        expect(await textOf(Key)).toBe(`${Key} ${Object.keys(condition)} ${results.indexOf('ok')}`);
      return losers.length === 3;
    };
    try {
      for (const Key of ['lock1', 'lock2', 'lock3']) {
        // Racers may all lose, and then try again.
        while (!(await race(Key, { IfNoneMatch: '*' }))) expect(await exists(Key)).toBe(false);
        await race(Key, { IfMatch: (await s3.headObject({ Bucket, Key })).ETag });
      }
    } finally {
      await other.stop();
    }
    expect(await outcome(s3.putObject({ Bucket, Key: 'no lock', Body: 'x', IfMatch: '"x"' }))).toBe(
      'NoSuchKey',
    );
    expect(await outcome(s3.deleteObject({ Bucket, Key: 'lock1', IfMatch: '"x"' }))).toBe(
      'PreconditionFailed',
    );
    await s3.deleteObject({ Bucket, Key: 'lock1', IfMatch: `"${md5(await textOf('lock1'))}"` });
    expect(await exists('lock1')).toBe(false);
  });
});

describe('what is not implemented is refused', () => {
  test.each([
    ['x-amz-server-side-encryption', 'AES256'],
    ['x-amz-server-side-encryption-customer-algorithm', 'AES256'],
    ['x-amz-object-lock-mode', 'COMPLIANCE'],
    ['x-amz-acl', 'public-read'],
    ['x-amz-grant-read', 'id=someone'],
    ['x-amz-storage-class', 'GLACIER'],
    ['x-amz-write-offset-bytes', '0'],
    ['x-amz-checksum-xxhash3', 'AAAAAAAAAAA='],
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
      ['DELETE', '/irish', 'cors'],
      ['PUT', '/irish', 'versioning'],
      ['GET', '/shared', 'lifecycle'],
      ['PUT', '/shared/digits', 'retention'],
      ['PUT', '/shared/digits', 'partNumber'],
      ['DELETE', '/shared/digits', 'versionId'],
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
      'NotImplemented',
    );
  });
});

describe('signatures', () => {
  test('a wrong secret, an old date and an unsigned header are refused', async () => {
    expect(await outcome(s3At(store.url, 'test:tester wrong').listBuckets())).toBe('SignatureDoesNotMatch');
    expect(codeIn(await raw.send('GET', '/', { signingDate: new Date(Date.now() - 3_600_000) }))).toBe(
      'RequestTimeTooSkewed',
    );
    const { target, headers } = await raw.sign('GET', '/shared/digits');
    expect(
      codeIn(
        await raw.http.request('GET', target, { headers: { ...headers, 'x-amz-checksum-mode': 'ENABLED' } }),
      ),
    ).toBe('AccessDenied');
    expect(codeIn(await raw.http.request('GET', '/shared/plain', { headers }))).toBe('SignatureDoesNotMatch');
    expect(codeIn(await raw.http.request('GET', '/shared/digits'))).toBe('AccessDenied');
  });

  test('a presigned URL serves its one request until it expires', async () => {
    const headers = { 'x-amz-meta-from': 'url', 'x-amz-checksum-crc32': 'AAAAAA==' };
    const upload = await raw.presign('PUT', '/shared/signed%20url', { headers });
    expect((await raw.http.request('PUT', upload, { body: 'hello' })).status).toBe(200);
    const url = await raw.presign('GET', '/shared/signed%20url', { expiresIn: 600 });
    expect(await raw.http.request('GET', url)).toMatchObject({
      text: 'hello',
      headers: { 'x-amz-meta-from': 'url' },
    });
    expect(codeIn(await raw.http.request('OPTIONS', url))).toBe('NotImplemented');
    expect(codeIn(await raw.http.request('DELETE', url))).toBe('SignatureDoesNotMatch');
    expect(codeIn(await raw.http.request('GET', url.replace('Expires=600', 'Expires=601')))).toBe(
      'SignatureDoesNotMatch',
    );
    const expired = await raw.presign('GET', '/shared/digits', {
      expiresIn: 60,
      signingDate: new Date(Date.now() - 61_000),
    });
    expect(await raw.http.request('GET', expired)).toMatchObject({
      status: 403,
      text: expect.stringContaining('has expired'),
    });
  });

  test('version 2, in a header and in a URL', async () => {
    const sign = (text: string) => createHmac('sha1', 'testing').update(text).digest('base64');
    const date = new Date().toUTCString();
    const authorization = `AWS test:tester:${sign(`PUT\n\na/b\n${date}\nx-amz-meta-v:2\n/shared/v2`)}`;
    const headers = { date, authorization, 'content-type': 'a/b', 'x-amz-meta-v': '2' };
    expect((await raw.http.request('PUT', '/shared/v2', { headers, body: 'two' })).status).toBe(200);
    expect(codeIn(await raw.http.request('PUT', '/shared/v2?tagging', { headers }))).toBe(
      'SignatureDoesNotMatch',
    );
    const get = (seconds: number, AWSAccessKeyId = 'test:tester') => {
      const Expires = String(Math.floor(Date.now() / 1000) + seconds);
      const query = new URLSearchParams({
        AWSAccessKeyId,
        Expires,
        Signature: sign(`GET\n\n\n${Expires}\n/shared/v2`),
      });
      return raw.http.request('GET', `/v2?${query}`, { headers: { host: 'shared.store.test' } });
    };
    expect((await get(600)).text).toBe('two');
    for (const seconds of [-1, Date.now()]) expect(codeIn(await get(seconds))).toBe('AccessDenied');
    expect(codeIn(await get(600, 'test:tester:AUTH_test2'))).toBe('SignatureDoesNotMatch');
  });

  test('the host can name the bucket', async () => {
    for (const host of ['shared.store.test:80', 'shared.localhost', 'shared.127.0.0.1'])
      expect((await raw.send('GET', '/digits', { headers: { host } })).text).toBe('0123456789');
    expect((await raw.send('GET', '/shared/digits', { headers: { host: 'store.test' } })).text).toBe(
      '0123456789',
    );
  });

  test('a tampered, reordered or missing chunk stores nothing', async () => {
    const chunks = ['a'.repeat(9000), 'b'.repeat(9000), 'c', ''];
    const signingDate = new Date();
    const { target, headers } = await raw.sign('PUT', '/shared/chunked', {
      signingDate,
      headers: {
        'x-amz-content-sha256': 'STREAMING-AWS4-HMAC-SHA256-PAYLOAD',
        'content-encoding': 'aws-chunked',
        'x-amz-decoded-content-length': '18001',
      },
    });
    const [, scope, seed] = /Credential=[^/]+\/([^,]+),.*Signature=(\w+)/.exec(headers.authorization!)!;
    let signature = seed;
    const frames: string[] = [];
    for (const chunk of chunks) {
      const lines = [
        'AWS4-HMAC-SHA256-PAYLOAD',
        headers['x-amz-date'],
        scope,
        signature,
        hash('sha256', ''),
        hash('sha256', chunk),
      ];
      signature = await raw.signText(lines.join('\n'), signingDate);
      frames.push(`${chunk.length.toString(16)};chunk-signature=${signature}\r\n${chunk}\r\n`);
    }
    const put = async (body: string) => codeIn(await raw.http.request('PUT', target, { headers, body }));
    expect(await put(frames.join('').replace('b'.repeat(100), 'x'.repeat(100)))).toBe(
      'SignatureDoesNotMatch',
    );
    expect(await put([frames[1], frames[0], ...frames.slice(2)].join(''))).toBe('SignatureDoesNotMatch');
    expect(await put(frames.slice(0, 3).join(''))).toBe('IncompleteBody');
    expect(await exists('chunked')).toBe(false);
    expect(await put(frames.join(''))).toBe(200);
    expect(await textOf('chunked')).toBe(chunks.join(''));
    expect((await s3.headObject({ Bucket, Key: 'chunked' })).ContentEncoding).toBeUndefined();
  });
});

test("a user's S3 rights are their Swift rights", async () => {
  const [guest, stranger] = [
    s3At(store.url, 'test:tester3 testing3'),
    s3At(store.url, 'test2:tester2:AUTH_test testing2:AUTH_test'),
  ];
  const at = { Bucket: 'guarded', Key: 'k' };
  await s3.createBucket(at);
  await s3.putObject({ ...at, Body: 'x' });
  const tryAll = (client: S3) =>
    Promise.all(
      [
        client.getObject(at).then(({ Body }) => Body!.transformToString()),
        client.listObjectsV2(at),
        client.putObject({ ...at, Key: 'new', Body: 'x' }),
        client.createMultipartUpload(at),
        client.deleteObjects({ ...at, Delete: { Objects: [{ Key: 'none' }] } }),
        client.copyObject({ ...at, Key: 'stolen', CopySource: 'shared/digits' }),
        client.getBucketAcl(at),
        client.deleteBucket(at),
        client.listBuckets(),
      ].map(async (call) => ({ ok: '+', AccessDenied: '-' })[await outcome(call)]),
    ).then((marks) => marks.join(''));
  expect(await tryAll(guest)).toBe('---------');
  await store.request('POST', 'guarded', {
    headers: { 'x-container-read': 'test:tester3', 'x-container-write': 'test2:tester2' },
  });
  expect(await tryAll(guest)).toBe('++-------');
  expect(await tryAll(stranger)).toBe('--+++----');
  expect((await s3.getBucketAcl(at)).Grants!.map(({ Permission }) => Permission)).toEqual([
    'FULL_CONTROL',
    'READ',
    'WRITE',
  ]);
  expect(await outcome(s3.putBucketAcl({ ...at, ACL: 'private' }))).toBe('NotImplemented');
  expect(codeIn(await raw.send('GET', '/%00parts%3Aguarded'))).toBe('InvalidURI');
});

test('a degraded store serves uploads and reads, and says 503 when it cannot', async () => {
  const data = seededBytes(10 * MiB + 7, 'degraded');
  const upload = (Key: string) =>
    new Upload({ client: s3, params: { Bucket, Key, Body: Readable.from([data]) } }).done();
  await upload('before');
  const homes = store.homes('digits', Bucket);
  store.unplug(...homes.slice(0, 2));
  expect((await upload('during')).ETag).toMatch(/-3"$/);
  for (const Key of ['before', 'during']) expect((await bytesOf(s3, Bucket, Key)).equals(data)).toBe(true);
  expect(await textOf('digits')).toBe('0123456789');
  store.unplug(...homes.slice(2));
  expect(await outcome(s3.getObject({ Bucket, Key: 'digits' }))).toBe('ServiceUnavailable');
});
