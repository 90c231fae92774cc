import { expect, test } from 'vitest';
import { forgetLostObjects } from '#catalog';
import { rowOf } from '#objects';
import { listDynamicSegments } from '../../packages/gateway/dynamic-listing.js';
import { CONTAINER, World } from '../../sim/index.js';
import { audit, startWorld } from '../audit/rig.js';

const sizeOf = (world: World, prefix = 'part/') =>
  world.proxy
    .run((parts) => listDynamicSegments(parts.catalog, 'tx', CONTAINER, prefix))
    .then(
      ({ size }) => size,
      (error) => error.code,
    );

const drop = (world: World, ...calls: string[]) =>
  world.onMessage((m) => (calls.some((call) => m.has(call)) ? 'drop' : undefined));

test('a dynamic large object with a lost segment is refused until somebody deals with the loss', async () => {
  const world = await startWorld();
  const model = rowOf(await world.put('part/1', 'x'));
  await world.put('other/1', 'x');
  const lose = async (name: string) => {
    await world.proxy.run(({ catalog }) => catalog.mergeRows('tx', CONTAINER, [{ ...model, name }]));
    expect((await audit(world)).lost).toBe(1);
    expect([await sizeOf(world), await sizeOf(world, 'other/')]).toEqual(['unavailable', 1]);
  };
  await lose('part/2');
  await world.put('part/2', 'x');
  expect(await sizeOf(world)).toBe(2);
  await world.delete('part/2');
  expect(await sizeOf(world)).toBe(1);
  await lose('part/0');
  await world.proxy.run(({ context }) => forgetLostObjects(context, 'tx'));
  expect(await sizeOf(world)).toBe(1);
});

test('rows that wait are not forgotten in a long outage', async () => {
  const world = await startWorld();
  drop(world, 'catalog.record', 'catalog.merge', 'catalog.deliver');
  await world.put('part/1', 'x');
  await world.suspend(2 * 3_600_000);
  await world.sleep(5000);
  expect(await sizeOf(world)).toBe('unavailable');
});

test('a replaced disk does not speak for waiting rows even once it is filled', async () => {
  const world = await World.start({ repairers: 1 });
  let holders: string[] = [];
  world.proxies[1]!.parts.context.peer.listen('catalog.deferred', (notice) => (holders = notice.holders));
  drop(world, 'catalog.record', 'catalog.merge');
  await world.put('part/1', 'x');
  await world.sleep(100);
  const fresh = world.device(holders[0]!);
  fresh.medium = world.newMedium();
  await world.sleep(10_000);
  expect(fresh.node.parts.localDevices[0]!.state).toBe('up');
  world.onMessage((m) => (m.has('catalog.deliver') && m.to !== fresh.node.name ? 'drop' : undefined));
  expect(await sizeOf(world)).toBe('unavailable');
});

test('holders that are announced beyond the limit of groups still count', async () => {
  const world = await World.start();
  const [up, down] = world.devices;
  down!.node.crash();
  const { peer } = world.proxies[1]!.parts.context;
  for (let at = 0; at < 4096; at++)
    peer.announce('catalog.deferred', { key: CONTAINER, holders: [up!.id, `10.9.9.9:1/d${at}`] });
  await world.sleep(100);
  peer.announce('catalog.deferred', { key: CONTAINER, holders: [down!.id] });
  await world.sleep(100);
  expect(await sizeOf(world)).toBe('unavailable');
});
