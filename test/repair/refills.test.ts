// A new disk takes its small partitions many at a time, and a job gets whatever that leaves.
import { expect, onTestFinished, test } from 'vitest';
import { MAX_BATCH_OBJECTS } from '#protocol';
import { planRefills, type RefillOrder } from '#repair';
import { sleep } from '#runtime';
import { runPass } from '../../services/reconstructor/pass.js';
import { Refills } from '../../services/reconstructor/refills.js';
import { SharedState } from '../../services/reconstructor/shared-state.js';
import type { SimDevice } from '../../sim/index.js';
import { packedFilesOf } from '../../sim/parts/packed-entries.js';
import { seededBytes } from '../support/index.js';
import { names, Rig } from './rig.js';

const OBJECTS = names(24);
const LONG_AGO = '0000000001.00000';
/** Refills are used for more partitions than `repairObjects`. */
const SPREAD = { level: 2, devices: 6, nodes: 6, partPower: 2, tuning: { repairObjects: 1 } };

async function start(settings: Parameters<typeof Rig.start>[0] = {}) {
  const rig = await Rig.start({ ...SPREAD, ...settings });
  const { world } = rig;
  onTestFinished(() => world.close());
  await rig.put(OBJECTS, seededBytes(100));
  const packed = (device: SimDevice, object: string) =>
    packedFilesOf(device.medium!, world.placement(object).key);
  const bytesOn = (device: SimDevice) =>
    OBJECTS.map((object) =>
      packed(device, object).map(({ path, node }) => [path, node.bytes.toString('hex')]),
    );
  /** Gives the partitions that had to be listed. */
  const refill = async (...targets: SimDevice[]) => {
    await rig.startRepair();
    await world.sleep(1500);
    const lists = rig.watch('repair.list');
    rig.replace(...targets);
    await world.sleep(1500);
    await rig.until(async () => (await rig.health()).state === 'healthy', 120);
    expect(rig.errors).toEqual([]);
    const byJobs = lists.filter(({ from }) => from.startsWith('reconstructor'));
    return [...new Set(byJobs.map(({ body }) => (body.key as { partition: number }).partition))];
  };
  return {
    rig,
    world,
    packed,
    bytesOn,
    refill,
    partitionOf: (name: string) => world.placement(name).key.partition,
  };
}

test('one call and one sync refill all partitions, byte for byte, and that outlasts a power cut', async () => {
  const { rig, world, bytesOn, refill } = await start();
  const target = world.devices[0]!;
  const before = bytesOn(target);
  const [refills, restored] = [rig.watch('repair.refill'), rig.listen('margin.restored')];
  let writes = 0;
  world.onDisk(({ op, path }) => void (writes += Number(op === 'write' && path.endsWith('/journal'))));
  expect(await refill(target)).toEqual([]);
  expect([refills.length, restored.length]).toEqual([1, 4]);
  expect(writes).toBeLessThan(4);
  expect(await rig.activity()).toMatchObject([{ objects: OBJECTS.length, failures: 0 }]);
  world.cutPower();
  expect(bytesOn(target)).toEqual(before);
});

test.each([
  ['replicas', { scheme: 'triple' }],
  ['archives of several segments', { segmentSize: 64 }],
] as const)('refills restore %s on two disks at once', async (_, settings) => {
  const { world, bytesOn, refill } = await start(settings);
  const targets = world.primaries('o0').slice(0, 2);
  const before = targets.map(bytesOn);
  expect(await refill(...targets)).toEqual([]);
  expect(targets.map(bytesOn)).toEqual(before);
});

test('a rotten source is not used, and goes to quarantine in the job of its partition', async () => {
  const { world, packed, bytesOn, refill, partitionOf } = await start();
  await world.sleep(4000);
  const [rotten, , , , , target] = world.primaries('o0');
  const before = bytesOn(target!);
  const { path, offset } = packed(rotten!, 'o0')[0]!.place!;
  rotten!.medium!.damage(path, (bytes) => void (bytes[offset + 90]! ^= 1));
  expect(await refill(target!)).toEqual([partitionOf('o0')]);
  expect(bytesOn(target!)).toEqual(before);
  expect(rotten!.medium!.files('quarantined').size).toBe(1);
});

test.each(['a tombstone', 'metadata', 'a file'])('a partition with %s gets a job', async (kind) => {
  const { rig, world, bytesOn, refill, partitionOf } = await start();
  if (kind === 'a tombstone') await world.delete('o0');
  if (kind === 'metadata') await rig.post('o0', { 'x-object-meta-a': 'b' });
  if (kind === 'a file') await rig.put('o0', seededBytes(80_000));
  await world.sleep(20);
  const target = world.devices[0]!;
  const before = [bytesOn(target), world.filesOf(target, 'o0')];
  expect(await refill(target)).toEqual([partitionOf('o0')]);
  expect([bytesOn(target), world.filesOf(target, 'o0')]).toEqual(before);
});

test('a partition that has changed since the census gets a job', async () => {
  const { rig, world, refill, partitionOf } = await start();
  let overwrite: Promise<void> | undefined;
  world.onMessage((message) => {
    if (!message.has('repair.refill')) return undefined;
    overwrite ??= rig.put('o0', seededBytes(50));
    return { delayMs: 1000 };
  });
  expect(await refill(world.devices[0]!)).toEqual([partitionOf('o0')]);
  await overwrite;
  expect(OBJECTS.filter((object) => !rig.isWhole(object))).toEqual([]);
});

test.each(['repair.refill', 'repair.packs'])('without %s, jobs do the work', async (call) => {
  const { world, bytesOn, refill } = await start();
  const before = bytesOn(world.devices[0]!);
  world.onMessage((message) => (message.has(call) ? 'drop' : undefined));
  expect(await refill(world.devices[0]!)).toHaveLength(4);
  expect(bytesOn(world.devices[0]!)).toEqual(before);
});

test('a refill that waits for its turn does not hold up the next census, and is not sent later', async () => {
  const { rig, world } = await start();
  rig.replace(world.devices[0]);
  await world.sleep(3000);
  const refills = rig.watch('repair.refill');
  const endedInTime = await rig.operator.run(async ({ context }) => {
    const shared = new SharedState(context, rig.tuning, new AbortController().signal);
    // This stands for the jobs of a lower margin, which may keep every turn for hours.
    const urgent = shared.pacer.turn(0, () => sleep(context.clock, 20_000));
    const staleAt = context.clock.elapsed() + 2000;
    const isStale = () => context.clock.elapsed() > staleAt;
    const pass = runPass(context, {
      queue: shared.queue,
      scanOptions: () => shared.scanOptions,
      isStale,
      refill: (scan, work) => new Refills(shared, scan, () => !isStale()).run(work),
    });
    const isFirst = await Promise.race([pass.then(() => true), urgent.then(() => false)]);
    await Promise.all([pass, urgent]);
    return isFirst;
  });
  await world.sleep(100);
  expect([endedInTime, refills.length]).toEqual([true, 0]);
});

test('a refill holds off the reclaim of its partitions until it has ended', async () => {
  const { rig, world, refill } = await start();
  const [target] = world.primaries('o0');
  const { key } = world.placement('o0');
  const held = () =>
    rig.operator.run(async ({ context }) => {
      const device = target!.id;
      const { witness } = await context.callDevice(device, 'repair.digest', { device, key, recheck: [] });
      // No archive is as old as this tombstone, so only a write under way can need it.
      const marks: [string, string, string][] = [[key.hash, LONG_AGO, LONG_AGO]];
      const request = { device, mount: witness.mount, round: LONG_AGO, marks };
      return (await context.callDevice(device, 'repair.attend', request)).held;
    });
  let meanwhile: Promise<string[]> | undefined;
  world.onMessage((message) => {
    if (!message.has('repair.packs')) return undefined;
    meanwhile ??= held();
    return { delayMs: 1000 };
  });
  await refill(target!);
  expect([await meanwhile, await held()]).toEqual([[key.hash], []]);
});

test('a refill has one target and one margin, the lowest first, and a limit', () => {
  const partition = (id: string, objects: number, margin: number) => ({
    orders: [{ target: { device: { id } }, contents: { objects } } as RefillOrder],
    margin,
  });
  const refills = planRefills([
    partition('a', MAX_BATCH_OBJECTS - 1, 1),
    partition('b', 5, 1),
    partition('a', 1, 1),
    partition('a', 2, 1),
    partition('a', 3, 0),
  ]);
  expect(refills.map(({ target, objects, margin }) => [target.id, objects, margin])).toEqual([
    ['a', 3, 0],
    ['a', MAX_BATCH_OBJECTS, 1],
    ['b', 5, 1],
    ['a', 2, 1],
  ]);
});
