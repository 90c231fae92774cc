import { expect, test } from 'vitest';
import { placementOf } from '#listings';
import { CONTAINER, nameOf, World } from '../../sim/index.js';
import { listing } from '../audit/rig.js';

const BODY = Buffer.from('body');
const catalogHomes = (world: World) =>
  placementOf(world.topology, CONTAINER).homes.map((id) => world.device(id));

test('a PUT that is refused because its container has gone does not appear in the next one', async () => {
  const world = await World.start({ nodes: 2 });
  const stop = world.onMessage((m) => (m.has('upload.commit') ? { delayMs: 500 } : undefined));
  const refused = expect(world.put('o', BODY)).rejects.toMatchObject({ code: 'no-container' });
  await world.sleep(200);
  await world.proxies[1]!.run(({ catalog }) => catalog.deleteContainer(world.txn(), CONTAINER));
  await refused;
  stop();
  await world.proxy.run(({ catalog }) => catalog.putContainer(world.txn(), CONTAINER, { metadata: {} }));
  await expect(world.get('o')).rejects.toMatchObject({ code: 'not-found' });
});

test('a fresh replica of the catalog does not outvote those that know of a DELETE', async () => {
  const world = await World.start();
  const homes = catalogHomes(world);
  const nodesOf = (from: number, to: number) => homes.slice(from, to).map(({ node }) => node.name);
  const { epoch } = await world.proxy.run(({ catalog }) => catalog.container(world.txn(), CONTAINER));
  await world.sleep(10_000);
  world.onMessage((m) => {
    if (m.has('catalog.record')) return nodesOf(0, 2).includes(m.to) ? { delayMs: 50 } : undefined;
    const isCatalog = m.entries.some(({ name }) => name.startsWith('catalog.'));
    const isCutOff = nodesOf(3, 5).includes(m.to) || nodesOf(2, 5).includes(m.from);
    return isCatalog && isCutOff && !m.to.startsWith('proxy') ? 'drop' : undefined;
  });
  await world.proxy.run(({ catalog }) => catalog.deleteContainer(world.txn(), CONTAINER));
  homes[2]!.medium = world.newMedium();
  const content = { name: 'o', deleted: false, size: 1, etag: '', extra: {}, contentType: '' };
  const row = { ...content, version: epoch, contentTypeVersion: epoch, modified: epoch };
  expect(
    await world.proxy.run(({ catalog }) => catalog.recordObject(world.txn(), nameOf('o'), row, epoch, [])),
  ).toBe('stale');
});

test('a listing does not count on a replica that was wiped after it answered', async () => {
  const world = await World.start();
  const homes = catalogHomes(world);
  await world.sleep(10_000);
  let deaf = homes.slice(3);
  const stop = world.onMessage((m) => {
    const isGossip = m.from.startsWith('node') && m.to.startsWith('node');
    const isMissed = m.has('catalog.record') && deaf.some(({ node }) => node.name === m.to);
    return isGossip || isMissed ? 'drop' : undefined;
  });
  await world.put('o', BODY);
  await world.sleep(20);
  deaf = homes.slice(1, 3);
  for (const object of ['p', 'q']) await world.put(object, BODY);
  await world.sleep(20);
  for (const { node } of homes.slice(0, 2)) node.crash();
  stop();
  const stopWiping = world.onMessage((m) => {
    if (!m.has('catalog.list')) return undefined;
    homes[2]!.medium = world.newMedium();
    stopWiping();
    return undefined;
  });
  await expect(listing(world)).rejects.toMatchObject({ code: 'unavailable' });
});

test('a replica of the catalog is not filled by a source that was wiped in mid-copy', async () => {
  const world = await World.start();
  const [fresh, source, ...others] = catalogHomes(world);
  await world.put('o', BODY);
  await world.sleep(10_000);
  others[0]!.node.crash();
  const stop = world.onMessage((m) => {
    if (m.from !== fresh!.node.name || m.to !== source!.node.name || !m.has('catalog.inventory')) return;
    source!.medium = world.newMedium();
    stop();
    return undefined;
  });
  const wiped = source!.medium;
  fresh!.medium = world.newMedium();
  await world.sleep(8000);
  expect(source!.medium).not.toBe(wiped);
  const look = await world.proxy.run(({ context }) =>
    context.directory.call(fresh!.id, 'catalog.look', { device: fresh!.id, key: CONTAINER }),
  );
  expect(look.vouches).toBe(false);
});
