import { hash } from 'node:crypto';
import { Readable } from 'node:stream';
import { Upload } from '@aws-sdk/lib-storage';
import { expect, onTestFinished, test } from 'vitest';
import { md5, MiB, seededBytes } from '../support/index.js';
import { Bucket, exists, raw, s3, store, textOf, useSharedBucket } from './shared-bucket.js';
import { addProxy, bytesOf, codeIn, outcome, s3At } from './support.js';

useSharedBucket();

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
  expect((await s3.listObjectsV2({ Bucket, Prefix: 'joined' })).Contents).toMatchObject([{ ETag, Size: 13 }]);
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
    [{ 'if-unmodified-since': modified }, 200],
    [{ 'if-none-match': `W/"other", W/${etag}` }, 304],
    [{ 'if-match': `W/${etag}` }, 412],
    [{ range: 'bytes=2-4', 'if-range': `W/${etag}` }, 200],
  ];
  for (const [headers, status, text] of cases)
    expect(await get(headers), JSON.stringify(headers)).toMatchObject({ status, ...(text && { text }) });
  expect((await get({ 'if-none-match': etag })).headers).not.toHaveProperty('content-length');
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
    const [Key, field, data] = [algorithm, `Checksum${algorithm}` as const, seededBytes(200_000, algorithm)];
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

test.each([
  ['SHA512', hash('sha512', '123456789')],
  ['MD5', md5('123456789')],
  ['XXHASH64', '8cb841db40e6ae83'],
  ['XXHASH3', '72dcb18b67a17dff'],
  ['XXHASH128', '33119477ede5dcd5e9716427681d5860'],
])('%s is checked, and is among the attributes', async (Key, digest) => {
  const [header, value] = [
    `x-amz-checksum-${Key.toLowerCase()}`,
    Buffer.from(digest, 'hex').toString('base64'),
  ];
  const put = async (body: string) =>
    codeIn(await raw.send('PUT', `/shared/${Key}`, { headers: { [header]: value }, body }));
  expect([await put('123456789'), await put('other')]).toEqual([200, 'BadDigest']);
  const attributes = await s3.getObjectAttributes({
    Bucket,
    Key,
    ObjectAttributes: ['Checksum', 'ETag', 'ObjectParts'],
  });
  expect(attributes).toEqual({
    $metadata: expect.anything(),
    LastModified: expect.any(Date),
    ETag: md5('123456789'),
    Checksum: { [`Checksum${Key}`]: value, ChecksumType: 'FULL_OBJECT' },
  });
});

test('an object is never shown as newer than the end of its upload', async () => {
  const at = { Bucket, Key: 'timed' };
  await s3.putObject({ ...at, Body: 'x' });
  const uploaded = Date.now();
  const { LastModified } = await s3.headObject(at);
  expect(LastModified!.getTime()).toBeLessThanOrEqual(uploaded);
  expect((await s3.listObjectsV2({ Bucket, Prefix: at.Key })).Contents).toMatchObject([{ LastModified }]);
});

test("the headers in a presigned URL's query apply", async () => {
  const query = {
    'Content-Type': 'image/png',
    'Cache-Control': 'max-age=60',
    'Content-MD5': hash('md5', 'data', 'base64'),
    'If-None-Match': '*',
    customer: '7',
  };
  const url = await raw.presign('PUT', '/shared/hoisted', { query });
  const put = async (body: string, headers = {}) =>
    codeIn(await raw.http.request('PUT', url, { body, headers }));
  expect(await put('other', { 'content-md5': hash('md5', 'other', 'base64') })).toBe('BadDigest');
  expect(await put('data', { 'cache-control': 'no-store' })).toBe(200);
  expect(await put('data')).toBe('PreconditionFailed');
  expect(await s3.headObject({ Bucket, Key: 'hoisted' })).toMatchObject({
    ContentType: 'image/png',
    CacheControl: 'no-store',
  });
});

test.each(['100-continue', '100-Continue'])(
  'a signed Expect: %s may be removed on the way',
  async (value) => {
    const signer = await s3.config.signer();
    const { host, hostname } = new URL(store.url);
    const request = { method: 'PUT', protocol: 'http:', hostname, path: '/shared/expected', body: 'x' };
    const { headers } = await signer.sign(
      { ...request, headers: { host, expect: value } },
      { signableHeaders: new Set(['expect']) },
    );
    expect(headers.authorization).toContain('SignedHeaders=expect;');
    delete headers.expect;
    expect(codeIn(await raw.http.request('PUT', request.path, { headers, body: 'x' }))).toBe(200);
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
    Tagging: '%C3%BC=&colour=sky+blue',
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

test('of conditional writers racing through two proxies, exactly one succeeds', async () => {
  const other = await addProxy(store);
  onTestFinished(() => other.stop());
  const clients = [s3At(store.url, undefined, { maxAttempts: 1 }), other.s3];
  let bodies = 0;
  const race = async (Key: string, methods: string[], condition: object) => {
    const state = async () => ((await exists(Key)) ? textOf(Key) : undefined);
    const before = await state();
    // Racers that block one another through all their attempts are told to try again. That is rare.
    for (let round = 0; round < 3; round++) {
      const sent = methods.map((method) => (method === 'PUT' ? `body ${bodies++}` : undefined));
      const results = await Promise.all(
        sent.map((Body, at) => {
          const [client, request] = [clients[at % 2]!, { Bucket, Key, ...condition }];
          return outcome(Body ? client.putObject({ ...request, Body }) : client.deleteObject(request));
        }),
      );
      if (results.every((result) => result === 'ConditionalRequestConflict')) {
        expect(await state()).toBe(before);
        continue;
      }
      const after = await state();
      expect(sent.filter((_, at) => results[at] === 'ok')).toEqual([after]);
      const refusal = after === undefined ? 'NoSuchKey' : 'PreconditionFailed';
      for (const result of results) expect(['ok', refusal, 'ConditionalRequestConflict']).toContain(result);
      return;
    }
    expect.fail(`no race for ${Key} had a winner`);
  };
  for (const [Key, methods] of Object.entries({
    lock1: ['PUT', 'PUT', 'PUT', 'PUT'],
    lock2: ['PUT', 'DELETE', 'DELETE', 'PUT'],
    lock3: ['DELETE', 'DELETE', 'DELETE', 'DELETE'],
  })) {
    await race(Key, ['PUT', 'PUT', 'PUT', 'PUT'], { IfNoneMatch: '*' });
    await race(Key, methods, { IfMatch: (await s3.headObject({ Bucket, Key })).ETag });
  }
  expect(await outcome(s3.putObject({ Bucket, Key: 'no lock', Body: 'x', IfMatch: '"x"' }))).toBe(
    'NoSuchKey',
  );
  expect(await outcome(s3.deleteObject({ Bucket, Key: 'lock1', IfMatch: '"x"' }))).toBe('PreconditionFailed');
  await s3.deleteObject({ Bucket, Key: 'lock1', IfMatch: `"${md5(await textOf('lock1'))}"` });
  expect(await exists('lock1')).toBe(false);
});

test('a delete can depend on the size and the time of the object', async () => {
  const at = { Bucket, Key: 'sized' };
  const put = async () => (
    await s3.putObject({ ...at, Body: 'four' }),
    (await s3.headObject(at)).LastModified
  );
  const codesOf = async (expected: object) => {
    const { Errors = [] } = await s3.deleteObjects({
      Bucket,
      Delete: { Objects: [{ Key: at.Key, ...expected }] },
    });
    return Errors.map(({ Code }) => Code);
  };
  const IfMatchLastModifiedTime = await put();
  for (const wrong of [{ IfMatchSize: 5 }, { IfMatchSize: 4, IfMatchLastModifiedTime: new Date(0) }])
    expect(await outcome(s3.deleteObject({ ...at, ...wrong }))).toBe('PreconditionFailed');
  expect(await outcome(s3.deleteObject({ ...at, IfMatchSize: -1 }))).toBe('InvalidArgument');
  await s3.deleteObject({ ...at, IfMatchSize: 4, IfMatchLastModifiedTime });
  expect(await exists(at.Key)).toBe(false);
  expect(await outcome(s3.deleteObject({ ...at, IfMatchSize: 4 }))).toBe('ok');

  const LastModifiedTime = await put();
  expect(await codesOf({ Size: 5 })).toEqual(['PreconditionFailed']);
  expect(await codesOf({ LastModifiedTime: new Date(0) })).toEqual(['PreconditionFailed']);
  expect(await codesOf({ Size: 4, LastModifiedTime })).toEqual([]);
  expect(await exists(at.Key)).toBe(false);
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
