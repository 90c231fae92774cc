import fs from 'node:fs';
import path from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { healthRoutes } from '../../services/console/routes/health.js';
import { SwiftClient } from '../support/client.js';
import { eventually, freePorts, runApus, spawnApus, startStore, type TestStore } from '../support/index.js';

let store: TestStore;
let stranger: SwiftClient;
let tester: SwiftClient;
let txn: string;

const signIn = (user: string, key: string, headers = {}) =>
  stranger.request('POST', '/api/session', { body: String(new URLSearchParams({ user, key })), headers });
async function clientOf(user: string, key: string) {
  return Object.assign(new SwiftClient(stranger.url), {
    token: JSON.parse((await signIn(user, key)).text).token,
  });
}
const json = async (client: SwiftClient, target: string, method = 'GET') =>
  JSON.parse((await client.request(method, target)).text);
const scrape = (authorization: string, client = stranger) =>
  client.request('GET', '/metrics', { headers: { authorization } });
const SECRET = 'account=AUTH_test&container=c&object=secret-name';

beforeAll(async () => {
  store = await startStore({ args: ['--user', 'ops:prometheus:scrape-key:.metrics'] });
  stranger = new SwiftClient(`http://127.0.0.1:${store.port + 1}`);
  tester = await clientOf('test:tester', 'testing');
  txn = String(
    (await store.put('secret-name', 'secret-body', { 'x-object-meta-a': 'secret-header' })).headers[
      'x-trans-id'
    ],
  );
  await store.settled('secret-name');
});
afterAll(() => store?.close());

test.each(['session', 'health', 'charts', 'machines', 'traces', 'trace', 'containers', 'objects', 'object'])(
  '/api/%s needs an admin',
  async (name) => {
    expect((await stranger.request('GET', `/api/${name}`)).status).toBe(401);
    const headers = { 'x-auth-token': await store.signIn('test:tester3', 'testing3') };
    expect((await stranger.request('GET', `/api/${name}`, { headers })).status).toBe(403);
  },
);

test('the first page answers HEAD, as uptime probes ask', async () => {
  expect(await stranger.request('HEAD', '/')).toMatchObject({ status: 200, text: '' });
});

test('other origins and other host names are refused, even with the right key', async () => {
  const statusWith = async (headers: object) => (await signIn('test:tester', 'testing', headers)).status;
  expect(await statusWith({ origin: stranger.url })).toBe(200);
  expect(await statusWith({ origin: store.url })).toBe(403);
  expect(await statusWith({ 'sec-fetch-site': 'same-site' })).toBe(403);
  expect(await statusWith({ host: 'elsewhere.example' })).toBe(421);
});

test("an account's admin learns how many objects are lost or unreadable, but only the names of its own", async () => {
  const names = ['AUTH_a/c/mine', 'AUTH_ab/c/theirs'];
  const health = {
    repair: {},
    unreadableObjects: names.map((name) => ({ name })),
    lost: { count: 2, names },
  };
  const route = healthRoutes({ current: async () => health } as never)['GET /api/health']!;
  const seenFrom = async (confinedTo?: string) =>
    route({} as never, { name: 'a:a', accounts: [], confinedTo });
  expect(await seenFrom('AUTH_a')).toMatchObject({
    unreadableObjects: [{ name: names[0] }, { name: null }],
    lost: { count: 2, names: [names[0]] },
  });
  expect(await seenFrom()).toMatchObject(health);
});

test("an account's admin sees neither the objects nor the traces of another; a reseller admin does", async () => {
  const [other, reseller] = [
    await clientOf('test2:tester2', 'testing2'),
    await clientOf('admin:admin', 'admin'),
  ];
  for (const target of [
    `/api/object?${SECRET}`,
    `/api/objects?${SECRET}`,
    `/api/trace?txn=${txn}`,
    '/api/traces',
  ]) {
    expect((await other.request('GET', target)).text).not.toMatch(/secret-name|durable/);
    expect((await reseller.request('GET', target)).text).toMatch(/secret-name|durable/);
  }
  expect((await other.request('POST', `/api/ticket?${SECRET}`)).status).toBe(403);
  expect((await other.request('PUT', `/api/object?${SECRET}-2`, { body: 'x' })).status).toBe(403);
});

test('a reseller admin, and nobody else, reaches an account whose name does not begin with AUTH_', async () => {
  const reseller = await clientOf('admin:admin', 'admin');
  const name = 'account=SERVICE_glance&container=images&object=disk';
  expect((await reseller.request('PUT', `/api/container?${name}`)).status).toBe(200);
  expect((await reseller.request('PUT', `/api/object?${name}`, { body: 'image' })).status).toBe(200);
  expect((await reseller.request('GET', `/api/containers?${name}`)).text).toContain('"images"');
  expect((await reseller.request('GET', `/api/objects?${name}`)).text).toContain('"disk"');
  expect(await json(reseller, `/api/object?${name}`)).toMatchObject({ facts: { size: 5 } });
  const { ticket } = await json(reseller, `/api/ticket?${name}`, 'POST');
  expect((await stranger.request('GET', `/download?ticket=${ticket}`)).text).toBe('image');
  for (const route of ['containers', 'objects', 'object'])
    expect((await tester.request('GET', `/api/${route}?${name}`)).status).toBe(403);
  expect((await tester.request('POST', `/api/ticket?${name}`)).status).toBe(403);
});

test('a ticket opens one object, as an attachment', async () => {
  const { ticket } = await json(tester, `/api/ticket?${SECRET}`, 'POST');
  const { text, headers } = await stranger.request('GET', `/download?ticket=${ticket}`);
  expect([text, headers['content-type']]).toEqual(['secret-body', 'application/octet-stream']);
  expect(headers['content-disposition']).toMatch(/^attachment/);
  const [payload, signature] = ticket.split('.');
  const changed = Buffer.from(
    Buffer.from(payload, 'base64url').toString().replace('secret', 'other'),
  ).toString('base64url');
  expect((await stranger.request('GET', `/download?ticket=${changed}.${signature}`)).status).toBe(403);
});

test('quotas, limits of names and large objects are as in the API', async () => {
  await store.request('PUT', 'small', { headers: { 'x-container-meta-quota-bytes': '3' } });
  expect(
    (await tester.request('PUT', '/api/object?account=AUTH_test&container=small&object=o', { body: 'four' }))
      .status,
  ).toBe(413);
  expect((await tester.request('GET', '/api/objects?account=AUTH_test&container=%00parts')).status).toBe(400);
  expect((await tester.request('GET', '/api/traces?only=nonsense')).status).toBe(400);
  await Promise.all([
    store.put('part/1', 'one '),
    store.put('part/2', 'two'),
    store.put('whole', '', { 'x-object-manifest': 'c/part/' }),
  ]);
  const { ticket } = await json(tester, '/api/ticket?account=AUTH_test&container=c&object=whole', 'POST');
  expect((await stranger.request('GET', `/download?ticket=${ticket}`)).text).toBe('one two');
});

test('devices on one file system count once', async () => {
  const { capacity, devices } = await json(tester, '/api/health');
  expect([capacity.fileSystems, capacity.totalBytes]).toEqual([1, devices[0].totalBytes]);
});

test('outside the demo there is no way to do harm', async () => {
  expect((await tester.request('POST', '/api/demo?action=pull')).status).toBe(404);
});

test('/metrics covers every actor, and every metric that the docs name exists', async () => {
  expect((await scrape('')).status).toBe(401);
  expect((await scrape('Bearer test:tester3:testing3')).status).toBe(403);
  expect((await scrape(`Basic ${btoa('test:tester:testing')}`)).status).toBe(200);
  const { text } = await scrape('Bearer ops:prometheus:scrape-key');
  for (const role of ['storage', 'proxy', 'reconstructor', 'auditor', 'console']) {
    expect(text).toMatch(new RegExp(`^apus_process_up\\{.*${role}.*\\} 1$`, 'm'));
  }
  expect(text).toMatch(/^apus_run_duration_seconds_bucket\{.*machine="put",le="\+Inf"\} [1-9]/m);
  expect(text).toMatch(/^apus_http_requests_total\{.*status="201"\} [1-9]/m);
  expect(text.match(/^apus_device_up\{.*\} 1$/gm)).toHaveLength(8);
  expect(text).not.toContain('secret');

  const docs = ['monitoring.md', 'alerts.yml'].map((name) =>
    fs.readFileSync(new URL(`../../docs/${name}`, import.meta.url), 'utf8'),
  );
  const named = new Set(
    docs
      .join()
      .match(/\bapus_\w+/g)!
      .map((name) => name.replace(/_bucket$/, '')),
  );
  expect([...named].sort()).toEqual(text.match(/(?<=^# TYPE )\w+/gm)!.sort());
});

test('a process under `apus run` serves its own metrics on a flag', async () => {
  const port = await freePorts();
  const auditor = spawnApus(['run', 'auditor', '--dir', store.dir, '--metrics-port', String(port)]);
  try {
    await auditor.printed('ready');
    const own = new SwiftClient(`http://127.0.0.1:${port}`);
    expect((await scrape('', own)).status).toBe(401);
    const ups = () =>
      scrape('Bearer ops:prometheus:scrape-key', own).then(({ text }) => text.match(/^apus_process_up.*/gm));
    expect(await eventually(ups)).toEqual([
      expect.stringContaining(`pid="${auditor.pid}",roles="auditor"} 1`),
    ]);
  } finally {
    await auditor.stop();
  }
});

test('apus trace prints a request and reads it back from a file, without body, header or token', async () => {
  const [printed, saved, unknown] = await Promise.all([
    store.run('trace', txn),
    store.run('trace', txn, '--json'),
    store.tryRun('trace', 'tx0'),
  ]);
  expect(printed).toContain('The PUT reached “durable”');
  for (const device of store.homes('secret-name'))
    expect(printed).toMatch(new RegExp(`${device} .* sealing`));
  for (const secret of ['secret-body', 'secret-header', store.token]) expect(saved).not.toContain(secret);
  expect([unknown.code, unknown.stderr]).toEqual([1, expect.stringContaining('No such trace')]);

  const file = path.join(store.dir, 'saved.json');
  fs.writeFileSync(file, saved.replace('secret-name', '\\u001b[2J'));
  expect((await runApus(['trace', '--file', file])).stdout).toContain('PUT AUTH_test/c/\\x1b[2J');
});
