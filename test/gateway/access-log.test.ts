// The access log and the metrics by bucket, through every API of a real store.
import { beforeAll, expect, test } from 'vitest';
import { collect } from '#gateway';
import { plain, TESTER, useApi } from '../api/setup.js';
import { encodeForm, signedFields } from '../s3/form-support.js';
import { outcome, rawAt, s3At } from '../s3/support.js';
import { eventually, MiB, SwiftClient } from '../support/index.js';

const api = useApi();
const ODD = 'odd"\n{"user":"forged"}';
let key: { id: string; secret: string };
let ofKey: { user: string; keyId: string };
let web: SwiftClient;

beforeAll(async () => {
  ({ key } = JSON.parse(await api.store.run('key', 'add', 'test:tester', '--append-only', 'c', '--json')));
  ofKey = { user: 'test:tester', keyId: key.id };
  web = new SwiftClient(`http://127.0.0.1:${api.store.port + 1}`);
});

/** Waits for a request's line that has all of `wanted`, and gives it. */
const logged = (wanted: object) =>
  eventually(() => {
    const texts = api.store.log.split('\n').filter((line) => line.endsWith('"msg":"request"}'));
    const lines = texts.map((line) => JSON.parse(line));
    return lines.find((line) => Object.entries(wanted).every(([name, value]) => line[name] === value));
  }, JSON.stringify(wanted));

const written = (object: string) => ({
  ...ofKey,
  action: 's3:PutObject',
  resource: `AUTH_test/c/${object}`,
  decision: 'allowed',
  decidedBy: 'role',
});
const kept = (object: string) => ({
  ...written(object),
  action: 's3:DeleteObject',
  decision: 'denied',
  decidedBy: 'key-policy',
});
const refused = { user: undefined, keyId: undefined, decision: 'denied', decidedBy: 'credentials' };

test('S3', async () => {
  const s3 = s3At(api.store.url, `${key.id} ${key.secret}`);
  await s3.putObject({ Bucket: 'c', Key: ODD, Body: 'hello' });
  await logged({ ...written(ODD), method: 'PUT', status: 200, received: 5, address: '127.0.0.1' });
  await outcome(s3.putObject({ Bucket: 'c', Key: ODD, Body: 'again' }));
  await logged({ ...kept(ODD), action: 's3:PutObject', lacks: 'apus:OverwriteObject' });
  await outcome(s3.deleteObject({ Bucket: 'c', Key: ODD }));
  await logged({ ...kept(ODD), status: 403 });

  await outcome(s3At(api.store.url, `${key.id} wrong`).getObject({ Bucket: 'c', Key: 'a' }));
  await logged({ ...refused, claimedId: key.id, action: 's3:GetObject', resource: '/c/a' });
  await outcome(s3At(api.store.url, `${key.secret} ${key.id}`).getObject({ Bucket: 'c', Key: 'swapped' }));
  await logged({ ...refused, claimedId: undefined, resource: '/c/swapped' });

  const raw = rawAt(api.store.url);
  const expired = await raw.presign('GET', '/c/late', {
    expiresIn: 1,
    signingDate: new Date(Date.now() - 5000),
  });
  await raw.http.request('GET', expired);
  await logged({ ...refused, path: '/c/late', reason: 'Request has expired' });
  await raw.http.request('GET', '/unclaimed/a');
  await logged({ resource: '/unclaimed/a', decision: 'denied', decidedBy: 'front-end' });
  const fields = { ...signedFields('forms', { key: 'signed' }), key: 'other', file: 'text' };
  await raw.http.request('POST', '/forms', await encodeForm(Object.entries(fields)));
  await logged({
    user: 'test:tester',
    resource: '/forms/other',
    decision: 'denied',
    decidedBy: 'form-policy',
  });
});

test('Swift', async () => {
  const swift = new SwiftClient(api.store.url);
  await swift.request('GET', '/auth/v1.0', { headers: { 'x-auth-user': key.id, 'x-auth-key': 'wrong' } });
  await logged({ ...refused, path: '/auth/v1.0', claimedId: key.id });
  await swift.request('GET', '/v1/AUTH_test/c/a?temp_url_sig=0bad0&temp_url_expires=1');
  await logged({ ...refused, path: '/v1/AUTH_test/c/a' });
  swift.token = await swift.signIn(key.id, key.secret);
  await swift.put('swift', 'hello');
  await logged(written('swift'));
  const body = 'c/swift\n'.repeat(50);
  await swift.request('POST', '/v1/AUTH_test?bulk-delete', {
    body,
    headers: { 'content-type': 'text/plain' },
  });
  await logged({ ...kept('swift'), status: 200, denials: 50 });
});

test('NATS', async () => {
  const named = { user: key.id, key: key.secret, container: 'c', object: 'nats' };
  await plain(api.app, 'put', named, 'hello');
  await logged({ ...written('nats'), call: 'put', container: 'c', object: 'nats', status: 200 });
  await plain(api.app, 'delete', named);
  await logged(kept('nats'));
  await plain(api.app, 'head', { ...named, key: 'wrong' });
  await logged({ ...refused, call: 'head', claimedId: key.id });
});

test('the console', async () => {
  const body = String(new URLSearchParams({ user: key.id, key: key.secret }));
  const { token } = JSON.parse((await web.request('POST', '/api/session', { body })).text);
  const headers = { 'x-auth-token': token };
  const query = 'account=AUTH_test&container=c&object=web';
  await web.request('PUT', `/api/object?${query}`, { headers, body: 'hello' });
  await logged({ ...written('web'), path: '/api/object', received: 5 });
  const { ticket } = JSON.parse((await web.request('POST', `/api/ticket?${query}`, { headers })).text);
  await web.request('GET', `/download?ticket=${ticket}`);
  await logged({ ...written('web'), action: 's3:GetObject', path: '/download', sent: 5 });
  await web.request('GET', `/download?ticket=${ticket}x`);
  await logged({ ...refused, path: '/download' });
  for (const secret of [key.secret, token, ticket, 'Signature=', '0bad0'])
    expect(api.store.log).not.toContain(secret);
});

test("a bucket's use is counted across the APIs, and shown to no other account", async () => {
  await api.store.request('PUT', 'metered');
  await api.client.put('metered', 'large', Buffer.alloc(3 * MiB));
  await collect((await api.client.get('metered', 'large')).body);
  await s3At(api.store.url).putObject({ Bucket: 'metered', Key: 'small', Body: 'hello' });
  await plain(api.app, 'head', { ...TESTER, container: 'metered', object: 'missing' });
  await plain(api.app, 'head', { container: 'metered', account: 'AUTH_test', object: 'large' });
  await api.store.request('GET', 'imagined/a');
  await logged({ resource: 'AUTH_test/imagined/a' });

  const scrape = async (user: string) =>
    (await web.request('GET', '/metrics', { headers: { authorization: `Bearer ${user}` } })).text;
  // A scrape does not wait for a slow catalog, so the sizes may come only with a later one.
  await expect
    .poll(() => scrape('test:tester:testing'), { timeout: 30_000 })
    .toContain('apus_bucket_objects{');
  const text = await scrape('test:tester:testing');
  const samples = text.matchAll(
    /^apus_bucket_(\w+)\{.*account="AUTH_test",bucket="metered",?(.*)\} (\d+)$/gm,
  );
  expect(
    Object.fromEntries([...samples].map(([, name, labels, value]) => [labels || name, Number(value)])),
  ).toEqual({
    'class="write",outcome="ok"': 2,
    'class="read",outcome="ok"': 1,
    'class="read",outcome="client_error"': 1,
    'class="read",outcome="denied"': 1,
    'direction="received"': 3 * MiB + 5,
    'direction="sent"': 3 * MiB,
    stored_bytes: 3 * MiB + 5,
    objects: 2,
  });
  expect(text).not.toContain('imagined');
  expect(await scrape('admin:admin:admin')).toContain('bucket="metered"');
  expect(await scrape('test2:tester2:testing2')).not.toContain('bucket="');
});
