import { expect, test } from 'vitest';
import { placementOf } from '#catalog';
import { rowOf } from '#objects';
import { CONTAINER } from '../../sim/index.js';
import { listing, startWorld, unlisted } from '../audit/rig.js';

/** A device that is no replica of the listing has rows that it cannot deliver, of a deleted object or a live one. */
async function start(waiting = ['deleted', 'kept']) {
  const world = await startWorld({ nodes: 8 });
  const { homes } = placementOf(world.topology, CONTAINER);
  const holder = world.devices.find(({ id }) => !homes.includes(id))!;
  await world.put('deleted', 'x');
  await unlisted(world, () => world.put('kept', 'x'));
  const letDeliver = world.onMessage((m) =>
    m.from === holder.node.name && m.has('catalog.merge') ? 'drop' : undefined,
  );
  await world.proxy.run(async ({ context, objects }) => {
    const rows = [];
    for (const object of waiting) rows.push(rowOf(await objects.head('tx', { ...CONTAINER, object })));
    await context.directory.call(holder.id, 'catalog.defer', { device: holder.id, key: CONTAINER, rows });
  });
  await world.delete('deleted');
  await world.sleep(6000);
  for (const process of world.processes) process.skewMs = 8 * 86_400_000;

  const rowsAfterSweep = () =>
    world.proxy.run(async ({ catalog }) => {
      for (const home of homes) await catalog.syncDevice('tx', home);
      return (await catalog.rawRows('tx', CONTAINER, { limit: 9 })).map(({ name }) => name);
    });
  return { world, homes, holder, letDeliver, rowsAfterSweep };
}

test('a dead disk that is no replica holds up no tombstone, and brings no deleted row back', async () => {
  const { world, holder, letDeliver, rowsAfterSweep } = await start();
  const { medium } = holder;
  holder.medium = undefined;
  await world.sleep(15_000);
  expect(await rowsAfterSweep()).toEqual([]);

  letDeliver();
  holder.medium = medium;
  await world.sleep(30_000);
  expect(await listing(world)).toEqual(['kept']);
  expect((await world.proxy.run(({ catalog }) => catalog.deviceStatus('tx', holder.id))).deferred).toBe(0);
});

test('a tombstone waits for the rows of a device that answers', async () => {
  const { world, letDeliver, rowsAfterSweep } = await start();
  expect(await rowsAfterSweep()).toEqual(['deleted']);
  letDeliver();
  await world.sleep(70_000);
  expect(await rowsAfterSweep()).toEqual(['kept']);
});

test('a waiting row from before a reclaim is kept while its object cannot be read', async () => {
  const { world, homes, holder, letDeliver, rowsAfterSweep } = await start(['kept']);
  const media = new Map(world.devices.map((device) => [device, device.medium]));
  holder.medium = undefined;
  await world.sleep(15_000);
  await rowsAfterSweep();

  const away = world
    .primaries('kept')
    .filter((device) => device !== holder)
    .sort((a, b) => Number(homes.includes(a.id)) - Number(homes.includes(b.id)))
    .slice(0, 3);
  for (const device of away) device.medium = undefined;
  letDeliver();
  holder.medium = media.get(holder);
  await world.sleep(30_000);
  for (const device of away) device.medium = media.get(device);
  await world.sleep(90_000);
  expect(await listing(world)).toEqual(['kept']);
});

test('a read of one row does not believe a replica that missed the reclaim of its tombstone', async () => {
  const world = await startWorld({ nodes: 8 });
  const { homes } = placementOf(world.topology, CONTAINER);
  const [stale, ...others] = homes.map((id) => world.device(id));
  for (const object of ['deleted', 'kept']) await world.put(object, 'x');
  await world.sleep(6000);
  const { medium } = stale;
  stale.medium = world.newMedium();
  await world.sleep(60_000);
  await world.delete('deleted');
  await world.sleep(6000);
  for (const process of world.processes) process.skewMs = 8 * 86_400_000;
  const left = await world.proxy.run(async ({ catalog }) => {
    for (const home of homes) await catalog.syncDevice('tx', home);
    return catalog.rawRows('tx', CONTAINER, { limit: 9 });
  });
  expect(left.map(({ name }) => name)).toEqual(['kept']);

  const slow = others.slice(2).map(({ node }) => node.name);
  world.onMessage((m) => {
    if (m.from.startsWith('node') && m.to.startsWith('node')) return 'drop';
    return m.has('catalog.look') && slow.includes(m.to) ? { delayMs: 100 } : undefined;
  });
  stale.medium = medium;
  await world.sleep(15_000);
  const rawRow = (object: string) =>
    world.proxy.run(({ catalog }) => catalog.rawRow('tx', { ...CONTAINER, object }));
  expect(await rawRow('deleted')).toBeUndefined();
  expect(await rawRow('kept')).toMatchObject({ deleted: false });
});
