// What the gateway does with encrypted objects, in the simulator and without a front end.
import { expect, test } from 'vitest';
import { encryptedSizeOf, encryptionOf, FRAME_BYTES, KeyError, keyIdOf, rootKeysOf } from '#encryption';
import * as door from '#gateway';
import { MAX_OBJECT_BYTES } from '#objects';
import { CONTAINER, nameOf } from '../../sim/index.js';
import { DAY, outcome, PLAIN } from '../gateway/versions-rig.js';
import { md5, seededBytes } from '../support/bytes.js';
import { CUSTOMER, OWN_KEY, ROOT, rootKey, startEncrypted } from './rig.js';

const META = { 'x-object-meta-colour': 'gr\xc3\xbcn', 'x-object-meta-__proto__': 'kept' };
const SMALL = Buffer.from('a few bytes');
const own = { customerKey: OWN_KEY };

test("an encrypted object has its client's bytes, size, ETag and metadata, at every edge of a frame", async () => {
  const { store, bytes, describe, stored, rows, run } = await startEncrypted();
  const sizes = [0, 1, FRAME_BYTES, FRAME_BYTES + 1, 16 * FRAME_BYTES, 17 * FRAME_BYTES - 1];
  for (const [at, size] of sizes.entries()) {
    const [key, body] = [`o${at}`, seededBytes(size)];
    const finish = () => ({ system: { [door.OBJECT_CHECKSUM]: 'CRC32:AAAAAA==' } });
    const more = { headers: META, finish, ...(at % 2 && { size, etag: md5(body).toUpperCase() }) };
    const shown = { size, etag: md5(body), headers: META, system: finish().system };
    expect(await store(key, body, ROOT, more)).toMatchObject(shown);
    expect((await describe(key)).info).toMatchObject(shown);
    expect(md5(await bytes(key))).toBe(md5(body));
    const record = await stored(key);
    expect(record.stored.size).toBe(encryptedSizeOf(size));
    expect(JSON.stringify(record)).not.toMatch(/colour|CRC32/);
    const middle = [Math.floor(size / 3), Math.ceil(size / 2)];
    expect(md5(await bytes(key, {}, ...middle))).toBe(md5(body.subarray(...middle)));
  }
  expect((await rows()).map(({ size, etag }) => [size, etag])).toEqual(
    sizes.map((size) => [size, md5(seededBytes(size))]),
  );
  const { usage } = await run((caller) => door.listContainer(caller, CONTAINER, { limit: 0 }));
  expect(usage.bytes).toBe(sizes.reduce((sum, size) => sum + size));
});

test("limits, quotas and the expected ETag go by the client's bytes", async () => {
  const { store, run, read } = await startEncrypted({ encryptsAll: true });
  const refusals = [
    { etag: md5('other') },
    { size: SMALL.length + 1 },
    { size: SMALL.length - 1 },
    { maxSize: SMALL.length - 1 },
  ];
  for (const options of [ROOT, CUSTOMER])
    expect(await Promise.all(refusals.map((more) => outcome(store('o', SMALL, options, more))))).toEqual([
      'bad-etag',
      'short-body',
      'bad-request',
      'too-large',
    ]);
  // The largest object passes every check of its size, and fails only because the simulated disks are small.
  expect(await outcome(store('o', SMALL, {}, { size: MAX_OBJECT_BYTES }))).toBe('disk-full');
  expect(await outcome(store('o', SMALL, {}, { size: MAX_OBJECT_BYTES + 1 }))).toBe('too-large');
  expect(await read('o')).toBe('not-found');

  const metadata = { [door.CONTAINER_QUOTA_BYTES]: String(SMALL.length) };
  await run((caller) => door.updateContainer(caller, CONTAINER, metadata));
  expect(await outcome(store('o', Buffer.concat([SMALL, SMALL])))).toBe('too-large');
  expect(await outcome(store('o', SMALL, {}, { maxSize: SMALL.length }))).toBe('ok');
});

test('the most metadata that an API takes still fits once it is sealed', async () => {
  const { store, describe } = await startEncrypted();
  const names = Array.from({ length: 2048 }, (_, at) =>
    String.fromCharCode(128 + (at % 128), 128 + (at >> 7)),
  );
  const many = Object.fromEntries(names.map((name) => [door.OBJECT_META + name, '']));
  for (const headers of [many, { 'x-object-meta-a': '\x01'.repeat(4095) }]) {
    await store('o', SMALL, { ...ROOT, metadataChecked: true }, { headers });
    expect((await describe('o')).info.headers).toEqual(headers);
  }
});

test("a write takes its own choice, then its bucket's, then the store's, and is never plain for want of a key", async () => {
  const { store, run, keyring, read } = await startEncrypted();
  const keyOf = async (options = {}) => encryptionOf(await store('o', SMALL, options));
  const named = (keyName: string, isKms: boolean) => ({
    kind: 'root',
    isKms,
    keyName,
    keyId: keyIdOf(rootKey(keyName).secret),
  });
  expect(await keyOf()).toBeUndefined();
  keyring.keys.push(rootKey('second'));
  keyring.encryptsAll = true;
  expect(await keyOf()).toEqual(named('second', false));
  await run((caller) => door.setBucketEncryption(caller, CONTAINER, { isKms: true, keyName: 'first' }));
  expect(await run((caller) => door.readBucketEncryption(caller, CONTAINER))).toEqual({
    isKms: true,
    keyName: 'first',
  });
  expect([await keyOf(), await keyOf(ROOT), await keyOf(CUSTOMER)]).toEqual([
    named('first', true),
    named('second', false),
    { kind: 'customer' },
  ]);

  keyring.keys = [];
  expect(await outcome(store('p', SMALL))).toBe('unknown-key');
  await run((caller) => door.deleteBucketEncryption(caller, CONTAINER));
  expect(await outcome(store('p', SMALL))).toBe('no-current-key');
  expect(await outcome(run((caller) => door.beginUpload(caller, nameOf('p'), PLAIN)))).toBe('no-current-key');
  expect(await read('p')).toBe('not-found');
});

test('encryption waits for feature level 2', async () => {
  const { store } = await startEncrypted({ level: 1 });
  await expect(store('o', SMALL, CUSTOMER)).rejects.toThrow('Encryption needs feature level 2');
});

test('a missing or wrong root key is a 503 that names it, and tags and deletes need none', async () => {
  const { store, bytes, describe, keyring, post, run, remove, stored } = await startEncrypted({
    encryptsAll: true,
  });
  await store('o', SMALL, {}, { headers: META });
  await store('p', SMALL);
  for (const [reason, keys] of [
    ['missing-key', []],
    ['wrong-key', [rootKey('first', 'another')]],
  ]) {
    keyring.keys = [...keys, rootKey('second')];
    for (const request of [bytes, describe, (key) => post(key, { headers: META })])
      await expect(request('o')).rejects.toMatchObject({
        reason,
        status: 503,
        message: expect.stringContaining('"first"'),
      });
  }
  const tag = ({ headers }) => ({ headers: { ...headers, [door.TAGS]: 'a=b' } });
  await run((caller) =>
    door.updateObject(caller, 's3:PutObjectTagging', nameOf('o'), tag, { partial: true }),
  );
  expect(await outcome(remove('p'))).toBe('ok');

  keyring.keys = [rootKey('first'), rootKey('second')];
  expect((await describe('o')).info.headers).toEqual({ ...META, [door.TAGS]: 'a=b' });
  expect(await bytes('o')).toEqual(SMALL);
  await post('o', { headers: { 'x-object-meta-new': 'value' } });
  expect((await describe('o')).info.headers).toEqual({ 'x-object-meta-new': 'value' });
  expect(rootKeysOf(await stored('o')).map(({ keyName }) => keyName)).toEqual(['first']);
});

test("an object under its client's key opens with that key alone, and shows no MD5", async () => {
  const { store, bytes, describe, post, stored, rows } = await startEncrypted();
  const { etag } = await store('o', SMALL, CUSTOMER, { headers: META, etag: md5(SMALL) });
  await store('plain', SMALL);
  await store('root', SMALL, ROOT);
  expect(await bytes('o', own)).toEqual(SMALL);
  expect(await describe('o', own)).toMatchObject({ etag, size: SMALL.length, info: { headers: META } });
  expect(JSON.stringify([await stored('o'), (await rows())[0]])).not.toContain(md5(SMALL));
  const requests = [
    bytes('o'),
    describe('o'),
    post('o', {}),
    bytes('o', { customerKey: Buffer.alloc(32) }),
    bytes('plain', own),
    describe('root', own),
  ];
  expect(await Promise.all(requests.map(outcome))).toEqual([
    ...Array(3).fill('customer-key-needed'),
    'wrong-customer-key',
    ...Array(2).fill('customer-key-unexpected'),
  ]);
});

test("a POST seals a plain object's metadata where a PUT would be encrypted", async () => {
  const { store, post, keyring, stored, describe, bytes } = await startEncrypted();
  await store('o', SMALL);
  keyring.encryptsAll = true;
  expect((await post('o', { headers: META })).headers).toEqual(META);
  expect(JSON.stringify(await stored('o'))).not.toContain('colour');
  expect([(await describe('o')).info.headers, await bytes('o')]).toEqual([META, SMALL]);
});

test('a lock compares the metadata itself, and not its sealed form', async () => {
  const { store, post, set, run, world } = await startEncrypted({ encryptsAll: true });
  await set('Enabled');
  await run((caller) => door.setLockConfiguration(caller, CONTAINER, {}));
  await store(
    'o',
    SMALL,
    {},
    { headers: META, lock: { retention: { mode: 'compliance', until: Math.round(world.now() + DAY) } } },
  );
  expect([await outcome(post('o', { headers: META })), await outcome(post('o', {}))]).toEqual([
    'ok',
    'locked',
  ]);
});

test.each([
  ['a root key', ROOT, {}],
  ["the client's key", CUSTOMER, own],
])('a multipart object under %s keeps its parts, checksums and metadata', async (_, options, key) => {
  const { run, bytes, describe, keyring, set, world } = await startEncrypted();
  await set('Enabled');
  const bodies = [seededBytes(FRAME_BYTES + 5), SMALL];
  const checksums = { algorithm: 'CRC32', type: 'COMPOSITE' } as const;
  const upload = await run((caller) =>
    door.beginUpload(caller, nameOf('o'), { ...PLAIN, headers: META, ...options }, checksums),
  );
  keyring.keys.push(rootKey('second'));
  const parts = [];
  for (const [at, body] of bodies.entries()) {
    const source = { body: [body], checksum: () => `CRC32:${at}` };
    const part = await run((caller) => door.storePart(caller, upload, at + 1, () => source, key));
    expect([part.size, part.etag === md5(body), encryptionOf(part)]).toEqual([
      body.length,
      options === ROOT,
      upload.encryption,
    ]);
    expect(JSON.stringify(part)).not.toContain('CRC32');
    parts.push({ number: at + 1, etag: part.etag, checksums: [`CRC32:${at}`] });
  }
  const systemMetadata = async (_, stored) => ({
    [door.OBJECT_CHECKSUM]: stored.map((part) => part.checksum).join(),
  });
  const complete = () =>
    run((caller) => door.completeUpload(caller, upload, () => ({ parts, systemMetadata }), key));
  const shown = { headers: META, system: { [door.OBJECT_CHECKSUM]: 'CRC32:0,CRC32:1' } };
  const { versionId } = await complete();
  expect(await complete()).toMatchObject({ ...shown, versionId });

  // The store's own copy is made with no key at all.
  const keys = keyring.keys.splice(0);
  const original = await run((caller) => door.statObject(caller, 's3:GetObjectTagging', nameOf('o')));
  const copy = await world.proxy.run(({ gateway }) =>
    door.copyVersion(gateway.storeCaller(world.txn()), nameOf('o'), versionId, () => true),
  );
  expect([copy.versionId === versionId, door.isCopyOf(copy, original)]).toEqual([false, true]);
  keyring.keys = keys.slice(0, 1);
  expect((await describe('o', key)).info).toMatchObject(shown);
  expect(await bytes('o', key, FRAME_BYTES - 1)).toEqual(Buffer.concat(bodies).subarray(FRAME_BYTES - 1));
  const manifest = await run(async (caller) => {
    const opened = await door.openStored(caller, nameOf('o'), key);
    return door.readManifest(opened).finally(opened.close);
  });
  expect(manifest.map((part) => part.checksum)).toEqual(['CRC32:0', 'CRC32:1']);
});

test("parts need the client's key, and a Complete needs it only for a checksum", async () => {
  const { run, bytes, describe } = await startEncrypted();
  for (const checksums of [undefined, { algorithm: 'CRC32', type: 'COMPOSITE' } as const]) {
    const upload = await run((caller) =>
      door.beginUpload(caller, nameOf('o'), { ...PLAIN, headers: META, ...CUSTOMER }, checksums),
    );
    const source = { body: [SMALL], checksum: () => 'CRC32:0' };
    const part = (key) => run((caller) => door.storePart(caller, upload, 1, () => source, key));
    expect([await outcome(part({})), await outcome(part({ customerKey: Buffer.alloc(32) }))]).toEqual([
      'customer-key-needed',
      'wrong-customer-key',
    ]);
    const parts = [{ number: 1, etag: (await part(own)).etag, checksums: ['CRC32:0'] }];
    const listed = (key) =>
      run(async (caller) => {
        for await (const [{ checksum }] of (await door.readParts(caller, upload, 0, key)).parts)
          return checksum;
      });
    expect([await listed(own), await listed({})]).toEqual(['CRC32:0', undefined]);
    const completed = await outcome(run((caller) => door.completeUpload(caller, upload, () => ({ parts }))));
    expect(completed).toBe(checksums ? 'customer-key-needed' : 'ok');
  }
  expect([await bytes('o', own), (await describe('o', own)).info.headers]).toEqual([SMALL, META]);
  expect(await outcome(bytes('o'))).toBe('customer-key-needed');
});

test('an open upload takes no part and no Complete under a root key that only goes on reading', async () => {
  const { run, keyring, upload, put, get } = await startEncrypted({ encryptsAll: true });
  const complete = await upload('o', ['in parts']);
  const open = await run((caller) => door.beginUpload(caller, nameOf('p'), PLAIN));
  keyring.keys.push(rootKey('second'));
  await put('o', 'under the second key');

  // A host's keyring behaves like this once its file has lost the key, until the process stops.
  const { forWriting } = keyring;
  keyring.forWriting = (name) =>
    name === 'first' ? Promise.reject(new KeyError('missing-key', name)) : forWriting.call(keyring, name);
  const part = run((caller) => door.storePart(caller, open, 1, () => ({ body: [SMALL] })));
  expect([await outcome(part), await outcome(complete())]).toEqual(['missing-key', 'missing-key']);
  expect(await outcome(run((caller) => door.readParts(caller, open, 0)))).toBe('ok');
  expect(await get('o')).toBe('under the second key');

  keyring.forWriting = forWriting;
  await complete();
  expect(await get('o')).toBe('in parts');
});

test('large objects and symlinks join plain and encrypted pieces', async () => {
  const { store, run, keyring, get, bytes, read } = await startEncrypted();
  await store('s/1', Buffer.from('plain '));
  keyring.encryptsAll = true;
  await store('s/2', Buffer.from('sealed'));
  const segmentOf = (key, text) => ({
    name: `/${CONTAINER.container}/${key}`,
    bytes: text.length,
    hash: md5(text),
  });
  const segments = [
    segmentOf('s/1', 'plain '),
    { data: btoa('inline ') },
    { ...segmentOf('s/2', 'sealed'), range: '0-3' },
  ];
  const manifest = await run((caller) =>
    door.putManifest(caller, nameOf('static'), { ...PLAIN, segments, etag: 'whole' }),
  );
  await store(
    'dynamic',
    Buffer.alloc(0),
    {},
    { headers: { [door.DYNAMIC_MANIFEST]: `${CONTAINER.container}/s/` } },
  );
  const link = { container: CONTAINER.container, object: 'static', etag: manifest.etag };
  await run((caller) => door.storeSymlink(caller, nameOf('link'), link, { headers: META }));
  expect(encryptionOf(manifest)?.kind).toBe('root');
  expect([await get('static'), await get('dynamic'), await get('link')]).toEqual([
    'plain inline seal',
    'plain sealed',
    'plain inline seal',
  ]);
  expect(String(await bytes('static', {}, 4, 15))).toBe('n inline se');

  await store('s/3', SMALL, CUSTOMER);
  await expect(get('dynamic')).rejects.toThrow(/s\/3 .*SSE-C/);
  keyring.keys = [];
  expect(await read('link')).toBe('missing-key');
});

test('an object that moves among the versions of its key still opens', async () => {
  const { store, set, get, put, run, head, keyring } = await startEncrypted({ encryptsAll: true });
  await store('o', SMALL, {}, { headers: META });
  await set('Enabled');
  await put('o', 'later');
  expect([await get('o', 'null'), (await head('o', 'null')).headers, await get('o')]).toEqual([
    String(SMALL),
    META,
    'later',
  ]);

  // The copy fits a quota that has room for just the client's bytes.
  const metadata = { [door.CONTAINER_QUOTA_BYTES]: String(2 * SMALL.length + 'later'.length) };
  await run((caller) => door.updateContainer(caller, CONTAINER, metadata));
  const keys = keyring.keys.splice(0);
  const original = await run((caller) =>
    door.statObject(caller, 's3:GetObjectTagging', nameOf('o'), { versionId: 'null' }),
  );
  const copy = await run((caller) => door.copyVersion(caller, nameOf('o'), 'null', () => true));
  expect(door.isCopyOf(copy, original)).toBe(true);
  keyring.keys = keys;
  expect([await get('o'), (await head('o')).headers]).toEqual([String(SMALL), META]);
});

test.each([undefined, 'Enabled'] as const)(
  'of racing conditional writes one wins, with versioning %s',
  async (status) => {
    const { set, put, other, get } = await startEncrypted({ encryptsAll: true });
    if (status) await set(status);
    const ifAbsent = { condition: (current) => !current };
    for (let round = 0; round < 5; round++) {
      const key = `o${round}`;
      const outcomes = await Promise.all(
        [put(key, '0', ifAbsent), other.put(key, '1', ifAbsent)].map(outcome),
      );
      expect(outcomes.toSorted()).toEqual(['ok', 'precondition-failed']);
      expect(await get(key)).toBe(String(outcomes.indexOf('ok')));
    }
  },
);
