import { expect, test } from 'vitest';
import { partitionFolder, encodeRecord, sumDigests } from '#archive';
import { SCHEMES, type Scheme } from '../../sim/index.js';
import { addAuditor } from '../audit/rig.js';
import { seededBytes } from '../support/index.js';
import { BODY, names, PAST_RECLAIM_MS, Rig } from './rig.js';

test.each(Object.keys(SCHEMES) as Scheme[])(
  'replaced disks of a %s store get their very bytes back, unasked, from three racing reconstructors',
  async (scheme) => {
    const rig = await Rig.start({ scheme, reconstructors: 3 });
    const { world } = rig;
    const objects = names(4);
    for (const [at, size] of [3000, 0, 1, 1024].entries()) await rig.put(objects[at]!, seededBytes(size));
    const lost = world.primaries('o0').slice(0, world.placement('o0').coding.tolerance);
    const contents = () => lost.map((device) => objects.map((object) => rig.bytesOn(device, object)));
    const before = contents();
    await rig.startRepair();
    // Four disks take all replicas of some listings with them, which an auditor rebuilds.
    await addAuditor(world);
    rig.replace(...lost);
    await rig.until(async () => (await rig.health()).state === 'healthy', lost.length > 2 ? 60 : 10);
    expect(contents()).toEqual(before);
    expect(objects.filter((object) => !rig.isWhole(object))).toEqual([]);
    expect(rig.errors).toEqual([]);
  },
);

test('one read of four archives rebuilds both that are missing', async () => {
  const rig = await Rig.start();
  await rig.put('o');
  rig.replace(...rig.world.primaries('o').slice(1, 3));
  const reads = rig.watch('archive.read');
  await rig.startRepair();
  await rig.until(() => rig.isWhole('o'));
  expect(reads).toHaveLength(4 * 3);
});

test('rotten-source: a bad parity is skipped, and both it and the lost archive are rebuilt', async () => {
  const rig = await Rig.start();
  await rig.put('o');
  const primaries = rig.world.primaries('o');
  const before = primaries.map((device) => rig.bytesOn(device, 'o'));
  const parity = rig.archives('o').find(({ index }) => index === 4)!;
  parity.device.medium!.damage(parity.path, (bytes) => void (bytes[500]! ^= 1));
  rig.replace(primaries[0]);
  await rig.repair();
  expect(primaries.map((device) => rig.bytesOn(device, 'o'))).toEqual(before);
  expect(parity.device.medium!.files('quarantined').size).toBe(1);
});

test('short-rebuild: a stream that is cut or changed on its way leaves no archive, and the next one is whole', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  await rig.put('o');
  const target = world.primaries('o')[2]!;
  const before = rig.bytesOn(target, 'o');
  rig.replace(target);

  const stopCutting = world.onMessage((message) => {
    if (
      message.entries.some(
        ({ name, body }) => name === 'upload.data' && (body as { segment: number }).segment === 2,
      )
    ) {
      rig.stopRepair();
      return 'drop';
    }
  });
  await rig.startRepair();
  await rig.until(() => !rig.reconstructors[0]!.alive);
  stopCutting();
  expect(rig.bytesOn(target, 'o')).toEqual([]);

  const stopChanging = world.onMessage(
    (message) => void (message.has('upload.data') && (message.data[message.data.length - 1]! ^= 1)),
  );
  expect((await rig.repair()).settled).toBe(false);
  expect(rig.bytesOn(target, 'o')).toEqual([]);
  stopChanging();
  await rig.repair();
  expect(rig.bytesOn(target, 'o')).toEqual(before);
});

test('wrong-version-rebuild: an uncommitted newer version is neither rebuilt nor lets the committed one go', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  await rig.put('o');
  const target = world.primaries('o')[0]!;
  const before = rig.bytesOn(target, 'o');
  const stop = world.onMessage((message) => (message.has('upload.commit') ? 'drop' : undefined));
  await expect(world.put('o', seededBytes(3000, 2))).rejects.toMatchObject({ code: 'in-doubt' });
  stop();
  rig.replace(target);
  await world.sleep(61_000);
  await rig.repair();
  expect(rig.bytesOn(target, 'o')).toEqual(before);
  expect(rig.archives('o').filter(({ durable }) => !durable)).toHaveLength(5);
  expect(await world.get('o')).toEqual(BODY);
});

test.each(['4+2', 'triple'] as const)('one commit revives its siblings (%s)', async (scheme) => {
  const rig = await Rig.start({ scheme });
  await rig.put('o');
  for (const file of rig.archives('o').slice(1)) rig.undoCommit(file);
  const uploads = rig.watch('upload.open');
  await rig.repair();
  expect([rig.isWhole('o'), uploads]).toEqual([true, []]);
});

test('post-splits-set: metadata on three disks hinders no rebuild, and reaches all six', async () => {
  const rig = await Rig.start();
  await rig.put('o');
  await rig.post('o', { 'x-object-meta-colour': 'blue' });
  const primaries = rig.world.primaries('o');
  for (const file of rig.files('o'))
    if (file.kind === 'meta' && primaries.indexOf(file.device) < 3) rig.move(file);
  rig.replace(primaries[5]);
  expect(await rig.world.get('o')).toEqual(BODY);
  await rig.repair();
  expect([rig.isWhole('o'), rig.holders('o', 'meta')]).toEqual([true, rig.homes('o')]);
  rig.pull(...primaries.slice(3, 5));
  expect((await rig.head('o')).headers).toEqual({ 'x-object-meta-colour': 'blue' });
});

test('expiry-in-repair: a disk that missed the lifting of a deadline gets it, and expired data is rebuilt too', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  const headers = { 'x-delete-at': String(Math.floor(world.now() / 1000) + 600) };
  for (const object of ['lifted', 'expired']) await world.put(object, BODY, { headers });
  const putBack = rig.pull(world.primaries('lifted')[0]);
  await rig.post('lifted', {});
  putBack();
  rig.move(rig.archives('expired')[0]!);
  world.skip(3_600_000);
  await rig.repair();
  expect(await world.get('lifted')).toEqual(BODY);
  expect(rig.holders('lifted', 'meta')).toEqual(rig.homes('lifted'));
  expect([rig.isWhole('expired'), rig.holders('lifted', 'ts'), rig.holders('expired', 'ts')]).toEqual([
    true,
    [],
    [],
  ]);
});

test('false-all-clear: health stays degraded and the disk unfilled while a rebuild is stuck and the queue is empty', async () => {
  const rig = await Rig.start({ devices: 6 });
  const { world } = rig;
  const objects = names(6);
  await rig.put(objects);
  const disk = world.devices[0]!;
  const stuck = world.placement('o3').key.hash;
  const heal = world.onDisk(({ device, op, to }) =>
    device === disk.name && op === 'rename' && to?.includes(stuck) ? { fail: 'EIO' } : undefined,
  );
  rig.replace(disk);
  await rig.repair();
  world.network.wipeStreams();
  const health = await rig.health();
  expect(health).toMatchObject({ state: 'degraded', degraded: 1, home: false, repair: { left: 1 } });
  expect(health.repair.lastFailure).toContain('EIO');
  expect(health.devices.find(({ id }) => id === disk.id)).toMatchObject({ state: 'filling', lacking: 1 });
  expect(await world.get('o3')).toEqual(BODY);

  heal();
  await rig.until(async () => (await rig.health()).state === 'healthy');
  expect(rig.isWhole('o3')).toBe(true);
});

test('a fresh disk is not called filled while too few of its partners answer', async () => {
  const rig = await Rig.start({ devices: 6 });
  const [fresh, ...others] = rig.world.devices;
  rig.replace(fresh);
  const putBack = rig.pull(...others.slice(0, 3));
  const state = async () => (await rig.health()).devices.find(({ id }) => id === fresh!.id)!.state;
  await rig.repair();
  expect(await state()).toBe('filling');
  putBack();
  await rig.until(async () => (await state()) === 'up');
});

test('a store whose every disk is fresh becomes healthy unasked', async () => {
  const rig = await Rig.start();
  rig.replace(...rig.world.devices);
  await rig.startRepair();
  await rig.until(async () => (await rig.health()).devices.every(({ state }) => state === 'up'), 5);
});

test('stale-summary: hashes that are garbled, missing or behind hide nothing and delete nothing', async () => {
  const rig = await Rig.start({ devices: 6, nodes: 1, partPower: 1 });
  const { world } = rig;
  // Enough for partitions to be compared suffix by suffix.
  const objects = names(2000)
    .filter((object) => world.placement(object).key.partition === 0)
    .slice(0, 270);
  await rig.put(objects.slice(1), BODY.subarray(0, 10));
  await rig.repair();
  const path = `${partitionFolder(world.placement(objects[0]!).key)}/hashes.apus`;
  const [garbled, missing, behind, edited] = world.devices;
  const old = behind!.medium!.files().get(path)!.bytes;
  await rig.put(objects[0]!, BODY.subarray(0, 10));
  await rig.repair();

  rig.stopRepair();
  await world.nodes[0]!.stop();
  garbled!.medium!.damage(path, (bytes) => void bytes.fill(7, 20, 40));
  rig.move({ device: missing!, path });
  behind!.medium!.damage(path, () => old);
  await world.nodes[0]!.start();
  await world.sleep(10);
  const putBack = rig.pull(edited);
  await expect(world.put(objects[1]!, 'new')).resolves.toBeDefined();
  putBack();
  const lists = rig.watch('repair.list');
  await rig.startRepair();
  await rig.until(() => rig.isWhole(objects[1]!));
  expect(new Set(lists.map(({ body }) => String(body.suffixes)))).toEqual(
    new Set([world.placement(objects[1]!).key.hash.slice(-3)]),
  );

  rig.move(rig.archives(objects[2]!)[0]!);
  expect((await rig.health(60_000)).degraded).toBe(1);
  await rig.repair();
  expect(objects.filter((object) => !rig.isWhole(object))).toEqual([]);
});

test('stale-summary: a sound summary that says "empty" costs no file', async () => {
  const rig = await Rig.start({ nodes: 1 });
  const { world } = rig;
  await rig.put('o');
  await rig.repair();
  rig.stopRepair();
  await world.nodes[0]!.stop();
  const { key } = world.placement('o');
  // On all but one, whose archive then seems to have no siblings.
  for (const { medium } of world.primaries('o').slice(1)) {
    medium!.damage(`${partitionFolder(key)}/hashes.apus`, () => Buffer.from(encodeRecord({ suffixes: [] })));
    const pages = [[[key.policy, key.partition, sumDigests([])]]];
    medium!.damage('apus-digests', () => Buffer.from(encodeRecord({ pages })));
  }
  const identities = () => rig.files('o').map(({ device, path }) => device.medium!.find(path)!.identity);
  const before = identities();
  world.skip(PAST_RECLAIM_MS);
  await world.nodes[0]!.start();
  await rig.startRepair();
  await world.sleep(15_000);
  await rig.repair();
  expect([identities(), (await rig.health()).state]).toEqual([before, 'healthy']);
});

test('stale-summary: what was cached before a crash is not believed, and after an orderly stop nothing is read', async () => {
  const rig = await Rig.start({ nodes: 1 });
  const { world } = rig;
  const node = world.nodes[0]!;
  await rig.put(names(3));
  await node.stop();
  await node.start();
  await world.sleep(10);
  const listed: string[] = [];
  world.onDisk(({ op, path }) => void (op === 'list' && path.startsWith('objects/') && listed.push(path)));
  expect(await rig.health()).toMatchObject({ state: 'healthy', objects: 3 });
  expect(listed).toEqual([]);

  node.crash();
  rig.move(rig.archives('o1')[0]!);
  await node.start();
  await world.sleep(10);
  expect(await rig.health()).toMatchObject({ state: 'degraded', degraded: 1 });
});

test('ring neighbours notice a missed write whose report was lost', async () => {
  const rig = await Rig.start({ devices: 6 });
  const { world } = rig;
  await rig.startRepair();
  await world.sleep(3000);
  const unlucky = world.primaries('o')[3]!;
  const stop = world.onMessage((message) =>
    message.has('object.damaged') || (message.has('upload.open') && message.to === unlucky.node.name)
      ? 'drop'
      : undefined,
  );
  await rig.put('o');
  await world.sleep(6000);
  stop();
  const suspects = rig.listen('partition.suspect');
  expect(rig.isWhole('o')).toBe(false);
  await rig.until(() => rig.isWhole('o'));
  expect(suspects[0]).toMatchObject({ device: unlucky.id });
});

test('the slow sweep finds a file that went behind the back of a running store', async () => {
  const rig = await Rig.start({ nodes: 1, tuning: { sweepSeconds: 40 } });
  await rig.put('o');
  await rig.startRepair();
  await rig.world.sleep(15_000);
  rig.move(rig.archives('o')[0]!);
  await rig.world.sleep(15_000);
  expect(rig.isWhole('o')).toBe(false);
  await rig.until(() => rig.isWhole('o'));
});

test('a degraded read starts the repair, and the margin is announced lost and restored', async () => {
  const rig = await Rig.start();
  await rig.put('o');
  await rig.startRepair();
  await rig.world.sleep(3000);
  const [lost, restored] = [rig.listen('margin.lost'), rig.listen('margin.restored')];
  rig.move(rig.archives('o').find(({ index }) => index === 0)!);
  expect(await rig.world.get('o')).toEqual(BODY);
  await rig.until(() => restored.length > 0, 3);
  const { partition } = rig.world.placement('o').key;
  expect([lost, restored]).toEqual([1, 2].map((margin) => [{ policy: 0, partition, margin, objects: 1 }]));
  expect(rig.isWhole('o')).toBe(true);
});

test('the lowest margin is repaired first', async () => {
  const rig = await Rig.start({ partPower: 5, tuning: { repairObjects: 1 } });
  const { world } = rig;
  const objects = names(16);
  await rig.put(objects);
  const lost = world.devices.slice(0, 2);
  const losses = new Map(
    objects.map((object) => [
      world.placement(object).key.hash,
      lost.filter((device) => world.primaries(object).includes(device)).length,
    ]),
  );
  rig.replace(...lost);
  const opens = rig.watch('upload.open');
  await rig.startRepair();
  await rig.until(() => objects.every((object) => rig.isWhole(object)));
  const order = opens.map(({ body }) => losses.get((body.key as { hash: string }).hash)!);
  expect(new Set(order)).toEqual(new Set([1, 2]));
  expect(order).toEqual(order.toSorted((a, b) => b - a));
});

test('the rate limit holds, status tells the time to go, and a new limit is heeded at once', async () => {
  const rig = await Rig.start({
    devices: 6,
    tuning: { repairMibPerSecond: 1000 / 2 ** 20, repairObjects: 1 },
  });
  const objects = names(20);
  await rig.put(objects);
  rig.replace(rig.world.devices[0]);
  await rig.startRepair();
  await rig.world.sleep(9000);
  const { repair } = await rig.health();
  expect(repair.left).toBeGreaterThan(8);
  expect(repair.bytesPerSecond).toBeGreaterThan(800);
  expect(repair.bytesPerSecond).toBeLessThan(1200);
  expect(repair.secondsToGo! / repair.left).toBeCloseTo(1, 0);
  rig.tuning.current = { ...rig.tuning.current, repairMibPerSecond: 0 };
  await rig.until(() => objects.every((object) => rig.isWhole(object)), 1);
});

test('writes under way cause no repair and no false alarm, and an idle store only beats', async () => {
  const rig = await Rig.start({ nodes: 4 });
  const { world } = rig;
  await rig.startRepair();
  await world.sleep(3000);
  const slow = world.devices[0]!;
  world.onDisk(({ device, op }) => (device === slow.name && op === 'sync' ? { delayMs: 30 } : undefined));
  const jobs = rig.listen('repair.finished');
  let writing = true;
  const writers = [0, 1, 2].map(async (writer) => {
    for (let count = 0; writing; count++) {
      await world.put(`w${writer}-${count}`, 'body');
      if (count % 4 === 0)
        await expect(world.delete(`no-${writer}-${count}`)).rejects.toMatchObject({ code: 'not-found' });
    }
  });
  const states = new Set();
  for (let look = 0; look < 8; look++) states.add((await rig.health()).state);
  writing = false;
  await world.run(Promise.all(writers));
  await world.sleep(15_000);
  expect([[...states], jobs]).toEqual([['healthy'], []]);

  const heard = new Set<string>();
  world.onMessage(({ entries }) => void entries.forEach(({ name }) => heard.add(name)));
  await world.sleep(30_000);
  expect([...heard].filter((name) => /^(repair|partition|margin)/.test(name))).toEqual([]);
});

test('repair goes on when the job queue refuses or loses every job', async () => {
  const rig = await Rig.start();
  await rig.put('o');
  const { bus } = rig.operator.parts.context;
  for (const offer of [() => Promise.resolve(), () => Promise.reject(new Error('no stream'))]) {
    await rig.startRepair();
    await rig.world.sleep(2000);
    bus.offer = offer;
    rig.move(rig.archives('o')[0]!);
    await rig.repair();
    expect(rig.isWhole('o')).toBe(true);
  }
});

test('busy clients leave repair only a part of its width', async () => {
  const widest = async (busy: boolean) => {
    const rig = await Rig.start({
      devices: 6,
      nodes: 1,
      tuning: { repairObjects: 8, repairBusyPercent: 25 },
    });
    const { world } = rig;
    const objects = names(16);
    await rig.put(objects, BODY.subarray(0, 10));
    await world.sleep(3000);
    const open = new Set<string>();
    let most = 0;
    world.onMessage(({ from, to, entries }) => {
      for (const { kind, name, id } of entries) {
        if (name === 'repair.errand') most = Math.max(most, open.add(`${from} ${id}`).size);
        if (kind === 'reply') open.delete(`${to} ${id}`);
      }
    });
    const pass = async () => {
      if (busy)
        await world.run(Promise.all(names(3).map((name) => world.get(`no-${name}`).catch(() => undefined))));
      await world.sleep(100);
    };
    for (let turn = 0; turn < 10; turn++) await pass();
    rig.replace(world.devices[0]);
    await rig.startRepair();
    while (!objects.every((object) => rig.isWhole(object))) await pass();
    return most;
  };
  expect(await widest(false)).toBeGreaterThan(2);
  expect(await widest(true)).toBe(2);
});
