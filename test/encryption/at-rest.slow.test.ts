// A real store, first plain and then with `--encrypt`. Marked bytes and metadata go in through every door, and are
// then sought wherever the store keeps or sends anything. What was written while it was plain shows that the search works.
import { createHmac } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import { connect, type NatsConnection } from 'nats';
import { pack } from 'tar-stream';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ApusClient } from '#client';
import { parseKeyring } from '../../packages/host/keyring/format.js';
import { KEYRING_FILE } from '../../packages/host/keyring/source.js';
import { TESTER } from '../api/setup.js';
import { encodeForm } from '../s3/form-support.js';
import { bytesOf, rawAt, s3At } from '../s3/support.js';
import { eventually, md5, MiB, startStore, SwiftClient, type TestStore } from '../support/index.js';
import { checked, tempUrl } from '../swift/support.js';

const MARKS = { plain: 'plainmark', secret: 'secretmark' };
const OWN_KEY = Buffer.from('the key of a client, of 32 bytes');
const SIGNING_KEY = 'signing';
const SSE_C = {
  'x-forwarded-proto': 'https',
  'x-amz-server-side-encryption-customer-algorithm': 'AES256',
  'x-amz-server-side-encryption-customer-key': OWN_KEY.toString('base64'),
  'x-amz-server-side-encryption-customer-key-md5': Buffer.from(md5(OWN_KEY), 'hex').toString('base64'),
};

/** The mark is repeated, so that every fragment holds it whole. */
const bodyWith = (mark: string, size = 5000) => Buffer.alloc(size, `${mark}-bytes`);
const metadataWith = (mark: string) => ({ [`${mark}-name`]: `${mark}-value` });
const swiftMetadata = (mark: string) => ({ [`x-object-meta-${mark}-name`]: `${mark}-value` });
const inlineData = (mark: string) => bodyWith(mark, 90).toString('base64');

let store: TestStore;
let client: ApusClient;
let browser: SwiftClient;
let connections: NatsConnection[] = [];
const heard = { bus: [] as Buffer[], events: [] as Buffer[] };
const ask = checked(() => store);

/** Listens as the operator to all but the traffic of the application, which is a client's like any HTTP request. */
async function connectToBus(login) {
  const { passwords } = JSON.parse(fs.readFileSync(`${store.dir}/etc/bus.json`, 'utf8'));
  const operator = await connect({ servers: login.servers, user: 'operator', pass: passwords.operator });
  operator.subscribe('>', {
    callback(_, { subject, headers, data }) {
      if (subject.startsWith('apus.api.') || subject.startsWith(`${login.inboxPrefix}.`)) return;
      const message = Buffer.concat([Buffer.from(`${subject} ${headers ?? ''}`), data]);
      heard[subject.startsWith('apus.events.') ? 'events' : 'bus'].push(message);
    },
  });
  await operator.flush();
  connections = [operator, await connect(login)];
  client = new ApusClient(connections[1], TESTER);
}

/** Writes under `MARK/`, but with the mark's first letters only, and gives what each object must read as. */
async function writeThroughEveryDoor(mark: string) {
  const name = (last: string) => `${mark.slice(0, 5)}/${last}`;
  const [small, large, headers] = [bodyWith(mark), bodyWith(mark, 2 * MiB + 1), swiftMetadata(mark)];
  const stranger = { 'x-auth-token': '' };
  await store.put(name('swift'), large, { ...headers, etag: md5(large) });
  await store.put(name('posted'), small);
  await ask(202, 'POST', `c/${name('posted')}`, headers);
  await ask(201, 'COPY', `c/${name('posted')}`, { destination: `c/${name('copied')}` });
  const manifest = JSON.stringify([{ data: inlineData(mark) }, { path: `c/${name('posted')}` }]);
  await ask(201, 'PUT', `c/${name('static')}?multipart-manifest=put`, headers, manifest);
  await store.put(name('dynamic'), '', { ...headers, 'x-object-manifest': `c/${name('post')}` });
  await store.put(name('link'), '', { ...headers, 'x-symlink-target': `c/${name('posted')}` });
  await ask(
    201,
    'PUT',
    tempUrl(SIGNING_KEY, 'PUT', `c/${name('signed')}`),
    { ...stranger, ...headers },
    small,
  );

  const archive = pack();
  archive.entry({ name: name('extracted') }, small);
  archive.finalize();
  await ask(200, 'PUT', 'c?extract-archive=tar', {}, await buffer(archive));
  const terms = { redirect: '', max_file_size: MiB, max_file_count: 1, expires: 2 ** 32 };
  const signed = [`/v1/AUTH_test/c/${name('')}`, ...Object.values(terms)].join('\n');
  const signature = createHmac('sha256', SIGNING_KEY).update(signed).digest('hex');
  const fields = Object.entries({ ...terms, signature }).map(([field, value]) => [field, String(value)]);
  const form = await encodeForm([...fields, ['file', new File([small], 'form')]]);
  await ask(201, 'POST', `c/${name('')}`, { ...stranger, ...form.headers }, form.body);

  const [s3, Bucket, Metadata] = [s3At(store.url), 'c', metadataWith(mark)];
  await s3.putObject({ Bucket, Key: name('s3'), Body: small, Metadata });
  await s3.copyObject({ Bucket, Key: name('s3-copy'), CopySource: `c/${name('s3')}` });
  for (const Key of [name('parts'), name('unfinished')]) {
    const { UploadId } = await s3.createMultipartUpload({ Bucket, Key, Metadata });
    const { ETag } = await s3.uploadPart({ Bucket, Key, UploadId, PartNumber: 1, Body: small });
    const MultipartUpload = { Parts: [{ PartNumber: 1, ETag }] };
    if (Key === name('parts')) await s3.completeMultipartUpload({ Bucket, Key, UploadId, MultipartUpload });
  }
  const query = `account=AUTH_test&container=c&object=${name('console')}`;
  expect((await browser.request('PUT', `/api/object?${query}`, { body: small })).status).toBe(200);
  await client.put('c', name('nats'), large, { metadata: Metadata });
  await client.copy({ container: 'c', object: name('s3') }, { container: 'c', object: name('nats-copy') });
  await eventually(() => Buffer.concat(heard.events).includes(name('nats-copy')), 'the last event');

  const withMetadata = [
    'posted',
    'copied',
    'dynamic',
    'link',
    'signed',
    's3',
    's3-copy',
    'parts',
    'nats-copy',
  ];
  return [
    ...withMetadata.map((last) => [name(last), small, Metadata]),
    ...['swift', 'nats'].map((last) => [name(last), large, Metadata]),
    ...['extracted', 'form', 'console'].map((last) => [name(last), small, {}]),
    [name('static'), Buffer.concat([bodyWith(mark, 90), small]), Metadata],
  ];
}

/** All that the store has kept or sent. */
async function gather() {
  const files = fs
    .readdirSync(path.join(store.dir, 'devices'), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => path.join(entry.parentPath, entry.name));
  // A file may be renamed or removed while the others are read.
  const contents = async (chosen: string[]) =>
    Buffer.concat(
      await Promise.all(chosen.map((file) => fs.promises.readFile(file).catch(() => Buffer.alloc(0)))),
    );
  const traces = Buffer.from(await store.run('trace', '--json'));
  await connections[0].flush();
  return {
    devices: await contents(files),
    catalog: await contents(files.filter((file) => file.includes('catalog.db'))),
    bus: Buffer.concat(heard.bus),
    events: Buffer.concat(heard.events),
    log: Buffer.from(store.log),
    traces,
  };
}

const placesOf = (places: Record<string, Buffer>, text: string | Uint8Array) =>
  Object.keys(places).filter((place) => places[place].includes(text));

let whilePlain: Awaited<ReturnType<typeof gather>>;
let written: Awaited<ReturnType<typeof writeThroughEveryDoor>>;

beforeAll(async () => {
  // Object data then takes the bus too, where it can be heard.
  const args = ['--transfer', 'bus', '--trusted-proxies', '127.0.0.1'];
  store = await startStore({ args, env: { APUS_LOG_LEVEL: 'trace' } });
  browser = Object.assign(new SwiftClient(`http://127.0.0.1:${store.port + 1}`), { token: store.token });
  const login = JSON.parse(await store.run('bus', 'grant', 'app', 'AUTH_test'));
  await connectToBus(login);
  await ask(204, 'POST', 'c', { 'x-container-meta-temp-url-key': SIGNING_KEY });
  await writeThroughEveryDoor(MARKS.plain);
  whilePlain = await gather();

  await Promise.all(connections.map((connection) => connection.close()));
  await store.stop();
  args.push('--encrypt');
  await store.start();
  await connectToBus(login);
  written = await writeThroughEveryDoor(MARKS.secret);
  const headers = { ...SSE_C, [`x-amz-meta-${MARKS.secret}-name`]: `${MARKS.secret}-value` };
  expect(
    (await rawAt(store.url).send('PUT', '/c/own-key', { headers, body: bodyWith(MARKS.secret) })).status,
  ).toBe(200);
});

afterAll(async () => {
  await Promise.all(connections.map((connection) => connection.close()));
  await store?.close();
});

test('what was written plain is found on the devices, on the bus and in events', () => {
  for (const text of [`${MARKS.plain}-bytes`, inlineData(MARKS.plain).slice(0, 20)])
    expect(placesOf(whilePlain, text)).toEqual(['devices', 'bus']);
  for (const text of [`${MARKS.plain}-name`, `${MARKS.plain}-value`])
    expect(placesOf(whilePlain, text)).toEqual(['devices', 'bus', 'events']);
});

test('every API reads what any of them wrote encrypted', async () => {
  const s3 = s3At(store.url);
  for (const [name, bytes, metadata] of written) {
    const read = [await store.get(name), await bytesOf(s3, 'c', name), await client.getBytes('c', name)];
    expect([name, read.map(md5), (await client.head('c', name)).metadata]).toEqual([
      name,
      Array(3).fill(md5(bytes)),
      metadata,
    ]);
  }
  const large = bodyWith(MARKS.secret, 2 * MiB + 1);
  const { body, headers } = await ask(206, 'GET', 'c/secre/swift', { range: `bytes=${MiB - 3}-${MiB + 3}` });
  expect([body, headers.etag]).toEqual([
    large.subarray(MiB - 3, MiB + 4),
    expect.stringContaining(md5(large)),
  ]);
  const { text } = await browser.request(
    'GET',
    '/api/object?account=AUTH_test&container=c&object=secre/swift',
  );
  expect(JSON.parse(text).facts).toMatchObject({ size: large.length, rootKey: expect.any(String) });
});

test("only S3 can bring a client's own key, and the other APIs say so", async () => {
  const { body } = await rawAt(store.url).send('GET', '/c/own-key', { headers: SSE_C });
  expect(body).toEqual(bodyWith(MARKS.secret));
  for (const method of ['GET', 'POST']) expect((await ask(400, method, 'c/own-key')).text).toContain('SSE-C');
  await ask(400, 'COPY', 'c/own-key', { destination: 'c/copy' });
  await expect(client.getBytes('c', 'own-key')).rejects.toMatchObject({
    status: 400,
    message: expect.stringContaining('SSE-C'),
  });
  const ticket = await browser.request('POST', '/api/ticket?account=AUTH_test&container=c&object=own-key');
  expect([ticket.status, ticket.text]).toEqual([400, expect.stringContaining('SSE-C')]);
});

test('no mark and no key is found on the devices, on the bus, in events, in the log or in traces', async () => {
  const places = await gather();
  // Names stay readable, which shows that each place has been searched.
  expect(placesOf(places, 'own-key')).toEqual(Object.keys(places));
  const [{ secret }] = parseKeyring(
    fs.readFileSync(path.join(store.dir, KEYRING_FILE)),
    'the keyring',
  ).values();
  const keys = [Buffer.from(secret), OWN_KEY].flatMap((key) => [
    key,
    key.toString('base64'),
    key.toString('hex'),
  ]);
  for (const text of [MARKS.secret, inlineData(MARKS.secret).slice(0, 20), ...keys])
    expect([text, placesOf(places, text)]).toEqual([text, []]);
  const event = heard.events.map(String).find((each) => each.includes('secre/swift'));
  expect([event?.includes('"encrypted":true'), event?.includes('"metadata"')]).toEqual([true, false]);
});

test('without the root key, a read is a 503 that names it, and a delete still works', async () => {
  const file = path.join(store.dir, KEYRING_FILE);
  const [name] = parseKeyring(fs.readFileSync(file), 'the keyring').keys();
  fs.rmSync(file);
  await store.signal('proxy', 'SIGKILL');
  const refusal = () =>
    store.request('GET', 'c/secre/swift').then(
      ({ status, text }) => status === 503 && text.includes(`"${name}"`),
      () => false,
    );
  await eventually(refusal, 'a refusal that names the key');
  await expect(
    new ApusClient(connections[1], { ...TESTER, retries: 0 }).head('c', 'secre/swift'),
  ).rejects.toMatchObject({
    code: 'no-key',
    message: expect.stringContaining(`"${name}"`),
  });
  await ask(503, 'PUT', 'c/new', {}, 'never plain');
  expect(await store.get('plain/posted')).toEqual(bodyWith(MARKS.plain));
  for (const object of ['secre/swift', 'secre/parts', 'own-key']) await ask(204, 'DELETE', `c/${object}`);
});
