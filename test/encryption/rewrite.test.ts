// What `apus encrypt` makes of each kind of object, and what it leaves alone.
import { hash } from 'node:crypto';
import { expect, test } from 'vitest';
import * as door from '#gateway';
import { timestampOf } from '#protocol';
import { beginMigration, finishMigration } from '../../services/lifecycle/index.js';
import { CONTAINER, nameOf } from '../../sim/index.js';
import { bootRepair } from '../../sim/roles.js';
import { DAY, outcome, PLAIN } from '../gateway/versions-rig.js';
import { isWrite, MARK, noted, secret, startEncrypting } from './rewrite-rig.js';

const CHECKSUM = 'x-object-sysmeta-s3-checksum';

/** Begins an upload whose parts have checksums, and gives the functions that add a part and complete it. */
async function begin({ run }, key: string, more = {}) {
  const upload = await run((caller) =>
    door.beginUpload(caller, nameOf(key), { ...PLAIN, ...noted(key), ...more }),
  );
  const parts = [];
  return {
    async add(text: string, body = [Buffer.from(text)]) {
      const [number, checksum] = [parts.length + 1, `SHA256:${hash('sha256', text, 'base64')}`];
      parts.push({ number, etag: hash('md5', text), checksums: [checksum] });
      await run((caller) =>
        door.storePart(caller, upload, number, () => ({ body, checksum: () => checksum })),
      );
    },
    complete: () =>
      run((caller) =>
        door.completeUpload(caller, upload, () => ({
          parts,
          systemMetadata: async () => ({ [CHECKSUM]: MARK }),
        })),
      ),
  };
}

async function putParts(rig, key: string, more = {}) {
  const upload = await begin(rig, key, more);
  for (const label of ['one', 'two']) await upload.add(secret(label));
  return upload.complete();
}

test('every kind of object and version is encrypted, looks as it did, and leaves no plain byte on a device', async () => {
  const rig = await startEncrypting({ segmentSize: 32 * 1024 });
  const { world, run, put, post, set, remove, page, rows, shown, encrypt, plainFiles } = rig;
  const kept = {
    [door.TAGS]: 'team=red',
    [door.OBJECT_ACL]: 'public-read',
    'x-delete-at': String(Math.ceil((world.now() + DAY) / 1000)),
  };
  await put('frames', secret('frames', 12_000), {
    headers: { ...kept, ...noted('frames').headers },
    system: { [CHECKSUM]: MARK },
  });
  await put('empty', '', noted('empty'));
  await put('posted', secret('posted'), noted('first'));
  await world.sleep(2000);
  await post('posted', { ...noted('second'), contentType: 'image/png' });
  await putParts(rig, 'parts');
  const linked = { container: CONTAINER.container, object: 'parts', etag: (await rig.head('parts')).etag };
  await run((caller) => door.storeSymlink(caller, nameOf('link'), linked, noted('link')));
  const segments = [
    {
      name: `/${CONTAINER.container}/posted`,
      bytes: secret('posted').length,
      hash: hash('md5', secret('posted')),
    },
    { data: btoa(secret('inline')) },
  ];
  await run((caller) =>
    door.putManifest(caller, nameOf('slo'), { ...PLAIN, ...noted('slo'), segments, etag: 'whole' }),
  );
  await put('versions', secret('null'), noted('null'));
  await set('Enabled');
  const { versionId: older } = await put('versions', secret('older'), noted('older'));
  await putParts(rig, 'versions');
  await world.sleep(2000);
  await post('versions', noted('later'), older);
  await put('hidden', secret('hidden'));
  await remove('hidden');

  const times = (row) => ({
    ...row,
    ...Object.fromEntries(
      ['version', 'modified', 'contentTypeVersion'].map((field) => [
        field,
        row[field] && timestampOf(row[field]),
      ]),
    ),
  });
  const state = async () => {
    const { entries } = await page();
    const versions = entries.filter(({ isMarker }) => !isMarker);
    return {
      versions: await Promise.all(versions.map(({ name, versionId }) => shown(name, versionId))),
      latest: await shown('versions'),
      listed: [...entries, ...(await rows())].map(times),
    };
  };
  const before = await state();
  const sizes = await Promise.all(['frames', 'posted', 'slo'].map(async (key) => (await rig.head(key)).size));
  const bytes =
    sizes.reduce((a, b) => a + b) +
    ['one', 'two', 'one', 'two', 'null', 'older', 'hidden'].map((label) => secret(label)).join('').length;
  expect(plainFiles().length).toBeGreaterThan(50);
  const events = [];
  // The part clean-up deletes the uploads' claims meanwhile.
  world.proxy.parts.gateway.onChange((change) => change.kind === 'deleted' || events.push(change));
  let writes = 0;
  world.onMessage(
    (message) => void (writes += Number(message.from === 'proxy1' && message.has('upload.open'))),
  );

  const dry = await encrypt({ dryRun: true });
  expect(Object.keys((await encrypt({ dryRun: true, prefix: 'p' })).keys)).toEqual(['parts', 'posted']);
  expect([dry.totals, writes]).toMatchObject([{ checked: 10, encrypted: 10, bytes }, 0]);
  expect(await encrypt({ pageRows: 2 })).toEqual(dry);
  expect([plainFiles(), events]).toEqual([[], []]);
  const inline = btoa(secret('inline')).slice(0, 8);
  expect(
    world.devices.filter(({ medium }) =>
      [...medium.files().values()].some((file) => Buffer.from(file.bytes).includes(inline)),
    ),
  ).toEqual([]);
  expect(await state()).toEqual(before);
  for (const { name, versionId, isMarker } of (await page()).entries)
    if (!isMarker) expect(await rig.keyNameOf(name, versionId)).toBe('first');

  world.onMessage((message) => void (writes += Number(message.from === 'proxy1' && isWrite(message))));
  writes = 0;
  expect([(await encrypt()).totals, writes]).toMatchObject([{ checked: 10, unchanged: 10, bytes: 0 }, 0]);
  world.skip(2 * DAY);
  expect(await rig.read('frames')).toBe('not-found');
});

test('a lock in force keeps a version and its parts plain, and one that has ended keeps its record', async () => {
  const rig = await startEncrypting();
  const { world, run, put, set, shown, encrypt, countMarks, remove } = rig;
  await set('Enabled');
  await run((caller) => door.setLockConfiguration(caller, CONTAINER, {}));
  const until = (days: number) => ({
    retention: { mode: 'compliance', until: Math.floor(world.now() + days * DAY) },
  });
  const held = await put('held', secret('held'), { ...noted('held'), lock: { legalHold: true } });
  await putParts(rig, 'parts', { lock: until(1) });
  await put('later', secret('later'), noted('first'));
  await rig.post('later', noted('second'));
  await run((caller) => door.setRetention(caller, nameOf('later'), until(1).retention));
  const state = () => Promise.all(['held', 'parts', 'later'].map((key) => shown(key)));
  const [before, marks] = [await state(), await countMarks()];
  expect(marks.filter(Boolean).length).toBeGreaterThanOrEqual(6);
  const locked = { held: 'locked', parts: 'locked', later: 'locked' };
  for (const dryRun of [true, false]) expect((await encrypt({ dryRun })).keys).toEqual(locked);

  // The devices go by their own clocks.
  world.proxy.skewMs = 2 * DAY;
  expect((await encrypt()).keys).toMatchObject({ held: 'locked', later: 'locked', parts: 'locked' });
  world.proxy.skewMs = 0;
  expect(await countMarks()).toEqual(marks);

  world.skip(2 * DAY);
  expect((await encrypt()).keys).toEqual({ held: 'locked', parts: 'encrypted', later: 'encrypted' });
  expect(await state()).toEqual(before);
  expect(await outcome(remove('held', { versionId: held.versionId }))).toBe('locked');
  await run((caller) => door.setLegalHold(caller, nameOf('held'), false));
  expect((await encrypt()).keys.held).toBe('encrypted');
  expect((await shown('held')).lock).toEqual({ ...before[0].lock, legalHold: false });
  await rig.expectAllEncrypted();
});

test('an open upload completes with parts from before, during and after the run', async () => {
  const rig = await startEncrypting();
  const upload = await begin(rig, 'open');
  await upload.add(secret('before'));
  const during = upload.add(
    secret('during'),
    (async function* () {
      expect((await rig.encrypt()).keys).toEqual({ open: 'open' });
      expect(rig.plainFiles()).toEqual([]);
      yield Buffer.from(secret('during'));
    })(),
  );
  await during;
  await upload.add(secret('after'));
  await upload.complete();
  const before = await rig.shown('open');
  expect(before).toMatchObject({
    text: secret('before') + secret('during') + secret('after'),
    ...noted('open'),
  });

  expect((await rig.encrypt()).keys).toEqual({ open: 'encrypted' });
  expect(await rig.shown('open')).toEqual(before);
  await rig.expectAllEncrypted();
});

test("it takes the bucket's default key, and leaves what is encrypted under another as it is", async () => {
  const { world, run, put, keyring, encrypt, keyNameOf, read } = await startEncrypting();
  const own = { kind: 'customer', key: Buffer.alloc(32, 7) };
  const body = [Buffer.from(secret('own'))];
  await run((caller) => door.storeObject(caller, nameOf('own'), { ...PLAIN, body }, { encryption: own }));
  await put('plain', secret('plain'));
  const ofNewWrites = () =>
    world.proxy.run(({ gateway }) => door.encryptionOfNewWrites(gateway.storeCaller('t'), CONTAINER));
  expect(await ofNewWrites()).toBeUndefined();

  await run((caller) => door.setBucketEncryption(caller, CONTAINER, { isKms: true, keyName: 'named' }));
  expect(await ofNewWrites()).toMatchObject({ keyName: 'named' });
  expect((await encrypt()).keys).toEqual({ own: 'unchanged', plain: 'The store has no root key "named"' });
  keyring.keys.unshift({ name: 'named', secret: Buffer.alloc(32, 2) });
  expect((await encrypt()).keys).toEqual({ own: 'unchanged', plain: 'encrypted' });
  expect([await keyNameOf('plain'), await read('plain')]).toEqual(['named', secret('plain')]);
});

test('it waits for a primary that is down, and names the copy that a handoff still has', async () => {
  const { world, put, encrypt, read, plainFiles, countMarks, expectAllEncrypted } = await startEncrypting({
    nodes: 8,
    multipart: false,
  });
  const [first] = world.primaries('key');
  first.node.crash();
  await put('key', secret('key'), noted('key'));
  const marks = await countMarks();
  expect(marks.filter(Boolean)).toHaveLength(6);
  expect((await encrypt()).totals).toMatchObject({ checked: 1, failed: 1 });
  expect(await countMarks()).toEqual(marks);

  await world.startAll();
  await world.sleep(3000);
  expect((await encrypt()).keys).toEqual({ key: 'lingering' });
  expect([plainFiles().length, await read('key')]).toEqual([1, secret('key')]);
  await world
    .addProcess(
      'repair',
      ['reconstructor'],
      bootRepair(world.tuning, () => undefined),
    )
    .start();
  await world.sleep(30_000);
  // Repair has removed the copy, and the repeat that the command asked for takes its bytes out of the pack.
  expect(await encrypt()).toMatchObject({ keys: { key: 'unchanged' }, unpurged: [] });
  await expectAllEncrypted();
});

test('it keeps to its rate, stops when it is interrupted, and does not begin during a migration', async () => {
  const { world, put, encrypt, read, expectAllEncrypted } = await startEncrypting({
    segmentSize: 256 * 1024,
  });
  const keys = [...'abcdef'];
  for (const key of keys) await put(key, secret(key, 75_000));
  const controller = new AbortController();
  const first = await encrypt({
    mibPerSecond: 1,
    signal: controller.signal,
    onItem: () => controller.abort(),
  });
  expect(first.stopped).toBe('it was interrupted');
  for (const key of keys) expect((await read(key)) === secret(key, 75_000)).toBe(true);

  const moving = await world.proxy.run(({ context, gateway }) =>
    beginMigration(context, gateway, CONTAINER, 1),
  );
  await expect(encrypt()).rejects.toThrow('The bucket is migrating');
  await world.proxy.run(({ context, gateway }) =>
    Promise.all(moving.map((name) => finishMigration(context, gateway, name))),
  );

  const began = world.now();
  const { totals } = await encrypt({ mibPerSecond: 1 });
  expect(totals.bytes).toBeGreaterThan(2 ** 20);
  expect(world.now() - began).toBeGreaterThan((totals.bytes / 2 ** 20) * 1000);
  await expectAllEncrypted();
});
