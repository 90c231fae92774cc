import { expect, test } from 'vitest';
import { lostObjects, pendingSearches, placementOf, recordLoss } from '#catalog';
import { rowOf } from '#objects';
import { removeDevice } from '#ring';
import { CONTAINER, nameOf, type World } from '../../sim/index.js';
import { Rig, STEP } from '../repair/rig.js';
import { addAuditor, audit, listing, startWorld } from './rig.js';

const lost = async (world: World) =>
  (await world.proxy.run(({ context }) => lostObjects(context, 'tx', 10))).count;

const drop = (world: World, call: string) => world.onMessage((m) => (m.has(call) ? 'drop' : undefined));

/** An object on three disks whose loss the container's listing survives. */
async function start() {
  const rig = await Rig.start({ scheme: 'triple', devices: 9 });
  const { world } = rig;
  await rig.put('o');
  const { process: auditor } = await addAuditor(world, {}, { tickMs: 1000 });
  return { rig, world, auditor, doomed: world.primaries('o') };
}

test('the search for lost objects outlasts a failure and a restart, rests in between, and ends', async () => {
  const { rig, world, auditor, doomed } = await start();
  await rig.startRepair();
  const stopFailing = world.onMessage((m) =>
    m.from === auditor.name && m.has('catalog.list') ? 'drop' : undefined,
  );
  rig.replace(...doomed);
  await world.sleep(15_000);
  auditor.crash();
  expect(await lost(world)).toBe(0);
  stopFailing();

  // With one disk away, the object cannot be denied.
  const { homes } = placementOf(world.topology, CONTAINER);
  const away = world.handoffs('o').find(({ id }) => id !== homes[0])!;
  const putBack = rig.pull(away);
  const calls = rig.watch('catalog.inventory');
  const searches = () =>
    calls.filter(({ from, body }) => from === auditor.name && body.device === homes[0]).length;
  await auditor.start();
  await world.sleep(25_000);
  expect([await lost(world), searches()]).toEqual([0, 2]);
  const { searching, heldUpBy } = await world.proxy.run(({ context }) => pendingSearches(context, 'tx'));
  expect([searching.includes(homes[0]!), heldUpBy]).toEqual([true, [away.id]]);
  putBack();
  await rig.until(() => lost(world));
  await world.sleep(1000);
  const device = homes[0]!;
  const bookmarks = await world.proxy.run(({ context }) =>
    context.directory.call(device, 'audit.bookmarks', { device }),
  );
  expect(bookmarks.alarm).toBeUndefined();
});

test('an object that health names as unreadable does not keep the search going', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  await rig.put('o');
  await addAuditor(world, {}, { tickMs: 1000 });
  await rig.startRepair();
  const calls = rig.watch('audit.bookmarks');
  const { homes } = placementOf(world.topology, CONTAINER);
  const byCatalog = (device: { id: string }) => Number(homes.includes(device.id));
  rig.replace(
    ...world
      .primaries('o')
      .sort((a, b) => byCatalog(a) - byCatalog(b))
      .slice(0, 3),
  );
  await rig.until(() => new Set(calls.flatMap(({ body }) => (body.clear ? [body.device] : []))).size === 8);
  expect(await audit(world)).toMatchObject({ undecided: 1, damaged: 1 });
});

test('dead disks that are removed from the rings start the search too', async () => {
  const { rig, world, doomed } = await start();
  rig.pull(...doomed);
  let { files } = world.configuration;
  for (const { id } of doomed) files = removeDevice(files, id, STEP).files;
  await rig.publish(files);
  await rig.repair();
  await world.sleep(3000);
  await rig.publish(new Map([...files].filter(([name]) => !name.includes('previous'))));
  await rig.until(() => lost(world).catch(() => 0));
});

test('a device whose catalog is not filled yet does not pass for searched', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  await rig.put('o');
  const first = world.device(placementOf(world.topology, CONTAINER).homes[0]!);
  drop(world, 'catalog.coverage');
  rig.replace(first);
  await rig.startRepair();
  await rig.until(() => world.sleep(1500).then(() => first.node.parts.localDevices[0]!.state === 'up'));
  await world.sleep(1500);
  expect((await audit(world)).skipped).toMatchObject([{ device: first.id }]);
});

test('a loss that could not be withdrawn when its object turned up is withdrawn by the next audit', async () => {
  const world = await startWorld();
  const row = rowOf(await world.put('o', 'x'));
  await world.proxy.run(({ catalog }) => catalog.mergeRows('tx', CONTAINER, [{ ...row, deleted: true }]));
  await world.proxy.run(({ context }) => recordLoss(context, 'tx', nameOf('o'), row, true));
  const stop = drop(world, 'catalog.merge');
  await audit(world);
  stop();
  await world.sleep(11_000);
  expect([await listing(world), await lost(world)]).toEqual([['o'], 1]);
  await audit(world);
  expect(await lost(world)).toBe(0);
});
