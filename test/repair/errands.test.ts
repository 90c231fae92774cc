import { expect, test } from 'vitest';
import { seededBytes } from '../support/index.js';
import { BODY, names, Rig } from './rig.js';

// A storage process that owns most of an object's archives rebuilds the missing ones itself.

/** Loses one archive of `o`, and gives what its bytes were. */
async function afterLoss(settings: Parameters<typeof Rig.start>[0], body: Uint8Array = BODY) {
  const rig = await Rig.start({ devices: 6, nodes: 1, ...settings });
  await rig.put('o', body);
  const target = rig.world.primaries('o')[2]!;
  const before = rig.bytesOn(target, 'o');
  rig.replace(target);
  return { rig, world: rig.world, target, before };
}

test.each([
  [1, 0],
  [2, 2 * 3],
  [6, 5 * 3],
])('with %i storage processes, %i parts of three segments cross the bus', async (nodes, parts) => {
  const { rig, target, before } = await afterLoss({ nodes });
  const crossings = [rig.watch('archive.read'), rig.watch('upload.data')];
  await rig.repair();
  expect([rig.bytesOn(target, 'o'), crossings.flat().length]).toEqual([before, parts]);
  expect(await rig.activity()).toMatchObject([{ objects: 1, failures: 0 }]);
});

test('rotten-source: an errand skips a bad part too', async () => {
  const { rig, target, before } = await afterLoss({});
  const rotten = rig.archives('o').find(({ index }) => index === 0)!;
  rotten.device.medium!.damage(rotten.path, (bytes) => void (bytes[500]! ^= 1));
  await rig.repair();
  expect([rig.bytesOn(target, 'o'), rig.isWhole('o')]).toEqual([before, true]);
});

test('the reconstructor does an errand itself when it gets no answer', async () => {
  const { rig, world, target, before } = await afterLoss({});
  world.onMessage((message) => (message.has('repair.errand') ? 'drop' : undefined));
  await rig.repair();
  expect(rig.bytesOn(target, 'o')).toEqual(before);
});

test('an errand keeps to the rate limit, also when that changes in the middle of an archive', async () => {
  const { rig, world } = await afterLoss({ tuning: { repairMibPerSecond: 0.001 } }, seededBytes(60_000));
  await rig.startRepair();
  await world.sleep(5000);
  const [activity] = await rig.activity();
  expect(activity!.archiveBytes).toBeGreaterThan(2000);
  expect(activity!.archiveBytes).toBeLessThan(6000);
  expect(rig.isWhole('o')).toBe(false);
  rig.tuning.current = { ...rig.tuning.current, repairMibPerSecond: 0 };
  await rig.until(() => rig.isWhole('o'), 2);
});

test('an errand whose reconstructor has gone leaves nothing behind', async () => {
  const { rig, target } = await afterLoss({ tuning: { repairMibPerSecond: 0.001 } }, seededBytes(60_000));
  const drafts = () => target.medium!.files('apus-tmp').size;
  await rig.startRepair();
  await rig.until(() => drafts() > 0);
  rig.stopRepair();
  await rig.until(() => drafts() === 0, 70);
  expect(rig.bytesOn(target, 'o')).toEqual([]);
});

test('a storage process takes only so many errands, and the reconstructor does the rest', async () => {
  const rig = await Rig.start({ devices: 6, nodes: 1, partPower: 2, tuning: { repairObjects: 256 } });
  const objects = names(70);
  await rig.put(objects, BODY.subarray(0, 10));
  rig.replace(rig.world.devices[0]);
  rig.world.onDisk(({ op, path }) =>
    op === 'create' && path.includes('draft') ? { delayMs: 3000 } : undefined,
  );
  const opens = rig.watch('upload.open');
  await rig.repair();
  expect(opens.length).toBeGreaterThan(0);
  expect(objects.filter((object) => !rig.isWhole(object))).toEqual([]);
});
