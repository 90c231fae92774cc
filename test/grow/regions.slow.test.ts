import { expect, test } from 'vitest';
import { addDevices, addRegion, schemeOf, setWeight } from '#ring';
import { isRebalancing } from '../../services/reconstructor/index.js';
import type { SimDevice } from '../../sim/index.js';
import { BODY, EC, Rig, STEP } from './rig.js';

const SMALL = BODY.subarray(0, 500);
const names = Array.from({ length: 16 }, (_, at) => `o${at}`);
const twoRegions = (workers: number[] = []) => Rig.start({ scheme: '4+2x2', nodes: 2 }, workers);
const regionOf = (rig: Rig, { id }: SimDevice) => rig.world.topology.device(id)!.region;
const homesIn = (rig: Rig, region: number, object = 'o') =>
  rig.world.primaries(object).filter((home) => regionOf(rig, home) === region);
const archiveBytes = (rig: Rig) =>
  [1024, 1024, BODY.length - 2048].reduce(
    (sum, size) => sum + rig.world.placement('o').coding.fragmentSize(size),
    0,
  );
const newDevice = (number: number, region: number) => ({
  name: `n${number}`,
  region,
  zone: 50 + region,
  ip: `10.0.9.${region}`,
  port: 6200,
  weight: 100,
});

test('a write sends one set of fragments abroad, and a healthy read takes none from there', async () => {
  const rig = await twoRegions();
  const { world } = rig;
  await world.put('o', BODY);
  await world.sleep(100);
  expect(rig.crossed).toEqual({ read: 0, written: 6 * archiveBytes(rig) });
  await world.put('small', SMALL);
  await world.sleep(100);
  for (const proxy of world.proxies)
    expect([await world.get('o', proxy), await world.get('small', proxy)]).toEqual([BODY, SMALL]);
  expect(rig.crossed.read).toBe(0);
});

test('a read takes from abroad only the indexes that its region cannot give, and no index twice', async () => {
  const rig = await twoRegions();
  const { world } = rig;
  await world.put('o', BODY);
  await world.sleep(100);
  const fetched: string[] = [];
  world.onMessage(({ entries }) => {
    for (const { name, body } of entries) {
      const { segment, index } = body as { segment?: number; index?: number };
      if (name === 'archive.read' && segment !== undefined) fetched.push(`${segment} ${index}`);
    }
    return undefined;
  });
  for (const [lost, abroad] of [
    [0, 0],
    [2, 0],
    [3, 1],
    [6, 4],
  ] as const) {
    for (const home of homesIn(rig, 1).slice(0, lost)) home.medium = undefined;
    await world.sleep(3000);
    fetched.length = rig.crossed.read = 0;
    expect(await world.get('o')).toEqual(BODY);
    expect([lost, rig.crossed.read, fetched.length, new Set(fetched).size]).toEqual([
      lost,
      abroad * archiveBytes(rig),
      12,
      12,
    ]);
  }
});

test('a rebuild that its region can supply sends nothing across, and one that it cannot copies the twins', async () => {
  const rig = await twoRegions([1, 2]);
  const { world } = rig;
  await world.put('o', BODY);
  await world.sleep(100);
  for (const [region, lost, twins] of [
    [1, 2, 0],
    [2, 2, 0],
    [2, 3, 3],
  ] as const) {
    rig.crossed = { read: 0, written: 0 };
    for (const home of homesIn(rig, region).slice(0, lost)) home.medium = world.newMedium();
    await rig.until(() => rig.isHome('o', EC));
    await world.sleep(5000);
    expect(rig.crossed).toEqual({ read: twins * archiveBytes(rig), written: 0 });
  }
});

test('with a region lost, reads, writes and deletes go on, and it catches up when it returns', async () => {
  const rig = await twoRegions([1, 2]);
  const { world } = rig;
  const [, survivor] = world.proxies;
  for (const name of ['kept', 'replaced', 'deleted']) await world.put(name, BODY);
  await world.sleep(100);
  const lost = world.processes.filter(({ region }) => region === 1);
  world.cutPower(lost);

  expect(await world.get('kept', survivor)).toEqual(BODY);
  await world.put('replaced', SMALL, {}, survivor);
  await world.put('new', BODY, {}, survivor);
  await world.delete('deleted', survivor);
  const expectAll = async (via = world.proxy) => {
    expect(await Promise.all(['kept', 'replaced', 'new'].map((name) => world.get(name, via)))).toEqual([
      BODY,
      SMALL,
      BODY,
    ]);
    await expect(world.get('deleted', via)).rejects.toMatchObject({ code: 'not-found' });
  };
  await expectAll(survivor);

  await world.startAll();
  await rig.until(async () => rig.isHome('new', EC) && rig.holders('deleted', EC).length === 0);
  await world.sleep(5000);
  expect((await rig.rows()).map(({ name }) => name)).toEqual(['kept', 'new', 'replaced']);
  world.cutPower(world.processes.filter((process) => !lost.includes(process)));
  await expectAll();
});

test('4+2x2 grows to 4+2x3 while serving, and the new region then serves alone', async () => {
  const rig = await twoRegions([1, 2, 3]);
  const { world } = rig;
  for (const name of names) await world.put(name, name.repeat(900));
  await world.sleep(100);
  const before = names.map((name) => rig.holders(name, EC));
  const devices = Array.from({ length: 7 }, (_, at) => newDevice(at, 3));
  await world.addNode(devices, false).start();
  rig.publish(addRegion(world.configuration.files, devices, STEP).files);

  let turn = 0;
  await rig.until(async () => {
    const name = names[turn++ % names.length]!;
    expect(String(await world.get(name, world.proxies[turn % 2]))).toBe(name.repeat(900));
    await world.put('busy', `turn ${turn}`);
    expect(String(await world.get('busy', world.proxies[1]))).toBe(`turn ${turn}`);
    return !isRebalancing(world.topology);
  });
  expect(schemeOf(world.topology.defaultPolicy)).toBe('4+2x3');
  expect(names.map((name) => rig.holders(name, EC).filter((device) => regionOf(rig, device) < 3))).toEqual(
    before,
  );
  expect(names.map((name) => rig.holders(name, EC).length)).toEqual(names.map(() => 18));
  world.cutPower(world.nodes.slice(0, 2));
  await world.sleep(6000);
  for (const name of names) expect(String(await world.get(name))).toBe(name.repeat(900));
});

test('while actors disagree about the ring, each proxy reads what the other wrote, and no step is taken', async () => {
  const rig = await Rig.start({ nodes: 4 }, [1, 1]);
  const { world } = rig;
  const [ahead, behind] = world.proxies;
  for (const name of names) await world.put(name, 'first');
  const devices = [newDevice(1, 1), newDevice(2, 1)];
  await world.addNode(devices, false).start();
  const laggards = [behind!, world.nodes[0]!];
  rig.publish(
    addDevices(world.configuration.files, devices, STEP).files,
    world.processes.filter((one) => !laggards.includes(one as never)),
  );
  const { version } = world.topology;

  const exchange = async (round: string) => {
    for (const [at, name] of names.entries()) {
      const [writer, reader] = at % 2 ? [ahead, behind] : [behind, ahead];
      await world.put(name, round, {}, writer);
      expect(String(await world.get(name, reader))).toBe(round);
      if (at % 3 > 0) continue;
      await world.delete(name, reader);
      await expect(world.get(name, writer)).rejects.toMatchObject({ code: 'not-found' });
    }
    await world.sleep(20_000);
    expect(world.topology.version).toBe(version);
  };
  await exchange('a disk and a proxy are behind');
  world.nodes[0]!.learn(world.topology);
  await exchange('only a proxy is behind');

  behind!.learn(world.topology);
  await rig.until(() => !isRebalancing(world.topology));
  const live = names.filter((_, at) => at % 3 > 0);
  expect(names.filter((name) => rig.holders(name, EC).length > 0)).toEqual(live);
  expect(live.filter((name) => !rig.isHome(name, EC))).toEqual([]);
});

test('a drain of two disks takes several steps, and goes on after every reconstructor was killed', async () => {
  const rig = await Rig.start({ nodes: 1 }, [1, 1]);
  const { world } = rig;
  for (const name of names) await world.put(name, BODY);
  const leaving = world.devices.slice(0, 2);
  rig.publish(
    setWeight(
      world.configuration.files,
      leaving.map(({ id }) => id),
      0,
      STEP,
    ).files,
  );
  const { version } = world.topology;
  await rig.until(() => world.topology.version > version);
  for (const worker of rig.workers) worker.crash();
  await world.sleep(10_000);
  expect(isRebalancing(world.topology)).toBe(true);

  await world.startAll();
  await rig.until(() => !isRebalancing(world.topology));
  expect(
    names.filter(
      (name) => !rig.isHome(name, EC) || rig.holders(name, EC).some((one) => leaving.includes(one)),
    ),
  ).toEqual([]);
});
