// Where `apus encrypt` must not claim success, and the objects at the edge of what it can rewrite.
import { expect, test } from 'vitest';
import { encryptedSizeOf, wrappingKeyOf } from '#encryption';
import { MAX_OBJECT_BYTES } from '#objects';
import { successorOf } from '#protocol';
import { encryptedFormOf } from '../../packages/gateway/encryption/rewrite-form.js';
import { beginMigration, finishMigration } from '../../services/lifecycle/index.js';
import { CONTAINER, nameOf, SimRandom } from '../../sim/index.js';
import { DAY } from '../gateway/versions-rig.js';
import { bootRepair } from '../../sim/roles.js';
import { noted, secret, startEncrypting, unlessCrashed } from './rewrite-rig.js';

const startRepair = (world) =>
  world
    .addProcess(
      'repair',
      ['reconstructor'],
      bootRepair(world.tuning, () => undefined),
    )
    .start();

test.each([
  [2, 'with'],
  [3, 'without'],
])('a run dies after %i commits, and two disks %s one are replaced', async (commits, which) => {
  const rig = await startEncrypting({ nodes: 8, multipart: false });
  const { world, put, encrypt, shown } = rig;
  await put('key', secret('key', 200), noted('key'));
  await world.sleep(100);
  const before = await shown('key');
  let left = commits;
  const stop = world.onMessage((message) => {
    if (!message.has('upload.commit') || left-- > 0) return undefined;
    if (left === -1) void world.sleep(50).then(() => world.proxy.crash());
    return 'drop';
  });
  await encrypt().catch(unlessCrashed);
  stop();
  await world.startAll();
  const committed = world.primaries('key').filter((device) => world.filesOf(device, 'key').length === 1);
  expect(committed.length).toBe(commits);
  const lost = world.primaries('key').filter((device) => committed.includes(device) === (which === 'with'));
  for (const device of lost.slice(0, 2)) device.medium = world.newMedium();
  expect(await shown('key')).toEqual(before);

  await startRepair(world);
  await world.sleep(40_000);
  expect((await encrypt()).totals).toMatchObject({ checked: 1, failed: 0, lingering: 0 });
  expect(await shown('key')).toEqual(before);
  await rig.expectAllEncrypted();
});

test('the plain POST that a migration has left in the old policy goes after the reclaim age', async () => {
  const rig = await startEncrypting({ multipart: false });
  const { world, put, post, encrypt, shown } = rig;
  await put('key', secret('key'));
  await post('key', noted('post'));
  await world.proxy.run(async ({ context, gateway }) => {
    for (const name of await beginMigration(context, gateway, CONTAINER, 1))
      await finishMigration(context, gateway, name);
  });
  expect((await encrypt()).keys).toEqual({ key: 'encrypted' });
  world.skip(30 * DAY);
  await startRepair(world);
  await world.sleep(60_000);
  await rig.expectAllEncrypted();
  expect(await shown('key')).toMatchObject(noted('post'));
});

test('false-all-clear: a primary that dies before its commit keeps the object from counting as done', async () => {
  const rig = await startEncrypting({ nodes: 8, multipart: false });
  const { world, put, encrypt, read, plainFiles } = rig;
  await put('key', secret('key'));
  await world.sleep(100);
  const [{ node }] = world.primaries('key');
  const stop = world.onMessage(
    (message) => void (message.has('upload.commit') && node.alive && node.crash()),
  );
  const first = await encrypt();
  stop();
  expect(plainFiles().length).toBe(1);
  expect([first.keys, (await encrypt({ dryRun: true })).keys]).toEqual([
    { key: 'lingering' },
    { key: 'lingering' },
  ]);

  await world.startAll();
  await world.sleep(3000);
  expect([(await encrypt()).keys, await read('key')]).toEqual([{ key: 'encrypted' }, secret('key')]);
  await rig.expectAllEncrypted();
});

test('a primary that is only slow to answer does not make an object linger', async () => {
  const { world, put, encrypt } = await startEncrypting({ nodes: 8, multipart: false });
  await put('key', secret('key'));
  await encrypt();
  const [{ node }] = world.primaries('key');
  world.onMessage((message) => (message.from === node.name ? { delayMs: 1500 } : undefined));
  expect((await encrypt()).keys).toEqual({ key: 'unchanged' });
});

test("an adopted POST that differs from its object only by Swift's offset is not undone", async () => {
  const rig = await startEncrypting({ multipart: false });
  const { world, put, post, encrypt, shown } = rig;
  const deadline = { 'x-delete-at': String(Math.ceil(world.now() / 1000) + 3600) };
  const { version } = await put('key', secret('key'), { headers: deadline });
  const meta = { name: nameOf('key'), version: successorOf(version), contentType: null, ...noted('lifted') };
  const { key, primaries } = world.placement('key');
  await world.proxy.run(({ context }) =>
    Promise.all(
      primaries.map(({ id: device }) =>
        context.callDevice(device, 'object.post', { device, key, meta }, { txn: world.txn() }),
      ),
    ),
  );
  const before = await shown('key');
  expect(before.headers).toEqual(noted('lifted').headers);
  const { keys } = await encrypt();
  expect(await shown('key')).toEqual(before);
  expect(keys.key).toContain('Send that POST again');

  await post('key', noted('lifted'));
  expect((await encrypt()).keys).toEqual({ key: 'encrypted' });
  expect((await shown('key')).headers).toEqual(before.headers);
  await rig.expectAllEncrypted();
});

test('an object that is stored already is never too large to be rewritten', async () => {
  const key = wrappingKeyOf({ name: 'first', secret: Buffer.alloc(32, 1) }, false);
  const context = { random: new SimRandom(1) };
  const formOf = (size: number, system = {}) =>
    encryptedFormOf(context, key, {
      name: nameOf('key'),
      kind: 'object',
      record: { size, etag: '', contentType: '', system, ...noted('key') },
      body: (async function* () {})(),
    });
  // Swift's limit can be raised, so an adopted object may be larger than a PUT may be.
  const adopted = await formOf(2 * MAX_OBJECT_BYTES);
  const largest = await formOf(encryptedSizeOf(MAX_OBJECT_BYTES), adopted.system);
  for (const { size, maxSize = MAX_OBJECT_BYTES } of [adopted, largest])
    expect(maxSize).toBeGreaterThanOrEqual(size);
});

test('false-all-clear: a device whose packs cannot be purged is named, and a repeat purges it', async () => {
  const { world, put, encrypt, plainFiles } = await startEncrypting({ nodes: 8, multipart: false });
  await put('key', secret('key'));
  await world.sleep(3000);
  const [device] = world.primaries('key');
  const heal = world.onDisk(({ device: name, op, path }) =>
    name === device!.name && op === 'create' && path.endsWith('.pack') ? { fail: 'ENOSPC' } : undefined,
  );
  expect(await encrypt()).toMatchObject({ keys: { key: 'encrypted' }, unpurged: [{ device: device!.id }] });
  expect(plainFiles()).toEqual([expect.stringMatching(`^${device!.name}/.*\\.pack$`)]);

  heal();
  await world.sleep(3000);
  expect(await encrypt()).toMatchObject({ keys: { key: 'unchanged' }, unpurged: [] });
  expect(plainFiles()).toEqual([]);
});
