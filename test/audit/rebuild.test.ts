import { expect, test } from 'vitest';
import { partsContainerOf, pendingSearches, placementOf } from '#catalog';
import { CONTAINER, type SimDevice, type World, type WorldSettings } from '../../sim/index.js';
import { Rig } from '../repair/rig.js';
import { addAuditor, audit, listing, startWorld } from './rig.js';

const NAMES = ['a', 'b', 'c', 'd'];
const UNAVAILABLE = { code: 'unavailable' };
const COPIES = { ...CONTAINER, container: 'copies' };

function wipe(devices: SimDevice[], files = ['catalog']) {
  for (const { medium } of devices) {
    for (const [folder, name] of files.map((file) => medium!.parentOf(file))) folder.entries.delete(name);
  }
}

const homesOf = (world: World, key = CONTAINER) =>
  placementOf(world.topology, key).homes.map((id) => world.device(id));
const pending = (world: World) => world.proxy.run(({ context }) => pendingSearches(context, 'tx'));
const codeOf = (work: Promise<unknown>) =>
  work.then(
    () => 'ok',
    (error) => error.code,
  );
const record = (world: World, key = CONTAINER) =>
  world.proxy.run(({ catalog }) => catalog.container('tx', key, { fresh: true }));
const putIn = (world: World, key: typeof CONTAINER, object: string) =>
  world.proxy.run(({ objects }) =>
    objects.put('tx', { ...key, object }, { body: [Buffer.from('x')], contentType: 'a/b' }),
  );
const account = (world: World) =>
  world.proxy.run(({ catalog }) => catalog.listContainers('tx', CONTAINER.account, { limit: 9 }));

async function start(settings: WorldSettings = {}) {
  const world = await startWorld({ nodes: 8, ...settings });
  for (const name of [...NAMES, 'deleted']) await world.put(name, name);
  await world.delete('deleted');
  await world.sleep(6000);
  return world;
}

/** At no moment is an object missing or the listing short, and in the end all is back. */
async function expectRecovery(world: World, names = NAMES) {
  for (let second = 0; second < 90; second++) {
    const gets = await Promise.all(names.map((name) => codeOf(world.get(name))));
    expect(gets.filter((code) => code !== 'ok' && code !== 'unavailable')).toEqual([]);
    const listed = await listing(world).catch((error) => void expect(error).toMatchObject(UNAVAILABLE));
    if (listed) expect(listed).toEqual(names);
    if (listed && gets.every((code) => code === 'ok')) return;
    await world.sleep(1000);
  }
  throw new Error('the container did not come back');
}

test.each<[string, (world: World) => void]>([
  ['every database is removed', (world) => wipe(world.devices)],
  ['every database and marker is removed', (world) => wipe(world.devices, ['catalog', 'apus-catalog'])],
  ["the container's replicas are removed", (world) => wipe(homesOf(world))],
  ['only their database files are removed', (world) => wipe(homesOf(world), ['catalog/catalog.db'])],
  [
    "the container's replicas are corrupt",
    (world) =>
      homesOf(world).forEach(({ medium }) => medium!.damage('catalog/catalog.db', () => Buffer.from('rot'))),
  ],
])('when %s, clients get 503 and can hide nothing, until it is rebuilt unasked', async (_, lose) => {
  const world = await start({ onLog: (line) => expect(line).toContain('the catalog is corrupt') });
  lose(world);
  await world.sleep(15_000);
  const attempts = await world.proxy.run(({ catalog }) =>
    Promise.all([
      codeOf(catalog.putContainer('tx', CONTAINER, { policy: 1, metadata: {} })),
      codeOf(catalog.deleteContainer('tx', CONTAINER)),
      codeOf(catalog.allContainers('tx').next()),
    ]),
  );
  expect([...attempts, await codeOf(world.get('a')), await codeOf(listing(world))]).toEqual(
    Array(5).fill('unavailable'),
  );
  const device = homesOf(world)[0]!.id;
  expect(
    (await world.proxy.run(({ catalog }) => catalog.deviceStatus('tx', device))).rebuilding,
  ).toBeGreaterThan(0);
  expect((await pending(world)).rebuilding).toContain(device);

  await addAuditor(world);
  await expectRecovery(world);
  expect((await account(world)).entries).toMatchObject([{ name: 'box', objects: 4 }]);
  await world.sleep(5000);
  expect(await pending(world)).toEqual({ rebuilding: [], searching: [], heldUpBy: [] });
});

test('objects outlive the replacement of every disk that had their listing', async () => {
  const world = await startWorld({ devices: 16 });
  const homes = homesOf(world);
  const names = Array.from({ length: 20 }, (_, at) => `o${at + 10}`).filter(
    (name) => world.primaries(name).filter((device) => homes.includes(device)).length <= 2,
  );
  expect(names.length).toBeGreaterThan(2);
  for (const name of names) await world.put(name, name);
  await world.sleep(6000);
  for (const device of homes) device.medium = world.newMedium();
  await world.sleep(15_000);
  await expect(world.get(names[0]!)).rejects.toMatchObject(UNAVAILABLE);
  await addAuditor(world);
  await expectRecovery(world, names);
});

test('disks that hold no object do not pass for a new store when their markers are gone', async () => {
  const world = await startWorld({ scheme: 'triple', devices: 9 });
  await world.put('a', 'x');
  world.cutPower();
  wipe(world.devices, ['catalog', 'apus-catalog']);
  await world.startAll();
  for (const { id: device } of world.devices) {
    const { unfilled } = await world.proxy.run(({ catalog }) => catalog.deviceStatus('tx', device));
    expect(unfilled).toBeGreaterThan(0);
  }
  await addAuditor(world);
  await expectRecovery(world, ['a']);
});

test('a store whose disks are all fresh starts without an auditor', async () => {
  const world = await startWorld();
  // A write that is still under way would land on a fresh disk, and the store would not be empty.
  await world.sleep(6000);
  for (const device of world.devices) device.medium = world.newMedium();
  await world.sleep(15_000);
  const created = await world.proxy.run(({ catalog }) =>
    catalog.putContainer('tx', CONTAINER, { metadata: {} }),
  );
  expect(created).toEqual({ created: true });
  expect(await listing(world)).toEqual([]);
});

test.each(['a migration', 'that the container was made again'])(
  'the copies that are left have missed rows and %s',
  async (missed) => {
    const world = await startWorld({ nodes: 8 });
    if (missed !== 'a migration')
      await world.proxy.run(({ catalog }) => catalog.deleteContainer('tx', CONTAINER));
    await world.sleep(6000);
    const homes = homesOf(world);
    const deaf = homes.slice(3).map(({ name }) => name);
    const stop = world.onDisk(({ device, op }) =>
      op === 'sql' && deaf.includes(device) ? { fail: 'EIO' } : undefined,
    );
    await world.proxy.run<unknown>(({ catalog }) =>
      missed === 'a migration'
        ? catalog.setPolicy('tx', CONTAINER, { policy: 1, migration: null })
        : catalog.putContainer('tx', CONTAINER, { policy: 1, metadata: {} }),
    );
    for (const name of NAMES) await world.put(name, name);
    await world.sleep(6000);
    wipe(homes.slice(0, 3));
    stop();
    await world.sleep(8000);
    await addAuditor(world);
    await expectRecovery(world);
  },
);

test('with two copies left, objects are read and written meanwhile, and settings are kept', async () => {
  const world = await start();
  const metadata = { 'x-container-read': '.r:*' };
  await world.proxy.run(({ catalog }) => catalog.updateContainer('tx', CONTAINER, metadata));
  await world.sleep(6000);
  wipe(homesOf(world).slice(0, 3));
  await world.sleep(15_000);
  expect(String(await world.get('a'))).toBe('a');
  await world.put('e', 'e');
  await world.delete('a');
  await addAuditor(world);
  await expectRecovery(world, ['b', 'c', 'd', 'e']);
  expect((await record(world)).metadata).toEqual(metadata);
});

test('other policies, migrations and hidden containers come back, and ACLs do not', async () => {
  const world = await start();
  const parts = partsContainerOf(COPIES);
  for (const key of [COPIES, parts]) {
    await world.proxy.run(({ catalog }) =>
      catalog.putContainer('tx', key, { policy: 1, metadata: { 'x-container-read': '.r:*' } }),
    );
    await putIn(world, key, 'o');
  }
  await world.proxy.run(({ catalog }) =>
    catalog.setPolicy('tx', CONTAINER, { policy: 1, migration: { from: 0, to: 1 } }),
  );
  await world.put('e', 'e');
  await world.sleep(6000);
  wipe(world.devices);
  expect(await audit(world)).toMatchObject({ skipped: [], undecided: 0, lost: 0, strays: 0 });
  await expectRecovery(world, [...NAMES, 'e']);
  for (const key of [COPIES, parts]) {
    expect(await listing(world, key)).toEqual(['o']);
    const { policy, metadata } = await record(world, key);
    expect([policy, Object.keys(metadata)]).toEqual([1, ['x-container-sysmeta-restored']]);
  }
  expect((await account(world)).entries).toMatchObject([{ name: 'box' }, { name: 'copies', policy: 1 }]);
});

test('an empty container comes back if its account still lists it', async () => {
  const world = await start();
  const kept = homesOf(world, { ...CONTAINER, container: '' });
  const key = Array.from({ length: 20 }, (_, at) => ({ ...CONTAINER, container: `empty${at}` })).find((one) =>
    homesOf(world, one).some((home) => !kept.includes(home)),
  )!;
  await world.proxy.run(({ catalog }) => catalog.putContainer('tx', key, { policy: 1, metadata: {} }));
  await world.sleep(6000);
  wipe(homesOf(world, key));
  await audit(world);
  expect((await record(world, key)).policy).toBe(1);
});

test('a rebuild that is cut short by a crash, or by another loss, is done again', async () => {
  const world = await start();
  wipe(world.devices);
  await world.sleep(15_000);
  const mishaps = [() => world.cutPower(), () => wipe(world.devices)];
  world.onMessage((m) => void (m.has('catalog.rebuilt') && mishaps.shift()?.()));
  await addAuditor(world);
  await world.sleep(10_000);
  await world.startAll();
  await expectRecovery(world);
  expect(mishaps).toEqual([]);
});

test('a rebuild does without one device, but waits while two could hold an object between them', async () => {
  const world = await start();
  wipe(world.devices);
  const down = homesOf(world).slice(0, 2);
  const { medium } = down[0]!;
  for (const device of down) device.medium = undefined;
  await addAuditor(world);
  await world.sleep(40_000);
  await expect(listing(world)).rejects.toMatchObject(UNAVAILABLE);
  expect((await pending(world)).heldUpBy.sort()).toEqual(down.map(({ id }) => id).sort());
  down[0]!.medium = medium;
  await expectRecovery(world);
});

test('a copy that survived the loss, and knows of an old reclaim, purges no rebuilt row', async () => {
  const world = await startWorld({ nodes: 8 });
  const homes = homesOf(world);
  for (const name of ['a', 'b', 'deleted']) await world.put(name, name);
  await world.delete('deleted');
  await world.sleep(6000);
  world.skip(8 * 86_400_000);
  for (const { id } of homes) await world.proxy.run(({ catalog }) => catalog.syncDevice('tx', id));
  await world.sleep(3000);
  const survivor = homes[4]!;
  const { medium } = survivor;
  survivor.medium = undefined;
  wipe(homes.slice(0, 4));
  await world.sleep(15_000);
  await addAuditor(world);
  await world.sleep(30_000);

  // It fails again as soon as it is asked for its rows.
  survivor.medium = medium;
  world.onMessage((message) => {
    if (message.to === survivor.node.name && message.has('catalog.rows')) survivor.medium = undefined;
    return undefined;
  });
  for (let second = 0; second < 60; second++) {
    expect(await listing(world)).toEqual(['a', 'b']);
    await world.sleep(1000);
  }
});

test('a rebuild lists nothing that only a late disk holds', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  await rig.put(['o', 'other']);
  const putBack = await rig.deleteBehindTheBackOf(world.primaries('o')[0]!);
  putBack();
  await world.sleep(3000);
  wipe(world.devices);
  await world.sleep(15_000);
  await addAuditor(world);
  await world.sleep(20_000);
  expect(await listing(world)).toEqual(['other']);
});
