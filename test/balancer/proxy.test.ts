// The tests play a balancer that connects from 127.0.0.1.
import { createHmac } from 'node:crypto';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { bytesOf, rawAt, s3At } from '../s3/support.js';
import { eventually, spawnApus, startStore, SwiftClient, type TestStore } from '../support/index.js';

let store: TestStore;
beforeAll(async () => {
  store = await startStore({ args: ['--trusted-proxies', '10.0.0.0/8,127.0.0.1'] });
});
afterAll(() => store?.close());

const from = (address: string) => ({
  host: 'store.example',
  'x-forwarded-for': address,
  'x-forwarded-proto': 'https',
});
const signIn = (client: SwiftClient, key: string, headers: object) =>
  client.request('GET', '/auth/v1.0', {
    headers: { 'x-auth-user': 'test:tester', 'x-auth-key': key, ...headers },
  });
const signInToConsole = (port: number, key: string, headers: object) =>
  new SwiftClient(`http://127.0.0.1:${port + 1}`).request('POST', '/api/session', {
    body: `user=test:tester&key=${key}`,
    headers,
  });

async function completedAt(url: string, path: string, headers: Record<string, string>) {
  const raw = rawAt(url);
  const created = await raw.send('POST', path, { query: { uploads: '' }, headers });
  const uploadId = /<UploadId>(.+?)</.exec(created.text)![1]!;
  const part = await raw.send('PUT', path, { query: { uploadId, partNumber: '1' }, headers, body: 'x' });
  const list = `<Part><PartNumber>1</PartNumber><ETag>${part.headers.etag}</ETag></Part>`;
  const body = `<CompleteMultipartUpload>${list}</CompleteMultipartUpload>`;
  return /<Location>(.+?)</.exec(
    (await raw.send('POST', path, { query: { uploadId }, headers, body })).text,
  )?.[1];
}

test("URLs have the client's scheme, and the log has its address", async () => {
  const { headers } = await signIn(store, 'testing', from('198.51.100.1, 203.0.113.7, 10.1.1.1'));
  expect(headers['x-storage-url']).toBe('https://store.example/v1/AUTH_test');
  expect(await completedAt(store.url, '/c/big', from('203.0.113.7'))).toBe('https://store.example/c/big');
  await eventually(() => store.log.includes('203.0.113.7'));
  expect(store.log).not.toContain('198.51.100.1');
});

test("one client's wrong keys lock out no other, in the API and in the console", async () => {
  for (const attempt of [
    (key: string, address: string) => signIn(store, key, from(address)),
    (key: string, address: string) => signInToConsole(store.port, key, { 'x-forwarded-for': address }),
  ]) {
    for (let tries = 0; (await attempt(`wrong${tries}`, '203.0.113.8')).status !== 429; tries++)
      expect(tries).toBeLessThan(300);
    expect((await attempt('testing', '203.0.113.9')).status).toBe(200);
  }
});

test("a temporary URL's address range is about the client", async () => {
  await store.put('o', 'bytes');
  await store.request('POST', 'c', { headers: { 'x-container-meta-temp-url-key': 'sesame' } });
  const [range, expires, path] = ['203.0.113.0/24', 2 ** 32, '/v1/AUTH_test/c/o'];
  const sig = createHmac('sha256', 'sesame').update(`ip=${range}\nGET\n${expires}\n${path}`).digest('hex');
  const url = `${path}?temp_url_sig=${sig}&temp_url_expires=${expires}&temp_url_ip_range=${range}`;
  const statusFrom = async (address: string) =>
    (await new SwiftClient(store.url).request('GET', url, { headers: from(address) })).status;
  expect([await statusFrom('203.0.113.7'), await statusFrom('203.0.113.7, 198.51.100.1')]).toEqual([
    200, 401,
  ]);
});

test('a console behind TLS refuses the plain origin of its own name', async () => {
  const statusWith = async (origin: string) =>
    (await signInToConsole(store.port, 'testing', { ...from('203.0.113.7'), host: 'localhost', origin }))
      .status;
  expect([await statusWith('https://localhost'), await statusWith('http://localhost')]).toEqual([200, 403]);
});

test('/readyz takes no name from buckets', async () => {
  const s3 = s3At(store.url);
  await s3.createBucket({ Bucket: 'readyz' });
  await s3.putObject({ Bucket: 'readyz', Key: 'readyz', Body: 'mine' });
  expect(String(await bytesOf(s3, 'readyz', 'readyz'))).toBe('mine');
  expect((await rawAt(store.url).send('GET', '/readyz')).text).toContain('<Key>readyz</Key>');
  expect(await new SwiftClient(store.url).request('GET', '/readyz')).toMatchObject({
    status: 200,
    text: 'OK',
  });
});

test('a public URL overrides what requests say, and a stopping proxy serves on while it is not ready', async () => {
  const port = store.port + 4;
  const flags = [
    '--dir',
    store.dir,
    '--port',
    String(port),
    '--trusted-proxies',
    '',
    '--shutdown-delay',
    '300',
  ];
  const process = spawnApus(['run', 'proxy', 'console', ...flags], {
    APUS_PUBLIC_URL: 'https://s3.example.com/',
  });
  onTestFinished(async () => void (await process.stop('SIGKILL')));
  await process.printed('ready');
  const client = new SwiftClient(`http://127.0.0.1:${port}`);

  const { headers } = await signIn(client, 'testing', from('203.0.113.7'));
  expect(headers['x-storage-url']).toBe('https://s3.example.com/v1/AUTH_test');
  expect(await completedAt(client.url, '/c/a%20b', {})).toBe('https://s3.example.com/c/a%20b');
  expect(await completedAt(client.url, '/key', { host: 'c.localhost' })).toBe('https://s3.example.com/c/key');
  await process.printed('--trusted-proxies');
  expect(process.output).not.toContain('203.0.113.7');
  expect((await signInToConsole(port, 'testing', { host: 's3.example.com:8443' })).status).toBe(200);
  expect((await signInToConsole(port, 'testing', { host: 'example.com' })).status).toBe(421);

  process.child.kill('SIGTERM');
  await eventually(async () => (await client.request('GET', '/readyz')).status === 503);
  expect((await client.request('GET', '/readyz')).text).toContain('shutting down');
  const kept = { 'x-auth-token': store.token, connection: 'keep-alive' };
  expect(await client.put('late', 'x', kept)).toMatchObject({ headers: { connection: 'close' } });
});

test.each([
  ['--public-url', 'https://ann:secret@s3.example.com', 'cannot hold a user or a password'],
  ['--trusted-proxies', '10.0.0.1,lb', '"lb" is neither an IP address'],
])('a bad %s is refused with the cause', async (flag, value, cause) => {
  const { code, stderr } = await store.tryRun('up', flag, value);
  expect({ code, stderr }).toEqual({ code: 78, stderr: expect.stringContaining(cause) });
  expect(stderr).not.toContain('secret');
});
