// Keeps the recipe of docs/load-balancer.md working, with real nginx in front of two proxies.
import fs from 'node:fs';
import https from 'node:https';
import { Upload } from '@aws-sdk/lib-storage';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { bytesOf, s3At } from '../s3/support.js';
import {
  eventually,
  md5,
  MiB,
  replyTo,
  seededBytes,
  spawnApus,
  startStore,
  SwiftClient,
  tempFolder,
  type TestProcess,
  type TestStore,
} from '../support/index.js';
import { startNginx } from './nginx.js';

const folder = tempFolder();
let store: TestStore;
let second: TestProcess;
let nginx: Awaited<ReturnType<typeof startNginx>>;
let client: SwiftClient;

const s3 = () =>
  s3At(nginx.url, undefined, {
    maxAttempts: 1,
    requestHandler: { httpsAgent: new https.Agent({ ca: nginx.ca }) },
  });

beforeAll(async () => {
  store = await startStore({ args: ['--trusted-proxies', '127.0.0.1'] });
  second = spawnApus([
    'run',
    'proxy',
    '--dir',
    store.dir,
    '--port',
    String(store.port + 4),
    '--shutdown-delay',
    '0',
  ]);
  await second.printed('ready');
  nginx = await startNginx(folder, store.port + 6, [store.port, store.port + 4]);
  client = Object.assign(new SwiftClient(nginx.url, nginx.ca), { token: store.token });
});
afterAll(async () => {
  await Promise.all([nginx?.process.stop('SIGKILL'), second?.stop('SIGKILL')]);
  await store?.close();
  fs.rmSync(folder, { recursive: true, force: true });
});

test('a client gets an https storage URL, and cannot pass for another address or protocol', async () => {
  const headers = {
    'x-auth-user': 'test:tester',
    'x-auth-key': 'testing',
    'x-forwarded-for': '203.0.113.7',
    'x-forwarded-proto': 'http',
  };
  const options = { ca: nginx.ca, localAddress: '127.0.0.9', headers, agent: false };
  const reply = await replyTo(https.get(`${nginx.url}/auth/v1.0`, options));
  expect(reply.headers['x-storage-url']).toBe(`${nginx.url}/v1/AUTH_test`);
  await eventually(() => (store.log + second.output).includes('127.0.0.9'));
  expect(store.log + second.output).not.toContain('203.0.113.7');
});

test.each(['a//b', 'a/./b', 'dir/', 'a+b c', '100%', 'a%2Fb', 'what?x=1&y#z', '日本語'])(
  'the key %s keeps its name and its signature',
  async (Key) => {
    await s3().putObject({ Bucket: 'c', Key, Body: Key });
    expect(String(await bytesOf(s3(), 'c', Key))).toBe(Key);
    expect(await store.listing()).toContain(Key);
  },
);

test('metadata with unusual names, up to the size limit, comes back', async () => {
  const Metadata = { under_score: 'a', 'dot.ted': 'b', long: 'c'.repeat(4000) };
  await s3().putObject({ Bucket: 'c', Key: 'described', Body: 'x', Metadata });
  expect((await s3().headObject({ Bucket: 'c', Key: 'described' })).Metadata).toEqual(Metadata);
});

test('a page is not compressed', async () => {
  const page = '<p>text</p>'.repeat(1000);
  await client.put('page.html', page);
  const { headers, text } = await client.request('GET', 'c/page.html', {
    headers: { 'accept-encoding': 'gzip' },
  });
  expect([text, headers.etag]).toEqual([page, md5(page)]);
});

test('a multipart upload passes, and its Location is https', async () => {
  const Body = seededBytes(11 * MiB);
  const { Location } = await new Upload({ client: s3(), params: { Bucket: 'c', Key: 'big', Body } }).done();
  expect(Location).toBe(`${nginx.url}/c/big`);
  expect(md5(await bytesOf(s3(), 'c', 'big'))).toBe(md5(Body));
});

test('a signature may cover the headers that nginx consumes', async () => {
  const consumed = { expect: '100-continue', 'transfer-encoding': 'chunked' };
  const unsigned = { host: new URL(nginx.url).host, 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD', ...consumed };
  const { headers } = await (
    await s3().config.signer()
  ).sign(
    { method: 'DELETE', protocol: 'https:', hostname: '127.0.0.1', path: '/c/none', headers: unsigned },
    { signableHeaders: new Set(Object.keys(consumed)) },
  );
  expect(headers.authorization).toMatch(/SignedHeaders=expect;host;transfer-encoding;/);
  const reply = await new SwiftClient(nginx.url, nginx.ca).request('DELETE', '/c/none', { headers });
  expect(reply).toMatchObject({ status: 204 });
});

test('a body is not buffered: a refusal comes before its end', async () => {
  const request = client.open('PUT', 'missing/o', { 'content-length': 4096 * MiB });
  request.write('x');
  expect((await replyTo(request)).status).toBe(404);
  request.destroy();
});

test('a proxy that is stopped finishes its upload, and the other takes over', async () => {
  const body = seededBytes(24 * MiB);
  // nginx gives one to each proxy. No socket buffers 20 MiB, so each proxy has begun its request by then.
  const uploads = ['one', 'two'].map((name) =>
    client.open('PUT', `c/${name}`, { 'content-length': body.length }),
  );
  const replies = Promise.all(uploads.map(replyTo));
  await Promise.all(
    uploads.map((each) => new Promise((sent) => each.write(body.subarray(0, 20 * MiB), sent))),
  );
  const stopped = second.stop();
  const direct = new SwiftClient(`http://127.0.0.1:${store.port + 4}`);
  await eventually(() => direct.request('GET', '/readyz').then(() => false, Boolean));
  for (let count = 0; count < 6; count++) await client.put('meanwhile', body.subarray(0, MiB));
  expect(second.running).toBe(true);
  for (const upload of uploads) upload.end(body.subarray(20 * MiB));
  expect((await replies).map(({ headers }) => headers.etag)).toEqual([md5(body), md5(body)]);
  expect((await stopped).code).toBe(0);
});
