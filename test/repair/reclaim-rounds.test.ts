// Which devices a round of reclaim needs, and when it comes early.
import { expect, test } from 'vitest';
import { objectFolder, partitionFolder } from '#archive';
import { rowOf } from '#objects';
import { CONTAINER, nameOf } from '../../sim/index.js';
import { listing } from '../audit/rig.js';
import { BODY, names, PAST_RECLAIM_MS, Rig } from './rig.js';

const couldHold = ({ world }: Rig, object: string) => [...world.primaries(object), ...world.handoffs(object)];

async function withOldTombstone(rig: Rig) {
  await rig.put('o');
  await rig.world.delete('o');
  await rig.world.sleep(20);
  rig.world.skip(PAST_RECLAIM_MS);
}

test('a dead disk holds up the reclaim of the objects that it could hold, and health says so', async () => {
  const rig = await Rig.start({ scheme: 'triple', devices: 10 });
  await withOldTombstone(rig);
  const dead = rig.world.handoffs('o').at(-1)!;
  rig.pull(dead);
  await rig.repair();
  expect(rig.holders('o', 'ts')).toEqual(rig.homes('o'));
  expect((await rig.health()).heldUp).toMatchObject({ by: [dead.id], tombstones: 1 });
});

test('a disk that could not hold the object is excused, and is not late when it comes back', async () => {
  const rig = await Rig.start({ scheme: 'triple', devices: 10 });
  const { world } = rig;
  const dead = world.devices.find((device) => !couldHold(rig, 'o').includes(device))!;
  // Its only copy lies on the dead disk, so taking that disk for late would send it to quarantine.
  const kept = names(40).find((name) => world.primaries(name).includes(dead))!;
  await rig.put(kept);
  for (const file of rig.archives(kept)) if (file.device !== dead) rig.move(file);
  await withOldTombstone(rig);
  const putBack = rig.pull(dead);
  await rig.repair();
  expect([rig.files('o'), (await rig.health()).heldUp.tombstones]).toEqual([[], 0]);

  world.cutPower();
  putBack();
  await world.startAll();
  await rig.repair();
  expect([rig.isWhole(kept), await world.get(kept)]).toEqual([true, BODY]);
  await rig.until(async () => (await rig.health()).state === 'healthy');
});

test('an excuse does not cover an archive that lay on the wrong disk', async () => {
  const rig = await Rig.start({ scheme: 'triple', devices: 10 });
  const { world } = rig;
  const dead = world.devices.find((device) => !couldHold(rig, 'o').includes(device))!;
  const home = world.primaries('o')[0]!;
  await rig.put('o');
  [dead.medium, home.medium] = [home.medium, dead.medium];
  const putBack = rig.pull(dead);
  await rig.repair();
  await world.delete('o');
  await world.sleep(20);
  world.skip(PAST_RECLAIM_MS);
  await rig.repair();
  expect(rig.files('o')).toEqual([]);
  putBack();
  expect(rig.archives('o')).toHaveLength(1);
  await rig.repair();
  expect(rig.files('o')).toEqual([]);
  await expect(world.get('o')).rejects.toMatchObject({ code: 'not-found' });
});

test('deleting frees inodes on a disk that has none, and a slow clock still writes after the delete', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  await rig.put('o');
  await rig.startRepair();
  const full = world.primaries('o')[0]!;
  full.medium!.freeInodes = 10;
  await world.sleep(1500);
  await world.delete('o');
  await rig.until(() => !full.medium!.find(objectFolder(world.placement('o').key)), 45);

  world.proxy.skewMs = -3_600_000;
  await world.sleep(1500);
  await rig.put('o');
  expect([await listing(world), await world.get('o')]).toEqual([['o'], BODY]);
});

test('a tombstone does not go early while the listing has not heard of the delete', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  await rig.put('o');
  const info = await rig.head('o');
  const { key } = world.placement('o');
  const tombstone = { name: info.name, version: `${info.version.slice(0, 17)}${'f'.repeat(16)}` };
  for (const { id: device } of world.primaries('o'))
    await rig.operator.run(({ context }) =>
      context.directory.call(device, 'object.delete', { device, key, tombstone }),
    );
  world.primaries('o')[0]!.medium!.freeInodes = 10;
  await world.sleep(30_000);
  await rig.repair();
  expect(rig.holders('o', 'ts')).toEqual(rig.homes('o'));

  const row = { ...rowOf(info), version: tombstone.version, deleted: true };
  await world.proxy.run(({ catalog }) => catalog.mergeRows('tx', CONTAINER, [row]));
  await rig.repair();
  expect(rig.files('o')).toEqual([]);
});

test.each([
  ['4+2', 3],
  ['triple', 2],
] as const)(
  'under %s, holders that are slow to record a round do not pass for late',
  async (scheme, count) => {
    const rig = await Rig.start({ scheme, devices: 8 });
    const { world } = rig;
    const full = world.primaries('kept').slice(0, count);
    const { key } = world.placement('kept');
    const deleted = names(40).find(
      (name) =>
        world.placement(name).key.partition !== key.partition && world.primaries(name).includes(full[0]!),
    )!;
    await rig.put(deleted);
    for (const device of full) device.medium!.freeInodes = 10;
    await world.sleep(2500);
    await rig.put('kept');
    await rig.startRepair();
    await world.sleep(3000);
    await world.delete(deleted);

    // The full primaries record the round at once. A read then starts a job, which outlasts the round.
    let hasBegun = false;
    const stop = world.onDisk(({ device, op, path, to }) => {
      if (full.some(({ name }) => name === device)) return undefined;
      hasBegun ||= to === 'apus-reclaim';
      const isSlow = to === 'apus-reclaim' || (hasBegun && op === 'list' && path === partitionFolder(key));
      return isSlow ? { delayMs: 600 } : undefined;
    });
    for (let step = 0; !hasBegun && step < 3000; step++) await world.sleep(20);
    await world.get('kept');
    await world.sleep(5000);
    stop();
    await world.sleep(30_000);
    expect([hasBegun, await world.get('kept')]).toEqual([true, BODY]);
  },
);

test.each(['PUT', 'DELETE'])(
  'a conditional %s that sleeps through a DELETE and its reclaim loses',
  async (verb) => {
    const rig = await Rig.start({ proxies: 2 });
    const { world } = rig;
    await rig.put('o');
    const { etag } = await rig.head('o');
    await rig.startRepair();
    world.primaries('o')[0]!.medium!.freeInodes = 10;
    await world.sleep(2500);

    const sleeper = world.proxies[1]!;
    const stop = world.onMessage((message) => {
      if (message.from !== sleeper.name || !message.has('object.look')) return undefined;
      sleeper.freeze(45_000);
      return void stop();
    });
    const { objects } = sleeper.parts;
    const isSame = (current?: { etag: string }) => current?.etag === etag;
    const writing =
      verb === 'PUT'
        ? objects.put('tx1', nameOf('o'), { body: [BODY], contentType: 'a/b', condition: isSame })
        : objects.delete('tx1', nameOf('o'), isSame);
    let outcome = 'waiting';
    writing.then(
      () => (outcome = 'won'),
      (error) => (outcome = error.code),
    );
    await world.sleep(500);
    await world.proxy.run((parts) => parts.objects.delete('tx2', nameOf('o'), isSame));
    await world.sleep(43_000);
    expect([outcome, rig.files('o')]).toEqual(['waiting', []]);
    await world.sleep(20_000);
    expect(outcome).toBe('contended');
  },
);
