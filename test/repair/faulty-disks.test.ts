// Disks that fail without going away, and what health and repair make of them.
import { expect, test } from 'vitest';
import type { SimDevice } from '../../sim/index.js';
import { BODY, names, Rig } from './rig.js';

const CHANGES = ['create', 'write', 'rename', 'remove', 'makeFolder', 'removeFolder', 'sql'];

function refuseWrites({ world }: Rig, code: string, devices: SimDevice[]) {
  return world.onDisk(({ device, op }) =>
    devices.some(({ name }) => name === device) && CHANGES.includes(op) ? { fail: code } : undefined,
  );
}

const healthOf = async (rig: Rig, { id }: SimDevice) =>
  (await rig.health()).devices.find((one) => one.id === id);

test.each([
  ['EROFS', 'read-only'],
  ['EIO', 'failing'],
])('handoffs stand in for disks that answer writes with %s, until they recover', async (code, fault) => {
  const rig = await Rig.start({ tuning: { handoffDelaySeconds: 20 } });
  const { world } = rig;
  await rig.put('o');
  await rig.startRepair();
  const faulty = world.primaries('o').slice(0, 2);
  const mend = refuseWrites(rig, code, faulty);
  await rig.until(async () => (await rig.health()).summary === `Degraded: 2 devices are ${fault}.`, 15);
  expect([rig.archives('o').length, await world.get('o')]).toEqual([6, BODY]);
  await rig.put(names(4));
  await world.delete('o0');

  await rig.until(() => rig.archives('o').length === 8, 40);
  const putBack = rig.pull(...faulty);
  expect(await rig.health()).toMatchObject({ degraded: 0, readable: true, writable: true });
  putBack();
  mend();
  await rig.until(async () => (await rig.health()).state === 'healthy', 90);
  expect(['o', 'o1', 'o2', 'o3'].filter((name) => !rig.isWhole(name))).toEqual([]);
  expect([rig.archives('o0'), rig.errors]).toEqual([[], []]);
});

test('repair does not keep trying what a read-only disk cannot take, nor give up the copy on its handoff', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  const home = world.primaries('o')[0]!;
  refuseWrites(rig, 'EROFS', [home]);
  await world.sleep(11_000);
  await rig.put('o');
  const jobs = rig.listen('repair.finished');
  await rig.repair();
  expect([jobs, rig.archives('o').length]).toEqual([[], 6]);
  expect(await healthOf(rig, home)).toMatchObject({ state: 'up', fault: 'read-only', lacking: 1 });
});

test('a hung disk is never healthy, holds up no other of its process, and comes back by itself', async () => {
  const rig = await Rig.start({ nodes: 1 });
  const { world } = rig;
  await rig.startRepair();
  const hung = world.primaries('o')[0]!;
  const until = world.now() + 40_000;
  world.onDisk(({ device, op }) =>
    device === hung.name && CHANGES.includes(op) && world.now() < until
      ? { delayMs: until - world.now() }
      : undefined,
  );
  await world.sleep(2500);
  expect((await rig.health()).state).toMatch(/unknown|degraded/);
  const began = world.now();
  await rig.put('o');
  expect([world.now() - began < 2000, rig.archives('o').length]).toEqual([true, 6]);

  await rig.until(async () => (await rig.health()).summary === 'Degraded: 1 device is down (hung).');
  await rig.until(async () => (await rig.health()).state === 'healthy', 60);
  expect(rig.isWhole('o')).toBe(true);
});

test('health says whether reads and writes work, and how many hosts each can lose', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  await rig.put('o');
  const access = async () => {
    const { readable, writable, hostsToSpare, summary } = await rig.health();
    return [readable, writable, hostsToSpare.reads, hostsToSpare.writes, summary.split(':')[0]];
  };
  expect(await access()).toEqual([true, true, 2, 3, 'Healthy']);

  const fill = async (count: number) => {
    world.devices.forEach(({ medium }, at) => (medium!.freeBytes = at < count ? 2 ** 20 : 2 ** 30));
    await world.sleep(1500);
  };
  await fill(3);
  expect(await access()).toEqual([true, true, 2, 0, 'Degraded']);
  await rig.put('fits');
  await fill(4);
  // The object that only five disks had room for can lose one of them.
  expect(await access()).toEqual([true, false, 1, 0, 'Read-only']);
  await expect(world.put('no room', BODY)).rejects.toMatchObject({ code: 'disk-full' });
  await fill(0);
  await rig.repair();

  rig.pull(world.primaries('o')[0]);
  expect(await access()).toEqual([true, true, 1, 2, 'Degraded']);
  rig.pull(...world.devices);
  expect(await access()).toEqual([false, false, 0, 0, 'Unavailable']);
  expect((await rig.health()).state).toBe('unreadable');
});

test.each([
  ['4+2', 1, 0],
  ['4+2', 4, 1],
  ['4+2x2', 2, 1],
] as const)('a %s store on %i hosts can lose %i for reads', async (scheme, nodes, reads) => {
  const rig = await Rig.start({ scheme, nodes });
  expect((await rig.health()).hostsToSpare.reads).toBe(reads);
});

test('a store without a proxy is not healthy', async () => {
  const rig = await Rig.start();
  rig.world.proxy.crash();
  await rig.world.sleep(5000);
  expect((await rig.health()).summary).toBe('Unavailable: no proxy answers.');
});

test('an object that waits for a disk is told from one that is gone for good', async () => {
  const rig = await Rig.start();
  await rig.put('o');
  const [first, second, third] = rig.archives('o');
  rig.move(first!);
  rig.move(second!);
  const putBack = rig.pull(third!.device);
  expect(await rig.health(1000)).toMatchObject({
    summary: 'Unavailable: 1 object cannot be read until a disk is back; 1 device is down.',
    unreadableObjects: [{ gone: false }],
  });
  putBack();
  rig.move(third!);
  expect(await rig.health(1000)).toMatchObject({
    summary: 'Damaged: 1 object cannot be read, and is gone for good.',
    unreadableObjects: [{ gone: true }],
  });
});
