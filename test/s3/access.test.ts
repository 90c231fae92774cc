import { createHmac, hash } from 'node:crypto';
import type { S3 } from '@aws-sdk/client-s3';
import { expect, test } from 'vitest';
import { Bucket, exists, raw, s3, store, textOf, useSharedBucket } from './shared-bucket.js';
import { codeIn, outcome, s3At } from './support.js';

useSharedBucket();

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
  expect(codeIn(await raw.http.request('GET', '/shared/other', { headers }))).toBe('SignatureDoesNotMatch');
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
  expect(codeIn(await raw.http.request('OPTIONS', url))).toBe('BadRequest');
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
  expect(await put(frames.join('').replace('b'.repeat(100), 'x'.repeat(100)))).toBe('SignatureDoesNotMatch');
  expect(await put([frames[1], frames[0], ...frames.slice(2)].join(''))).toBe('SignatureDoesNotMatch');
  expect(await put(frames.slice(0, 3).join(''))).toBe('IncompleteBody');
  expect(await exists('chunked')).toBe(false);
  expect(await put(frames.join(''))).toBe(200);
  expect(await textOf('chunked')).toBe(chunks.join(''));
  expect((await s3.headObject({ Bucket, Key: 'chunked' })).ContentEncoding).toBeUndefined();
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
