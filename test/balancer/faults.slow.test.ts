import net from 'node:net';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { codeIn, rawAt } from '../s3/support.js';
import { eventually, MiB, seededBytes, startStore, SwiftClient, type TestStore } from '../support/index.js';

let store: TestStore;
let stranger: SwiftClient;
let other: SwiftClient;

beforeAll(async () => {
  store = await startStore({ nodes: 4 });
  stranger = new SwiftClient(store.url);
  other = Object.assign(new SwiftClient(store.url), { token: await store.signIn('admin:admin', 'admin') });
});
afterAll(() => store?.close());

/** Sends the head of a request, and then neither sends nor reads past the answer's first status, which it gives. */
function stall(head: string) {
  const socket = net.connect(store.port, '127.0.0.1').on('error', () => undefined);
  onTestFinished(() => void socket.destroy());
  socket.write(`${head}\r\nHost: a\r\n\r\n`);
  return new Promise<string>((resolve) =>
    socket.once('data', (chunk) => (socket.pause(), resolve(chunk.toString('latin1', 9, 12)))),
  );
}

async function stallMany(count: number, head: string) {
  const statuses: Record<string, number> = {};
  for (let sent = 0; sent < count; sent += 20) {
    for (const status of await Promise.all(Array.from({ length: 20 }, () => stall(head))))
      statuses[status] = (statuses[status] ?? 0) + 1;
  }
  return statuses;
}

test("a user's and strangers' stalled requests leave room for everyone else", async () => {
  await store.request('POST', 'c', { headers: { 'x-container-read': '.r:*' } });
  await store.put('large', seededBytes(32 * MiB));
  const waiting = 'Content-Length: 9\r\nExpect: 100-continue';
  const upload = `PUT /v1/AUTH_test/c/o HTTP/1.1\r\nX-Auth-Token: ${store.token}\r\n${waiting}`;
  expect(await stallMany(1100, upload)).toEqual({ 100: 512, 503: 588 });
  expect(await store.request('GET', 'c')).toMatchObject({
    status: 503,
    headers: { 'retry-after': '1' },
    text: expect.stringContaining('512 requests under way for the user test:tester'),
  });
  expect(codeIn(await rawAt(store.url).send('GET', '/c'))).toBe('SlowDown');

  // Downloads and forms that have yet to show their signature draw on the same share.
  expect(await stallMany(20, 'GET /v1/AUTH_test/c/large HTTP/1.1')).toEqual({ 200: 20 });
  const form = `POST /v1/AUTH_test/c HTTP/1.1\r\nContent-Type: multipart/form-data; boundary=b\r\n${waiting}`;
  expect(await stallMany(600, form)).toEqual({ 100: 236, 503: 364 });
  expect((await stranger.request('GET', 'c/large')).text).toContain('anonymous clients');

  await other.put('served', 'bytes');
  expect(String(await other.get('served'))).toBe('bytes');
  await stranger.signIn('test2:tester2', 'testing2');
  for (const path of ['/readyz', '/healthcheck', '/info'])
    expect((await stranger.request('GET', path)).status).toBe(200);
});

test('/readyz stays 200 while a degraded store is read, and says why once this proxy cannot serve', async () => {
  const answers = (status: number, text: string) =>
    eventually(async () => {
      const reply = await stranger.request('GET', '/readyz');
      return reply.status === status && reply.text.includes(text);
    }, text);
  await other.put('kept', 'bytes');
  await store.settled('kept');
  const storage = await store.pids('storage');
  const [nats] = await store.pids('nats-server');

  process.kill(storage[0]!, 'SIGSTOP');
  await eventually(async () => (await store.pids('storage')).length === 3);
  expect(String(await other.get('kept'))).toBe('bytes');
  expect((await stranger.request('GET', '/readyz')).status).toBe(200);

  for (const pid of storage) process.kill(pid, 'SIGSTOP');
  await answers(503, 'no storage process');
  for (const pid of storage) process.kill(pid, 'SIGCONT');
  await answers(200, 'OK');

  process.kill(nats!, 'SIGSTOP');
  await answers(503, 'not connected to NATS');
  expect((await stranger.request('GET', '/healthcheck')).status).toBe(200);
  process.kill(nats!, 'SIGKILL');
  await answers(200, 'OK');
});
