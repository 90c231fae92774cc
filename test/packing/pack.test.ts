// `apus pack` in the simulator: what it packs, what it leaves, and that nobody can tell.
import { expect, test } from 'vitest';
import { packedFilesOf } from '../../sim/parts/packed-entries.js';
import { SimRandom } from '../../sim/parts/random.js';
import { BODY, names } from '../repair/rig.js';
import { KINDS, makeAdopted, putKinds, startWithFiles, textOf } from './rig.js';

const putTexts = (list: string[]) => async (rig) => {
  for (const name of list) await rig.world.put(name, textOf(name));
};

test('every kind of small file is packed as it was, a large object stays whole, and a repeat finds nothing', async () => {
  const { rig, world, allowPacking, pack, looseFiles, entriesOf, read } = await startWithFiles(
    async (early) => {
      await putKinds(early);
      await early.put('large');
      await early.post('large', { 'x-object-meta-size': 'large' });
      await early.world.put('empty', '');
    },
  );
  const all = [...KINDS, 'empty'];
  const shown = () =>
    Promise.all(
      [...all, 'large'].map(async (name) => [await read(name), await rig.head(name).catch(String)]),
    );
  const [device] = world.primaries('deleted');
  const [tombstone] = world.filesOf(device!, 'deleted');
  const arrivedAt = Math.floor(device!.medium!.files().get(tombstone!)!.modified);
  const entries = entriesOf(all).filter((path) => !path.endsWith('.apus'));
  await allowPacking();
  world.skip(3_600_000);

  expect(await pack(2)).toMatchObject({
    totals: { packed: 36, reminders: 6, large: 6, busy: 0, unreadable: 0 },
    unfinished: [],
  });
  expect(entriesOf(all)).toEqual(entries);
  expect(looseFiles().sort()).toEqual(
    rig
      .files('large')
      .map(({ path }) => path)
      .sort(),
  );
  expect(looseFiles()).toHaveLength(12);
  expect(packedFilesOf(device!.medium!, world.placement('deleted').key)[0]!.row.arrivedAt).toBe(arrivedAt);
  expect(await shown()).toMatchObject([
    [textOf('plain'), {}],
    [textOf('posted'), { headers: { 'x-object-meta-colour': 'red' } }],
    ['not-found', expect.any(String)],
    [textOf('adopted'), {}],
    [textOf('expiring'), {}],
    ['', { size: 0 }],
    [String(BODY), { headers: { 'x-object-meta-size': 'large' } }],
  ]);
  expect((await pack()).totals).toMatchObject({ packed: 0, reminders: 0, large: 6 });
  expect(await rig.repair()).toMatchObject({ mended: 0 });

  world.skip(2 * 86_400_000);
  const { id } = world.primaries('expiring')[0]!;
  const due = await rig.operator.run(({ context }) =>
    context.callDevice(id, 'audit.expired', { device: id, after: '', tidy: false }),
  );
  expect(due.names).toMatchObject([{ object: 'expiring' }]);
});

test('nothing is packed under a policy that has turned packing off, or below the feature level', async () => {
  const off = await startWithFiles(putKinds);
  const files = off.looseFiles();
  expect(await off.pack()).toMatchObject({ totals: { packed: 0, reminders: 0 }, unfinished: [] });
  expect([off.looseFiles(), off.pathsOn(/packs/)]).toEqual([files, []]);

  const early = await startWithFiles(putKinds, { level: 1, packs: undefined });
  const { unfinished } = await early.pack();
  expect(unfinished.filter(({ reason }) => reason.includes('below feature level 2'))).toHaveLength(8);
  expect([await early.purge(), early.pathsOn(/packs/)]).toEqual([[], []]);
});

test('damage is not packed, and an uncommitted archive keeps its object as files', async () => {
  const list = ['rotten', 'adopted', 'pending'];
  const { rig, allowPacking, pack, looseFiles, pathsOn, read } = await startWithFiles(putTexts(list));
  makeAdopted(rig, 'adopted');
  for (const name of ['rotten', 'adopted']) {
    const { device, path } = rig.archives(name)[0]!;
    device.medium!.damage(path, (bytes) => void (bytes[81]! ^= 1));
  }
  rig.undoCommit(rig.archives('pending')[0]!);
  await allowPacking();
  expect((await pack()).totals).toMatchObject({ packed: 15, unreadable: 2, busy: 1 });
  expect(pathsOn(/^quarantined.*\.data$/)).toHaveLength(2);

  await rig.repair();
  expect((await pack()).totals).toMatchObject({ unreadable: 0, busy: 0 });
  expect(looseFiles()).toEqual([]);
  for (const name of list) expect([rig.isWhole(name), await read(name)]).toEqual([true, textOf(name)]);
});

test('a device that is down or takes no writes keeps its files, is named, and holds up no other', async () => {
  const { world, allowPacking, pack, looseFiles } = await startWithFiles(putTexts(names(6)));
  await allowPacking();
  const [down, full, ...others] = world.devices;
  const kept = looseFiles([down!, full!]);
  down!.node.crash();
  const heal = world.onDisk(({ device, op, path }) =>
    device === full!.name && op === 'write' && path.startsWith('packs') ? { fail: 'ENOSPC' } : undefined,
  );
  expect((await pack()).unfinished).toEqual([
    { device: down!.id, reason: expect.any(String) },
    { device: full!.id, reason: expect.stringContaining('no room') },
  ]);
  expect([looseFiles([down!, full!]), looseFiles(others)]).toEqual([kept, []]);

  heal();
  await down!.node.start();
  await world.sleep(3000);
  expect([(await pack()).unfinished, looseFiles()]).toEqual([[], []]);
});

test('it keeps to its rate, reports its progress, and stops when it is interrupted', async () => {
  const { world, allowPacking, pack, looseFiles } = await startWithFiles(putTexts(names(12)), { devices: 6 });
  await allowPacking();
  const controller = new AbortController();
  const onProgress = (_, { packed }) => packed > 0 && controller.abort();
  const first = await pack(2, { signal: controller.signal, onProgress });
  expect(first.unfinished).toHaveLength(6);
  expect(looseFiles()).toHaveLength(72 - first.totals.packed);
  expect(first.totals.packed).toBeLessThanOrEqual(12);

  const [began, shares] = [world.now(), [] as number[]];
  await pack(2, { onProgress: (done) => shares.push(done) });
  expect(world.now() - began).toBeGreaterThanOrEqual(4000);
  expect([shares.toSorted((a, b) => a - b), shares.at(-1), looseFiles()]).toEqual([
    shares,
    expect.closeTo(1),
    [],
  ]);
});

test.each([1, 2, 3, 4])(
  "clients, repair's scans and a second run race it, and never miss an object (seed %i)",
  async (seed) => {
    const list = names(16);
    const { rig, world, allowPacking, pack, looseFiles, read } = await startWithFiles(putTexts(list), {
      seed,
      devices: 6,
      partPower: 1,
    });
    await allowPacking();
    const random = new SimRandom(seed);
    world.onDisk(() => (random.fraction() < 0.3 ? { delayMs: random.fraction() * 20 } : undefined));
    const wanted = new Map(list.map((name) => [name, textOf(name)]));
    let isPacking = true;
    const packing = Promise.all([pack(), pack()]).finally(() => (isPacking = false));
    const clients = list.slice(0, 12).map(async (name, at) => {
      await world.sleep(random.fraction() * 150);
      if (at % 4 === 0) await world.delete(name).then(() => wanted.set(name, 'not-found'));
      if (at % 4 === 1) await world.put(name, 'new').then(() => wanted.set(name, 'new'));
      if (at % 4 === 2) await rig.post(name, { 'x-object-meta-colour': 'red' });
      do expect(await read(name)).toBe(wanted.get(name));
      while (isPacking);
    });
    // Each device holds something of every object throughout, so a scan that leaves one out is wrong.
    const scans = world.devices.map(async ({ id: device }) => {
      do {
        const found = await rig.operator.run(({ context }) =>
          Promise.all(
            [0, 1].map((partition) =>
              context.callDevice(device, 'repair.list', {
                device,
                key: { policy: 0, partition },
                suffixes: null,
              }),
            ),
          ),
        );
        expect(found.flatMap(({ entries }) => entries)).toHaveLength(list.length);
      } while (isPacking);
    });
    await Promise.all([packing, ...clients, ...scans]);
    // A slow device's commit trails the client's answer.
    await world.sleep(1000);

    expect([(await pack()).unfinished, looseFiles()]).toEqual([[], []]);
    for (const [name, text] of wanted) expect(await read(name)).toBe(text);
    for (const name of ['o2', 'o6', 'o10'])
      expect((await rig.head(name)).headers).toEqual({ 'x-object-meta-colour': 'red' });
    // A client's PUT may pass by a device that the delays have made slow, which is for repair to make up.
    const incomplete = (...texts: string[]) =>
      list.filter((name) => !texts.includes(wanted.get(name)!) && !rig.isWhole(name));
    expect(incomplete('not-found', 'new')).toEqual([]);
    await rig.repair();
    expect(incomplete('not-found')).toEqual([]);
  },
);
