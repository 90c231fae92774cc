// What each front end tells the gateway about a request, seen through one key's policy. These tests share
// api.test.ts's store.
import fs from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { outcome, rawAt, s3At } from '../s3/support.js';
import { eventually, SwiftClient, tempFolder } from '../support/index.js';
import { plain, type useApi } from './setup.js';

const KEY = { user: 'narrow', key: 'a-secret-that-is-long-enough' };
const Bucket = 'guarded';
const ARN = `arn:aws:s3:::${Bucket}`;
const rule = (Effect: string, Action: string | string[], Resource: string, Condition?: object) => ({
  Effect,
  Action,
  Resource,
  Condition,
});
const Statement = [
  rule('Allow', ['s3:ListBucket', 's3:CreateBucket', 'apus:UpdateBucket'], ARN),
  rule('Allow', 'apus:ReadEvents', '*'),
  rule('Allow', 's3:*', `${ARN}/open/*`),
  rule('Allow', 's3:GetObject', `${ARN}/local`, {
    IpAddress: { 'aws:SourceIp': '127.0.0.0/8' },
    Bool: { 'aws:SecureTransport': false },
  }),
  rule('Deny', 's3:*', '*', { StringEquals: { 's3:authType': 'REST-QUERY-STRING' } }),
  rule('Deny', 's3:PutObject', '*', { StringEquals: { 's3:x-amz-copy-source': `${Bucket}/open/original` } }),
];

export function policyTests(api: ReturnType<typeof useApi>) {
  const s3 = () => s3At(api.store.url, `${KEY.user} ${KEY.key}`);
  const overNats = (call: string, request: object) => plain(api.app, call, { ...KEY, ...request });
  let swift: SwiftClient;

  beforeAll(async () => {
    const folder = tempFolder();
    fs.writeFileSync(`${folder}/policy.json`, JSON.stringify({ Statement }));
    await api.store.run(
      'key',
      'add',
      'test:tester',
      '--id',
      KEY.user,
      '--secret',
      KEY.key,
      '--policy',
      `${folder}/policy.json`,
    );
    fs.rmSync(folder, { recursive: true });
    await api.store.request('PUT', Bucket, { headers: { 'x-container-meta-temp-url-key': 'secret' } });
    await api.client.put('c', 'elsewhere', 'x');
    for (const object of ['local', 'open/original', 'open/spare'])
      await api.client.put(Bucket, object, 'x', { metadata: { a: '1' } });
    swift = new SwiftClient(api.store.url);
    swift.token = await swift.signIn(KEY.user, KEY.key);
  });

  test('a condition on the address holds over HTTP, and counts against NATS', async () => {
    expect(await outcome(s3().headObject({ Bucket, Key: 'local' }))).toBe('ok');
    expect((await swift.request('GET', `${Bucket}/local`)).status).toBe(200);
    expect(JSON.stringify(await overNats('head', { container: Bucket, object: 'local' }))).toContain(
      'does not allow s3:GetObject',
    );
  });

  test('S3 tells how a request was signed, and a copy source however it is spelled', async () => {
    const { url } = await overNats('presign', { container: Bucket, object: 'open/original' });
    expect((await rawAt(api.store.url).http.request('GET', url.slice(api.store.url.length))).status).toBe(
      403,
    );
    const sources = ['open/spare', 'open/original', 'open/%6Friginal?versionId=null'];
    const copies = sources.map((source) =>
      outcome(s3().copyObject({ Bucket, Key: 'open/copy', CopySource: `/${Bucket}/${source}` })),
    );
    expect(await Promise.all(copies)).toEqual(['ok', 'AccessDenied', 'AccessDenied']);
  });

  test('DeleteObjects decides for each key', async () => {
    const { Deleted, Errors } = await s3().deleteObjects({
      Bucket,
      Delete: { Objects: [{ Key: 'local' }, { Key: 'open/spare' }] },
    });
    expect([Deleted, Errors]).toMatchObject([
      [{ Key: 'open/spare' }],
      [{ Key: 'local', Code: 'AccessDenied' }],
    ]);
  });

  test("in Swift, an admin's key with a policy is no owner", async () => {
    const shown = await swift.request('HEAD', Bucket);
    expect([shown.status, shown.headers['x-container-meta-temp-url-key']]).toEqual([204, undefined]);
    const setting = async (header: string) =>
      (await swift.request('PUT', Bucket, { headers: { [header]: '1' } })).status;
    const headers = ['meta-colour', 'meta-temp-url-key-2', 'meta-quota-bytes', 'read'].map(
      (name) => `x-container-${name}`,
    );
    expect(await Promise.all([...headers, 'x-remove-container-write'].map(setting))).toEqual([
      202, 403, 403, 403, 403,
    ]);
    expect((await swift.request('GET', '/v1/AUTH_test')).text).toBe(`${Bucket}\n`);
  });

  test("an account's events show only the buckets that the key may list, and the metadata that it may read", async () => {
    const seen: { container: string; object: string; metadata?: object }[] = [];
    let after: string | undefined;
    await eventually(async () => {
      const page = await overNats('events', { after });
      after = page.cursor;
      seen.push(...page.events.map(({ event }) => event));
      return seen.some(({ object }) => object === 'open/original');
    });
    expect(new Set(seen.map(({ container }) => container))).toEqual(new Set([Bucket]));
    const metadataOf = (name: string) => seen.find(({ object }) => object === name)!.metadata;
    expect([metadataOf('local'), metadataOf('open/original')]).toEqual([undefined, { a: '1' }]);
  });
}
