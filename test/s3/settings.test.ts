// Bucket tags, CORS and claimed names, on a real store with two proxies.
import { createHmac } from 'node:crypto';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Bucket, s3, store, useSharedBucket } from './shared-bucket.js';
import { addProxy, codeIn, outcome, rawAt, s3At } from './support.js';

useSharedBucket();

const origin = 'https://app.test';
const CORSRules = [
  {
    ID: '<é>',
    AllowedOrigins: [origin],
    AllowedMethods: ['GET', 'PUT'],
    AllowedHeaders: ['*'],
    ExposeHeaders: ['ETag'],
    MaxAgeSeconds: 60,
  },
];
const asking = {
  origin,
  'access-control-request-method': 'PUT',
  'access-control-request-headers': 'Content-Type',
};
const ALLOWED = { 'access-control-allow-origin': origin, vary: expect.stringContaining('Origin') };

let second: Awaited<ReturnType<typeof addProxy>>;
let browser: ReturnType<typeof rawAt>['http'];
const unsigned = async (method: string, path: string, headers = {}) =>
  codeIn(await browser.request(method, path, { headers }));

beforeAll(async () => {
  second = await addProxy(store);
  browser = rawAt(second.url).http;
});
afterAll(() => second.stop());

test("unsigned requests for a bucket get S3's answers", async () => {
  for (const path of ['/shared', '/shared/', '/shared?list-type=2', '/missing'])
    expect(await unsigned('GET', path), path).toBe('AccessDenied');
  expect(await unsigned('PUT', '/fresh')).toBe('AccessDenied');
  expect(await unsigned('GET', '/', { host: 'shared.localhost' })).toBe('AccessDenied');
  expect(await unsigned('OPTIONS', '/shared', asking)).toBe('AccessForbidden');
  expect(await unsigned('GET', '/readyz')).toBe(200);
});

test('tags are kept, limited and removed, and Swift neither shows nor changes them', async () => {
  const put = (TagSet: { Key: string; Value: string }[]) =>
    s3.putBucketTagging({ Bucket, Tagging: { TagSet } });
  const TagSet = Array.from({ length: 50 }, (_, at) => ({ Key: `<ü${at}>`, Value: 'v'.repeat(256) }));
  expect(await outcome(s3.getBucketTagging({ Bucket }))).toBe('NoSuchTagSet');
  await put(TagSet);
  expect(await outcome(put([...TagSet, { Key: 'more', Value: '' }]))).toBe('InvalidTag');
  const headers = { 'x-container-sysmeta-setting-tags': '[]', 'x-container-meta-a': 'b' };
  expect((await store.request('POST', Bucket, { headers })).status).toBe(204);
  expect(Object.keys((await store.request('HEAD', Bucket)).headers).join()).not.toContain('sysmeta');
  expect((await second.s3.getBucketTagging({ Bucket })).TagSet).toEqual(TagSet);
  await s3.deleteBucketTagging({ Bucket });
  expect(await outcome(second.s3.getBucketTagging({ Bucket }))).toBe('NoSuchTagSet');
});

test('CORS rules hold at once on another proxy, for preflights, replies and errors', async () => {
  const url = await rawAt(second.url).presign('PUT', '/shared/upload');
  expect(await unsigned('OPTIONS', url, asking)).toBe('AccessForbidden');
  await s3.putBucketCors({ Bucket, CORSConfiguration: { CORSRules } });
  expect(await browser.request('OPTIONS', url, { headers: asking })).toMatchObject({
    status: 200,
    headers: { ...ALLOWED, 'access-control-allow-headers': 'content-type', 'access-control-max-age': '60' },
  });
  expect(await browser.request('PUT', url, { headers: { origin }, body: 'x' })).toMatchObject({
    status: 200,
    headers: { ...ALLOWED, 'access-control-expose-headers': 'ETag' },
  });
  for (const refused of [url, '/shared/digits'])
    expect(await browser.request('GET', refused, { headers: { origin } })).toMatchObject({
      status: 403,
      headers: ALLOWED,
    });
  expect((await second.s3.getBucketCors({ Bucket })).CORSRules).toEqual(CORSRules);
  await s3.deleteBucketCors({ Bucket });
  expect(await unsigned('OPTIONS', url, asking)).toBe('AccessForbidden');
  expect(await outcome(s3.getBucketCors({ Bucket }))).toBe('NoSuchCORSConfiguration');
});

test('a claimed name leads outsiders to its bucket, but never ahead of their own', async () => {
  const other = s3At(store.url, 'test2:tester2 testing2');
  const site = { Bucket: 'site' };
  const putCors = (client: typeof s3) => client.putBucketCors({ ...site, CORSConfiguration: { CORSRules } });
  await s3.createBucket(site);
  await s3.putObject({ ...site, Key: 'page', Body: 'hello' });
  await putCors(s3);
  expect(await outcome(other.getObject({ ...site, Key: 'page' }))).toBe('AccessDenied');
  expect(await outcome(other.headBucket(site))).toBe(404);

  await store.request('POST', 'site', { headers: { 'x-container-read': '.r:*' } });
  expect((await browser.request('GET', '/site/page')).text).toBe('hello');
  expect(await unsigned('GET', '/site/page?response-content-type=text/html')).toBe('InvalidRequest');
  expect(await unsigned('DELETE', '/site/page')).toBe('AccessDenied');
  await other.createBucket({ Bucket: 'copies' });
  await other.copyObject({ Bucket: 'copies', Key: 'page', CopySource: 'site/page' });
  const copyIfOf = (ExpectedSourceBucketOwner: string) =>
    outcome(
      other.copyObject({ Bucket: 'copies', Key: 'page', CopySource: 'site/page', ExpectedSourceBucketOwner }),
    );
  expect([await copyIfOf('AUTH_test2'), await copyIfOf('AUTH_test')]).toEqual(['AccessDenied', 'ok']);

  await other.createBucket(site);
  expect(await outcome(other.getObject({ ...site, Key: 'page' }))).toBe('NoSuchKey');
  await expect(putCors(other)).rejects.toMatchObject({
    Code: 'BucketAlreadyExists',
    message: expect.stringContaining('another name'),
  });
  await s3.deleteObject({ ...site, Key: 'page' });
  await s3.deleteBucket(site);
  expect(await unsigned('GET', '/site/page')).toBe('NoSuchBucket');
  await putCors(other);
  expect(await unsigned('OPTIONS', '/site/page', asking)).toBe(200);
});

test('a URL of signature version 2 cannot be turned into a call that the signature does not cover', async () => {
  const Expires = String(Math.floor(Date.now() / 1000) + 600);
  const Signature = createHmac('sha1', 'testing').update(`GET\n\n\n${Expires}\n/shared`).digest('base64');
  const url = `/shared?${new URLSearchParams({ AWSAccessKeyId: 'test:tester', Expires, Signature })}`;
  expect([await unsigned('GET', url), await unsigned('GET', `${url}&publicAccessBlock`)]).toEqual([
    200,
    'AccessDenied',
  ]);
});

test('lifecycle rules are kept, shown in replies, and carried out by `apus lifecycle`', async () => {
  const at = { Bucket: 'ruled' };
  const Rules = [
    {
      ID: 'old logs',
      Status: 'Enabled',
      Filter: { Prefix: 'logs/' },
      Expiration: { Date: new Date('2020-01-01') },
    },
    {
      ID: 'all',
      Status: 'Enabled',
      Filter: {},
      Expiration: { Days: 30 },
      AbortIncompleteMultipartUpload: { DaysAfterInitiation: 2 },
    },
  ];
  const putRules = (rules) =>
    s3.putBucketLifecycleConfiguration({ ...at, LifecycleConfiguration: { Rules: rules } });
  const apus = (...args: string[]) => store.run('lifecycle', 'ruled', ...args);
  await s3.createBucket(at);
  await store.run('tune', 'lifecycleDeletesPerSecond=0');
  await putRules(Rules);
  expect(
    await outcome(putRules([{ ...Rules[1], Transitions: [{ Days: 1, StorageClass: 'GLACIER' }] }])),
  ).toBe('InvalidStorageClass');
  expect((await second.s3.getBucketLifecycleConfiguration(at)).Rules).toEqual(Rules);

  const Expiration = 'expiry-date="Wed, 01 Jan 2020 00:00:00 GMT", rule-id="old%20logs"';
  expect(await s3.putObject({ ...at, Key: 'logs/a', Body: 'abc' })).toMatchObject({ Expiration });
  expect(await s3.headObject({ ...at, Key: 'logs/a' })).toMatchObject({ Expiration });
  await s3.putObject({ ...at, Key: 'young', Body: 'x' });
  const { UploadId, AbortDate, AbortRuleId } = await s3.createMultipartUpload({ ...at, Key: 'upload' });
  expect(AbortRuleId).toBe('all');
  expect(await s3.listParts({ ...at, Key: 'upload', UploadId })).toMatchObject({ AbortDate, AbortRuleId });

  const [rules, today, later] = await Promise.all([
    apus(),
    apus('--dry-run'),
    apus('--dry-run', '--at', '40d', '--json'),
  ]);
  expect(rules).toMatch(/old logs +enabled +prefix "logs\/" +expire from 2020-01-01 on/);
  expect(today).toMatch(/expire +2020-01-01 +3 B +old logs +logs\/a\n\n.* 1 current object/);
  expect(JSON.parse(later)).toMatchObject({
    items: [{ key: 'logs/a' }, { key: 'young', rule: 'all' }, { uploadId: UploadId }],
    totals: { expired: 2, uploads: 1, bytes: 4 },
  });

  // The proxy of this file makes no passes, so it must not be the one that is chosen.
  second.context.identity.roles.pop();
  second.context.beat();
  await store.run('tune', 'lifecycleDeletesPerSecond=default');
  await apus('--now');
  expect((await s3.listObjectsV2(at)).Contents).toMatchObject([{ Key: 'young' }]);
  const headers = { authorization: 'Bearer test:tester:testing' };
  const metrics = await fetch(`http://127.0.0.1:${store.port + 1}/metrics`, { headers });
  expect(await metrics.text()).toMatch(/^apus_lifecycle_actions_total.*"expire",outcome="done"} 1$/m);
  await s3.deleteBucketLifecycle(at);
  expect((await s3.headObject({ ...at, Key: 'young' })).Expiration).toBeUndefined();
});
