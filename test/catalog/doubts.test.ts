import { expect, test } from 'vitest';
import { partsContainerOf, placementOf } from '#catalog';
import { openPartStore } from '#gateway';
import { successorOf } from '#protocol';
import { listDynamicSegments } from '../../packages/gateway/dynamic-listing.js';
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

test.each(['catalog.record', 'catalog.merge'])(
  'a fresh replica does not hide a DELETE from a row that comes by %s',
  async (call) => {
    const world = await World.start();
    const homes = catalogHomes(world);
    const nodesOf = (from: number, to: number) => homes.slice(from, to).map(({ node }) => node.name);
    const { epoch } = await world.proxy.run(({ catalog }) => catalog.container(world.txn(), CONTAINER));
    const key = CONTAINER;
    const { header } = await world.proxy.run(({ context }) =>
      context.directory.call(homes[0]!.id, 'catalog.look', { device: homes[0]!.id, key }),
    );
    await world.sleep(10_000);
    const stopGossip = world.onMessage((m) =>
      m.from.startsWith('node') && m.has('catalog.look') ? 'drop' : undefined,
    );
    const deleted = {
      ...header,
      life: { version: successorOf(header.life.version), state: 'deleted' as const },
    };
    const tell = (at: number, told: typeof header) =>
      world.proxy.run(({ context }) =>
        context.directory.call(homes[at]!.id, 'catalog.merge', {
          device: homes[at]!.id,
          key,
          header: told,
          rows: [],
        }),
      );
    // The third took the DELETE too, was replaced, and has copied from one that missed it.
    for (const at of [0, 1]) await tell(at, deleted);
    const stopFilling = world.onMessage((m) => (m.has('catalog.coverage') ? 'drop' : undefined));
    homes[2]!.medium = world.newMedium();
    await world.sleep(1500);
    await tell(2, header);
    const stopDeafness = world.onMessage((m) =>
      m.has(call) && nodesOf(0, 2).includes(m.to) ? 'drop' : undefined,
    );

    const content = { name: 'o', deleted: false, size: 1, etag: '', extra: {}, contentType: '' };
    const row = { ...content, version: epoch, contentTypeVersion: epoch, modified: epoch };
    const holders = homes.slice(3).map(({ id }) => id);
    await world.proxy.run(async ({ catalog, context }) => {
      if (call === 'catalog.record')
        return void (await catalog.recordObject('tx', nameOf('o'), row, epoch, holders));
      const device = holders[0]!;
      await context.directory.call(device, 'catalog.defer', { device, key, rows: [row] });
      await context.directory.call(device, 'catalog.deliver', { device, key }).catch(() => undefined);
    });
    for (const stop of [stopGossip, stopFilling, stopDeafness]) stop();
    await world.sleep(120_000);
    expect(await listing(world)).toEqual(['o']);
  },
);

test("a dynamic large object is refused, not served short, while a segment's row waits", async () => {
  const world = await World.start({ nodes: 2 });
  await world.put('part/1', BODY);
  const stop = world.onMessage((m) =>
    ['catalog.record', 'catalog.merge', 'catalog.deliver'].some((call) => m.has(call)) ? 'drop' : undefined,
  );
  await world.put('part/2', BODY);
  const measure = () =>
    world.proxies[1]!.run((parts) => listDynamicSegments(parts.catalog, 'tx', CONTAINER, 'part/'));
  await expect(measure()).rejects.toMatchObject({ code: 'unavailable' });
  stop();
  await world.sleep(2000);
  expect((await measure()).size).toBe(2 * BODY.length);
});

test('the parts of a bucket that is remade under another policy are announced to move before they do', async () => {
  const world = await World.start({ nodes: 2 });
  const record = await world.proxy.run(async (parts) => {
    await parts.catalog.putContainer('tx', partsContainerOf(CONTAINER), { policy: 1, metadata: {} });
    const store = await openPartStore(parts.gateway.storeCaller('tx'), CONTAINER);
    await Promise.all([store.prepare(), store.prepare()]);
    return parts.catalog.container('tx', store.container, { fresh: true });
  });
  expect(record).toMatchObject({ policy: 1, migration: { from: 1, to: 0 } });
});

test.each([{ delayMs: 300 }, 'drop'] as const)(
  'a replaced disk does not speak for the rows that waited on it (the others: %j)',
  async (fate) => {
    const world = await World.start();
    await world.put('part/1', BODY);
    let holders: string[] = [];
    world.proxy.parts.context.peer.listen('catalog.deferred', (notice) => (holders = notice.holders));
    const stopRecording = world.onMessage((m) =>
      m.has('catalog.record') || m.has('catalog.merge') ? 'drop' : undefined,
    );
    await world.put('part/2', BODY);
    await world.sleep(100);
    world.onMessage((m) => (m.has('repair.admit') ? 'drop' : undefined));
    const fresh = world.device(holders[0]!);
    fresh.medium = world.newMedium();
    await world.sleep(2500);
    stopRecording();
    world.onMessage((m) => (m.has('catalog.deliver') && m.to !== fresh.node.name ? fate : undefined));
    const size = await world.proxy
      .run((parts) => listDynamicSegments(parts.catalog, 'tx', CONTAINER, 'part/'))
      .then(
        (listed) => listed.size,
        (error) => error.code,
      );
    expect(size).toBe(fate === 'drop' ? 'unavailable' : 2 * BODY.length);
  },
);

/** Lets a creation reach one replica, which then keeps it to itself. `deaf` and `mute` can be changed afterwards. */
async function halfMake(world: World, name: typeof CONTAINER) {
  const nodes = placementOf(world.topology, name).homes.map((id) => world.device(id).node.name);
  await world.sleep(10_000);
  const cut = { deaf: nodes.slice(1), mute: [] as string[] };
  world.onMessage((m) => {
    const isGossip = m.from.startsWith('node') && m.to.startsWith('node');
    const isMissed = m.has('catalog.merge') && cut.deaf.includes(m.to);
    return isGossip || isMissed || (m.has('catalog.look') && cut.mute.includes(m.to)) ? 'drop' : undefined;
  });
  await expect(
    world.proxy.run(({ catalog }) => catalog.putContainer(world.txn(), name, { metadata: {} })),
  ).rejects.toMatchObject({ code: 'unavailable' });
  cut.mute = nodes.slice(3);
  return { nodes, cut };
}

test('a container whose creation failed does not go missing again once a lookup has seen it', async () => {
  const world = await World.start();
  const name = { ...CONTAINER, container: 'half' };
  const lookUp = () =>
    world.proxy.run(({ catalog }) => catalog.container(world.txn(), name, { fresh: true }));
  const { nodes, cut } = await halfMake(world, name);
  cut.deaf = [];
  const seen = await lookUp();
  cut.mute = nodes.slice(0, 2);
  expect(await lookUp()).toEqual(seen);
});

test('no upload begins in a hidden container that only a minority knows of', async () => {
  const world = await World.start();
  const prepare = () =>
    world.proxy.run(async ({ gateway }) =>
      (await openPartStore(gateway.storeCaller(world.txn()), CONTAINER)).prepare(),
    );
  const { cut } = await halfMake(world, partsContainerOf(CONTAINER));
  await expect(prepare()).rejects.toMatchObject({ code: 'unavailable' });
  cut.deaf = [];
  await prepare();
});
