// Access keys in a real store: the command, and each API.
import fs from 'node:fs';
import path from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { makeKey, parsePresetGrant, presetPolicy, withKeyDisabled, withNewKey } from '#auth';
import { ApusClient } from '#client';
import { systemRandom } from '#runtime';
import { changeUsers } from '../../packages/host/store/users.js';
import { plain, TESTER, useApi } from '../api/setup.js';
import { outcome, s3At } from '../s3/support.js';
import { spawnApus, SwiftClient } from '../support/index.js';

const world = useApi();
const secretOf = (id: string) => `the-secret-of-${id}`;
const s3As = (id: string, secret = secretOf(id)) =>
  s3At(world.store.url, `${id} ${secret}`, { maxAttempts: 1 });
const natsAs = (id: string) => ({ user: id, key: secretOf(id) });
const consoleUrl = () => `http://127.0.0.1:${world.store.port + 1}`;
const clientAs = async (id: string, url = world.store.url) =>
  Object.assign(new SwiftClient(url), { token: await world.store.signIn(id, secretOf(id)) });
const statusOf = async (client: SwiftClient, method: string, target: string, options = {}) =>
  (await client.request(method, target, options)).status;

const KEYS = {
  whole: ['test:tester'],
  doomed: ['test:tester', 'read-write c'],
  reader: ['test:tester', 'read-only c'],
  folder: ['test:tester', 'read-write c/a*$?/'],
  restic: ['test:tester', 'append-only c', 'read-write c/locks/'],
  root: ['admin:admin'],
  reseller: ['admin:admin', 'read-only *'],
};

beforeAll(async () => {
  const keys = Object.entries(KEYS).map(([id, [user, ...grants]]) => {
    const policy =
      grants.length > 0
        ? presetPolicy(grants.map((grant) => parsePresetGrant(...grant.split(' '))))
        : undefined;
    return makeKey({ user, id, secret: secretOf(id), policy }, systemRandom, Date.now());
  });
  await changeUsers(world.store.dir, (users) => keys.reduce(withNewKey, users));
  await world.store.put('o', 'bytes');
  await world.store.request('POST', 'c', { headers: { 'x-container-meta-temp-url-key': 'sesame' } });
});

test('the command adds, lists, disables, enables and removes a key, at once', async () => {
  const { store } = world;
  const added = await store.run(
    'key',
    'add',
    'test:tester',
    '--read-only',
    'c',
    '--expires',
    '2d',
    '--comment',
    'app',
    '--json',
  );
  const { id, secret } = JSON.parse(added).key;
  const head = () => outcome(s3As(id, secret).headObject({ Bucket: 'c', Key: 'o' }));
  expect(await head()).toBe('ok');
  await store.run('key', 'disable', id);
  await expect(s3As(id, secret).listBuckets()).rejects.toMatchObject({
    Code: 'InvalidAccessKeyId',
    message: 'The access key is disabled.',
  });
  expect(await outcome(s3As(id, 'wrong').listBuckets())).toBe('SignatureDoesNotMatch');
  const listed = await store.run('key', 'list', 'test:tester', '--json');
  expect(JSON.parse(listed).keys.at(-1)).toMatchObject({
    id,
    state: 'disabled',
    comment: 'app',
    policy: JSON.parse(presetPolicy([parsePresetGrant('read-only', 'c')])),
  });
  expect(listed + store.log).not.toContain(secret);
  await store.run('key', 'enable', id);
  expect(await head()).toBe('ok');
  await store.run('key', 'remove', id);
  expect(await outcome(s3As(id, secret).listBuckets())).toBe('InvalidAccessKeyId');
});

test('an id, a secret and a policy are brought along, as Windows saves them', async () => {
  const file = path.join(world.store.dir, 'policy.json');
  const policy = {
    Version: '2012-10-17',
    Statement: [{ Effect: 'Allow', Action: ['s3:*'], Resource: ['arn:aws:s3:::c/*'] }],
  };
  fs.writeFileSync(file, `\ufeff${JSON.stringify(policy)}\r\n`, 'utf16le');
  const command = spawnApus([
    'key',
    'add',
    'test:tester',
    '--id',
    'minio',
    '--secret-stdin',
    '--policy',
    file,
    '--dir',
    world.store.dir,
  ]);
  command.child.stdin.end('short/+=\r\n');
  const { code, stdout, stderr } = await command.ended();
  expect([code, stderr]).toEqual([0, expect.stringContaining('the secret of minio has fewer than 16')]);
  expect(stdout + stderr).not.toContain('short/+=');
  expect(await outcome(s3As('minio', 'short/+=').headObject({ Bucket: 'c', Key: 'o' }))).toBe('ok');
  expect(await outcome(s3As('minio', 'short/+=').listObjectsV2({ Bucket: 'c' }))).toBe('AccessDenied');
});

test("S3: a prefix's key passes the probes of clients, and its prefix is text", async () => {
  const [s3, Bucket, Key] = [s3As('folder'), 'c', 'a*$?/big'];
  expect(await outcome(s3.createBucket({ Bucket }))).toBe('BucketAlreadyOwnedByYou');
  await Promise.all([s3.headBucket({ Bucket }), s3.getBucketLocation({ Bucket })]);
  const { UploadId } = await s3.createMultipartUpload({ Bucket, Key });
  const { ETag } = await s3.uploadPart({ Bucket, Key, UploadId, PartNumber: 1, Body: 'part' });
  await s3.completeMultipartUpload({
    Bucket,
    Key,
    UploadId,
    MultipartUpload: { Parts: [{ ETag, PartNumber: 1 }] },
  });
  expect((await s3.listObjectsV2({ Bucket, Prefix: 'a*$?/' })).Contents).toMatchObject([{ Key }]);
  const refused = [
    s3.listObjectsV2({ Bucket }),
    s3.listObjectsV2({ Bucket, Prefix: 'ab$c/' }),
    s3.putObject({ Bucket, Key: 'ab$c/o', Body: 'x' }),
    s3.getObject({ Bucket, Key: 'o' }),
  ];
  expect(await Promise.all(refused.map(outcome))).toEqual(Array(4).fill('AccessDenied'));
  await s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key }] } });
  expect(await outcome(s3.headObject({ Bucket, Key }))).toBe(404);
});

test("S3: a key works in another account as its user does, but a preset is for the user's own", async () => {
  const headAs = (id: string) =>
    outcome(s3As(`${id}:AUTH_test`, `${secretOf(id)}:AUTH_test`).headObject({ Bucket: 'c', Key: 'o' }));
  expect([await headAs('root'), await headAs('reseller')]).toEqual(['ok', 403]);
});

test('Swift: an append-only key changes and deletes only where it is also read-write', async () => {
  const swift = await clientAs('restic');
  const statuses = async (name: string) => [
    await statusOf(swift, 'PUT', name, { body: '1' }),
    await statusOf(swift, 'PUT', name, { body: '2' }),
    await statusOf(swift, 'DELETE', name),
  ];
  expect(await statuses('c/data/1')).toEqual([201, 403, 403]);
  expect(await statuses('c/locks/1')).toEqual([201, 201, 204]);
});

test("Swift: a key with a policy neither sees nor sets the container's secrets and settings, and lends no groups", async () => {
  const [swift, guest] = [await clientAs('restic'), await world.store.signIn('test:tester3', 'testing3')];
  await swift.request('PUT', 'c', {
    headers: { 'x-container-read': '.r:*', 'x-container-meta-quota-bytes': '1' },
  });
  const { headers: settings } = await world.store.request('HEAD', 'c');
  expect([settings['x-container-read'], settings['x-container-meta-quota-bytes']]).toEqual([
    undefined,
    undefined,
  ]);
  expect(await statusOf(swift, 'PUT', 'c')).toBe(202);
  const { status, headers } = await swift.request('HEAD', 'c');
  expect([status, headers['x-container-meta-temp-url-key']]).toEqual([204, undefined]);
  expect(await statusOf(swift, 'GET', '/endpoints/AUTH_test')).toBe(403);
  const lentBy = (token: string) =>
    statusOf(swift, 'HEAD', 'c/o', { headers: { 'x-auth-token': guest, 'x-service-token': token } });
  expect([await lentBy(swift.token), await lentBy((await clientAs('whole')).token)]).toEqual([403, 200]);
  const folder = await clientAs('folder');
  expect([await statusOf(folder, 'HEAD', 'c'), await statusOf(folder, 'GET', 'c')]).toEqual([204, 403]);
});

test('NATS: the client works with a key, and presigns with it', async () => {
  const client = new ApusClient(world.app, natsAs('reader'));
  expect(String(await client.getBytes('c', 'o'))).toBe('bytes');
  await expect(client.put('c', 'new', 'x')).rejects.toMatchObject({ code: 'forbidden' });
  const { url } = await plain(world.app, 'presign', { ...natsAs('reader'), container: 'c', object: 'o' });
  expect(url).toContain('X-Amz-Credential=reader%2F');
  expect(await (await fetch(url)).text()).toBe('bytes');
  expect((await plain(world.app, 'events', { ...natsAs('reseller'), store: true })).error.code).toBe(
    'forbidden',
  );
});

test("NATS: a key with a policy has consumers of its own, and cannot take its user's", async () => {
  const call = (who: object, name: string, consumer?: string) =>
    plain(world.app, name, { ...who, container: 'c', consumer });
  await call(TESTER, 'create-consumer', 'of-user');
  await call(natsAs('reader'), 'create-consumer', 'of-key');
  expect((await call(natsAs('reader'), 'consumers')).consumers).toMatchObject([{ name: 'of-key' }]);
  expect((await call(natsAs('reader'), 'delete-consumer', 'of-user')).error.code).toBe('forbidden');
  expect((await call(natsAs('restic'), 'delete-consumer', 'of-key')).error.code).toBe('forbidden');
});

test('the console shows a key with a policy only objects', async () => {
  const stranger = new SwiftClient(consoleUrl());
  const signedIn = await stranger.request('POST', '/api/session', {
    body: String(new URLSearchParams(natsAs('reader'))),
  });
  const reader = Object.assign(new SwiftClient(consoleUrl()), JSON.parse(signedIn.text));
  const object = await reader.request('GET', '/api/object?account=AUTH_test&container=c&object=o');
  expect(JSON.parse(object.text)).toMatchObject({ facts: { size: 5 }, placements: [] });
  for (const page of ['health', 'machines', 'charts', 'traces', 'trace'])
    expect(await statusOf(reader, 'GET', `/api/${page}`), page).toBe(403);
  const reseller = await clientAs('reseller', consoleUrl());
  expect(JSON.parse((await reseller.request('GET', '/api/session')).text).accounts).toEqual(['AUTH_admin']);
  expect(await statusOf(reseller, 'GET', '/api/containers?account=adopted')).toBe(403);
  const scrape = (id: string) =>
    statusOf(stranger, 'GET', '/metrics', { headers: { authorization: `Bearer ${id}:${secretOf(id)}` } });
  expect([await scrape('reader'), await scrape('whole')]).toEqual([403, 200]);
});

test('tokens, tickets, URLs and transfers end with their key', async () => {
  const [swift, viewer] = [await clientAs('doomed'), await clientAs('doomed', consoleUrl())];
  const at = { token: swift.token, container: 'c', object: 'o' };
  const { ticket } = JSON.parse(
    (await viewer.request('POST', '/api/ticket?account=AUTH_test&container=c&object=o')).text,
  );
  const { url } = await plain(world.app, 'presign', at);
  const { session } = await plain(world.app, 'upload', at);
  const write = async (who: object) =>
    (await plain(world.app, session, { ...who, do: 'write', offset: 0 }, 'x')).error?.status ?? 200;
  const statuses = async () => [
    await statusOf(swift, 'GET', 'c/o'),
    await statusOf(viewer, 'GET', '/api/session'),
    await statusOf(viewer, 'GET', `/download?ticket=${ticket}`),
    (await fetch(url)).status,
    await write({ token: swift.token }),
  ];
  expect(await statuses()).toEqual([200, 200, 200, 200, 200]);
  expect(await write(natsAs('reader'))).toBe(403);
  await changeUsers(world.store.dir, (users) => withKeyDisabled(users, 'doomed', systemRandom));
  expect(await statuses()).toEqual([401, 401, 403, 403, 401]);
});

test('wrong signatures lock nobody out', async () => {
  const stale = s3As('test:tester', 'stale');
  for (let round = 0; round < 2; round++) {
    const outcomes = await Promise.all(Array.from({ length: 80 }, () => outcome(stale.listBuckets())));
    expect(new Set(outcomes)).toEqual(new Set(['SignatureDoesNotMatch']));
  }
  expect(await outcome(s3As('test:tester', 'testing').listBuckets())).toBe('ok');
  await world.store.signIn('test:tester', 'testing');
});
