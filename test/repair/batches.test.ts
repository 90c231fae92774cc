// Packed archives are repaired in batches, with the same checks as those that go one by one.
import { expect, onTestFinished, test } from 'vitest';
import { DELETE_AT, MAX_BATCH_OBJECTS } from '#protocol';
import { type ObjectDiff, planBatches } from '#repair';
import type { SimDevice } from '../../sim/index.js';
import { packedFilesOf } from '../../sim/parts/packed-entries.js';
import { seededBytes } from '../support/index.js';
import { names, PAST_RECLAIM_MS, Rig } from './rig.js';

const SMALL = seededBytes(100);
/** With each device in a process of its own, every call of a repair shows on the bus. */
const SPREAD = { level: 2, devices: 6, nodes: 6, partPower: 1 };

async function start(settings: Parameters<typeof Rig.start>[0], objects: string[], body: Uint8Array = SMALL) {
  const rig = await Rig.start({ ...SPREAD, ...settings });
  onTestFinished(() => rig.world.close());
  await rig.put(objects, body);
  const packed = (device: SimDevice, object: string) =>
    packedFilesOf(device.medium!, rig.world.placement(object).key);
  const bytesOn = (device: SimDevice) =>
    objects.map((object) =>
      packed(device, object).map(({ path, node }) => [path, node.bytes.toString('hex')]),
    );
  return { rig, world: rig.world, packed, bytesOn };
}

const isBatchOfArchives = (body: unknown) => Array.isArray((body as { archives?: unknown } | null)?.archives);

test('a disk is refilled with a few calls and syncs, byte for byte, and that outlasts a power cut', async () => {
  const { rig, world, bytesOn } = await start({}, names(60));
  const target = world.devices[0]!;
  const before = bytesOn(target);
  rig.replace(target);
  const [batches, reads] = [rig.watch('repair.batch'), rig.watch('repair.read')];
  const singles = ['object.look', 'upload.open', 'repair.errand'].map((name) => rig.watch(name));
  let syncs = 0;
  world.onDisk(({ op, path }) => void (syncs += Number(op === 'sync' && path.endsWith('/journal'))));
  await rig.repair();
  expect([batches.length, reads.length, singles.flat().length]).toEqual([2, 8, 0]);
  expect(syncs).toBeLessThan(16);
  expect(await rig.activity()).toMatchObject([{ objects: 60, failures: 0 }]);
  world.cutPower();
  expect(bytesOn(target)).toEqual(before);
});

test.each([
  ['empty objects', {}, 0],
  ['replicas', { scheme: 'triple' }, 100],
  ['replicas of several segments', { scheme: 'triple', segmentSize: 64 }, 200],
  ['archives of several segments', { segmentSize: 64 }, 100],
] as const)('batches restore %s on two disks at once', async (_, settings, size) => {
  const { rig, world, bytesOn } = await start(settings, names(4), seededBytes(size));
  const targets = world.primaries('o0').slice(0, 2);
  const before = targets.map(bytesOn);
  expect(before[0]![0]).toHaveLength(1);
  rig.replace(...targets);
  const opens = rig.watch('upload.open');
  await rig.repair();
  expect([targets.map(bytesOn), opens]).toEqual([before, []]);
});

test('a rotten source costs only its own object a repair by itself', async () => {
  const { rig, world, packed, bytesOn } = await start({ partPower: 0 }, names(8));
  await world.sleep(4000);
  const [rotten, , , , , target] = world.primaries('o0');
  const before = bytesOn(target!);
  const { path, offset } = packed(rotten!, 'o0')[0]!.place!;
  rotten!.medium!.damage(path, (bytes) => void (bytes[offset + 90]! ^= 1));
  rig.replace(target);
  const opens = rig.watch('upload.open');
  await rig.repair();
  expect(opens.map(({ body }) => body.key)).toEqual([world.placement('o0').key]);
  expect([bytesOn(target!), rig.isWhole('o0')]).toEqual([before, true]);
  expect(rotten!.medium!.files('quarantined').size).toBe(1);
});

test('a fragment that is damaged on the bus is not used', async () => {
  const { rig, world, bytesOn } = await start({ scheme: 'triple', partPower: 0 }, names(4));
  const [target] = world.primaries('o0');
  const before = bytesOn(target!);
  rig.replace(target);
  world.onMessage(({ entries, data }) => {
    if (entries.some(({ body }) => isBatchOfArchives(body))) data[data.length - 1]! ^= 1;
    return undefined;
  });
  const opens = rig.watch('upload.open');
  await rig.repair();
  expect([bytesOn(target!), opens.length]).toEqual([before, 1]);
});

test.each(['repair.batch', 'repair.read'])(
  'without %s, the objects are repaired one by one',
  async (call) => {
    const { rig, world, bytesOn } = await start({}, names(3));
    const before = bytesOn(world.devices[0]!);
    rig.replace(world.devices[0]);
    world.onMessage((message) => (message.has(call) ? 'drop' : undefined));
    await rig.repair();
    expect(bytesOn(world.devices[0]!)).toEqual(before);
  },
);

test('batches keep to the rate limit', async () => {
  const objects = names(30);
  const { rig, world } = await start({ tuning: { repairMibPerSecond: 0.001 } }, objects);
  rig.replace(world.devices[0]);
  const batches = rig.watch('repair.batch');
  await rig.startRepair();
  await world.sleep(5000);
  const whole = objects.filter((object) => rig.isWhole(object)).length;
  expect(whole).toBeGreaterThan(3);
  expect(whole).toBeLessThan(20);
  expect(batches.length).toBeGreaterThanOrEqual(whole);
});

test('an object that a batch has brought expires on that device too', async () => {
  const { rig, world } = await start({}, []);
  await world.put('o', SMALL, { headers: { [DELETE_AT]: String(Math.ceil(world.now() / 1000) + 600) } });
  await world.sleep(20);
  rig.replace(world.devices[0]);
  await rig.repair();
  world.skip(700_000);
  await world.sleep(2000);
  const device = world.devices[0]!.id;
  const due = await rig.operator.run(({ context }) =>
    context.callDevice(device, 'audit.expired', { device, after: '', tidy: false }),
  );
  expect(due.names).toMatchObject([{ object: 'o' }]);
});

test.each(['its order', 'its read', 'the answer to its read'])(
  'a batch that stalls at %s does not outlive a delete and its reclaim',
  async (moment) => {
    const { rig, world } = await start({ scheme: 'triple', reconstructors: 2 }, ['o']);
    world.skip(PAST_RECLAIM_MS);
    rig.replace(world.primaries('o')[0]);
    let hasStalled = false;
    world.onMessage((message) => {
      const isMoment = {
        'its order': message.has('repair.batch'),
        'its read': message.has('repair.read'),
        'the answer to its read': message.entries.some(({ body }) => isBatchOfArchives(body)),
      }[moment];
      if (!isMoment || hasStalled) return undefined;
      hasStalled = true;
      return { delayMs: 4000 };
    });
    await rig.reconstructors[0]!.start();
    await rig.until(() => hasStalled);
    await world.delete('o');
    await world.sleep(20);
    world.skip(PAST_RECLAIM_MS);
    // The second reconstructor must get the job, and the first then go on where it was.
    const deaf = world.onMessage(({ to, subject }) =>
      to === 'reconstructor1' && subject.startsWith('apus.notice.repair') ? 'drop' : undefined,
    );
    await rig.repair();
    deaf();
    await world.sleep(5000);
    expect(rig.archives('o')).toEqual([]);
  },
);

test('a batch has limits, and takes only packed archives whose plan begins with their transfer', () => {
  const place = (id: string) => ({ device: { id, region: 1 }, index: null });
  const copy = { kind: 'copy', version: 'v', sources: [place('a')], targets: [place('b')] };
  const page = (count: number, packedBytes: number | undefined, actions: object[] = [copy]) =>
    names(count).map(
      (hash) => ({ hash, views: [{ packedBytes }], plan: { margin: 1, actions } }) as ObjectDiff,
    );
  const sizes = (objects: ObjectDiff[], maxBytes: number) =>
    planBatches(objects, maxBytes).map((batch) => batch.objects.length);
  expect(sizes(page(300, 10), 10_000)).toEqual([MAX_BATCH_OBJECTS, 300 - MAX_BATCH_OBJECTS]);
  expect(sizes(page(5, 400), 1000)).toEqual([2, 2, 1]);
  expect(sizes(page(2, 400), 1)).toEqual([1, 1]);
  expect(sizes(page(2, undefined), 1000)).toEqual([]);
  expect(sizes(page(2, 400, [{ kind: 'commit' }, copy]), 1000)).toEqual([]);
});
