import { expect, test } from 'vitest';
import { nextStep, setWeight } from '#ring';
import { BODY, names, Rig, STEP } from './rig.js';

/** An object whose archive 0 lies on a handoff, with its primary back in place. */
async function withStray(rig: Rig, object = 'o') {
  const home = rig.world.primaries(object)[0]!;
  const putBack = rig.pull(home);
  await rig.put(object);
  putBack();
  const handoff = rig
    .archives(object)
    .find(({ device }) => !rig.world.primaries(object).includes(device))!.device;
  return { home, handoff };
}

test.each(['4+2', '4+2x2', 'triple'] as const)(
  'a handoff moves its archive home, and keeps no folder (%s)',
  async (scheme) => {
    const rig = await Rig.start({ scheme });
    const { handoff } = await withStray(rig);
    await rig.repair();
    expect(rig.isWhole('o')).toBe(true);
    const top = [...handoff.medium!.root.entries].filter(([name]) => name.startsWith('objects'));
    expect(new Set(top.map(([, folder]) => 'entries' in folder && folder.entries.size))).toEqual(
      new Set([0]),
    );
  },
);

test('a handoff keeps its archive when the copy at home turns out rotten, or is not synced', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  const { home, handoff } = await withStray(rig);
  const good = rig.bytesOn(handoff, 'o');
  const stop = world.onDisk(({ device, op, path }) =>
    device === home.name &&
    op === 'syncFolder' &&
    world.filesOf(home, 'o')[0]?.endsWith('#d.data') &&
    path.startsWith('objects')
      ? { fail: 'EIO' }
      : undefined,
  );
  await rig.repair();
  expect([rig.bytesOn(home, 'o'), rig.bytesOn(handoff, 'o')]).toEqual([good, good]);

  home.medium!.damage(world.filesOf(home, 'o')[0]!, (bytes) => void (bytes[500]! ^= 1));
  stop();
  await rig.repair();
  expect([rig.bytesOn(home, 'o'), rig.bytesOn(handoff, 'o')]).toEqual([good, []]);
  expect(home.medium!.files('quarantined').size).toBe(1);
});

test('crossed-rings: actors with different rings lose nothing, and finish the move once they agree', async () => {
  const rig = await Rig.start({ reconstructors: 2 });
  const { world } = rig;
  const objects = names(8);
  await rig.put(objects);
  await rig.startRepair();
  const drained = world.primaries('o0')[0]!;
  const { files } = setWeight(world.configuration.files, [drained.id], 0, STEP);
  const behind = [drained.node, rig.reconstructors[0]];
  await rig.publish(
    files,
    world.processes.filter((process) => !behind.includes(process)),
  );
  const onDrained = () => objects.filter((object) => world.filesOf(drained, object).length > 0);
  const before = onDrained();

  await rig.repair();
  await world.sleep(20_000);
  expect(onDrained()).toEqual(before);
  for (const object of objects) expect(new Set(rig.archives(object).map(({ index }) => index)).size).toBe(6);
  expect((await rig.health()).home).toBe(false);

  for (const process of behind) process!.learn(world.topology);
  await rig.until(() => objects.every((object) => rig.isWhole(object)));
});

test('crossed-rings: a removal that was decided under the old ring is refused under the new one', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  const { home, handoff } = await withStray(rig);
  const removals = rig.watch('repair.remove');
  world.onMessage((message) => (message.has('repair.remove') ? { delayMs: 5000 } : undefined));
  await rig.startRepair();
  await rig.until(() => removals.length > 0);
  rig.stopRepair();
  await rig.publish(setWeight(world.configuration.files, [home.id], 0, STEP).files);
  await world.sleep(6000);
  expect(world.filesOf(handoff, 'o')).toHaveLength(1);
});

test('a drained disk gives its archives away by moving them, and is then safe to pull', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  const objects = names(8);
  await rig.put(objects);
  const drained = world.primaries('o0')[0]!;
  const held = objects.filter((object) => world.primaries(object).includes(drained));
  const own = async () => (await rig.health()).devices.find(({ id }) => id === drained.id)!;
  await rig.publish(setWeight(world.configuration.files, [drained.id], 0, STEP).files);
  expect(await own()).toMatchObject({ misplaced: held.length, safeToPull: false });

  const [reads, opens] = [rig.watch('archive.read'), rig.watch('upload.open')];
  await rig.startRepair();
  for (let step = 0; !(await own()).safeToPull; step++) {
    expect(step).toBeLessThan(8);
    await rig.until(async () => (await rig.health()).home, 120);
    await rig.publish(nextStep(world.configuration.files, STEP).files);
  }
  expect(objects.filter((object) => !rig.isWhole(object))).toEqual([]);
  expect(drained.medium!.files('objects').size).toBe(0);
  expect(reads).toHaveLength(3 * opens.length);

  await rig.publish(setWeight(world.configuration.files, [drained.id], 1e-6, STEP).files);
  await rig.until(async () => (await rig.health()).home, 120);
  expect((await own()).safeToPull).toBe(false);
});

test('revert-before-commit: a handoff keeps its pending archive until the commit of its PUT has come', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  const [home] = world.primaries('o');
  const [handoff] = world.handoffs('o');
  const putBack = rig.pull(home);
  world.onMessage((message) =>
    message.has('upload.commit') && message.from === world.proxy.name
      ? { delayMs: message.to === handoff!.node.name ? 12_000 : 5000 }
      : undefined,
  );
  const putting = world.put('o', BODY);
  await rig.until(() => rig.archives('o').length === 6);
  putBack();
  await rig.repair();
  expect(rig.archives('o').map(({ durable }) => durable)).toEqual(Array(6).fill(false));

  await putting;
  await rig.repair();
  expect(rig.archives('o').find(({ device }) => device === handoff)).toMatchObject({ durable: false });
  await rig.until(() => rig.isWhole('o'), 60);
  expect(await world.get('o')).toEqual(BODY);
});

test('handoff-ping-pong: while its primary refuses, an archive waits where it is, and is then moved, not rebuilt', async () => {
  const rig = await Rig.start({ tuning: { handoffDelaySeconds: 0 } });
  const { world } = rig;
  const { home, handoff } = await withStray(rig);
  const relent = world.onDisk(({ device, op }) =>
    device === home.name && op === 'create' ? { fail: 'EMFILE' } : undefined,
  );
  const [opens, reads] = [rig.watch('upload.open'), rig.watch('archive.read')];
  await rig.repair();
  await world.sleep(10_000);
  expect(world.filesOf(handoff, 'o')).toHaveLength(1);
  relent();
  await rig.until(() => rig.isWhole('o'), 60);
  expect(new Set(opens.map(({ body }) => body.device))).toEqual(new Set([home.id]));
  expect(new Set(reads.map(({ body }) => body.device))).toEqual(new Set([handoff.id]));
});

test('duplication-never-syncs: twins in different ring slots agree, and nothing is listed or moved', async () => {
  const rig = await Rig.start({ scheme: '4+2x2' });
  await rig.put(names(4));
  const calls = ['upload.open', 'repair.list', 'partition.suspect'].map((name) => rig.watch(name));
  const digests = rig.watch('partition.digests');
  await rig.repair();
  await rig.repair();
  await rig.world.sleep(12_000);
  expect(calls.flat()).toEqual([]);
  expect(digests.length).toBeGreaterThan(0);
  expect((await rig.health()).margins).toEqual([{ policy: 0, margin: 5, objects: 4 }]);
});

test('a rebuild stays in its region while that has enough archives, and else copies the twins', async () => {
  const rig = await Rig.start({ scheme: '4+2x2' });
  const { world } = rig;
  await rig.put('o');
  const regionOf = (id: unknown) => world.topology.device(String(id))!.region;
  const second = world.primaries('o').filter(({ id }) => regionOf(id) === 2);
  const crossed = async () =>
    (await rig.activity()).reduce((sum, { crossRegionBytes }) => sum + crossRegionBytes, 0);
  const reads = rig.watch('archive.read');
  rig.replace(...second.slice(0, 2));
  await rig.startRepair();
  await rig.until(() => rig.isWhole('o'));
  expect(new Set(reads.map(({ from, body }) => `${from} ${regionOf(body.device)}`))).toEqual(
    new Set(['reconstructor2 2']),
  );
  expect(await crossed()).toBe(0);

  reads.length = 0;
  rig.replace(...second.slice(0, 3));
  await rig.until(() => rig.isWhole('o'));
  expect(new Set(reads.map(({ body }) => `${regionOf(body.device)} #${body.index}`))).toEqual(
    new Set(['1 #0', '1 #1', '1 #2']),
  );
  expect(await crossed()).toBeGreaterThan(BODY.length / 2);
});

test('a mark of a quarantined archive does not stay on a handoff', async () => {
  const rig = await Rig.start();
  const { handoff } = await withStray(rig);
  handoff.medium!.damage(rig.world.filesOf(handoff, 'o')[0]!, (bytes) => void (bytes[500]! ^= 1));
  await rig.repair();
  expect([rig.isWhole('o'), rig.holders('o', 'lost')]).toEqual([true, []]);
  expect(handoff.medium!.files('quarantined').size).toBe(1);
});
