import { expect, test } from 'vitest';
import { CONTAINER, nameOf, type World } from '../../sim/index.js';
import { auditorOf } from '../../services/auditor/schedule.js';
import { seededBytes } from '../support/index.js';
import { addAuditor, audit, filesOf, flip, listing, quarantined, startWorld, unlisted } from './rig.js';

const BODY = Buffer.from(seededBytes(5000, 1));

async function stored(world: World, name: string, body: Buffer | string = BODY, headers = {}) {
  await world.put(name, body, { headers });
  await world.sleep(50);
  return world.primaries(name);
}

/** The reads of archives, as `device path`. */
function watchReads(world: World) {
  const reads: string[] = [];
  world.onDisk(
    ({ device, op, path }) =>
      void (op === 'read' && path.endsWith('.data') && reads.push(`${device} ${path}`)),
  );
  return reads;
}

test('rotten-source: an audit finds rot in data, parity and trailers, and reports each at once', async () => {
  const world = await startWorld();
  const reported: string[] = [];
  world.proxy.parts.context.peer.listen('archive.quarantined', ({ device }) => reported.push(device));
  const damaged = [];
  for (const [name, slot, at] of [
    ['data', 0, 1400],
    ['parity', 5, 100],
    ['trailer', 2, -30],
  ] as const) {
    const device = (await stored(world, name))[slot]!;
    flip(device, world.filesOf(device, name)[0]!, at);
    damaged.push(device.id);
  }
  expect(await audit(world)).toMatchObject({
    files: 18,
    quarantined: 3,
    unreadable: 0,
    ghosts: 0,
    skipped: [],
  });
  expect(reported.sort()).toEqual(damaged.sort());
  expect(world.devices.flatMap(quarantined)).toHaveLength(3);
  expect(await audit(world)).toMatchObject({ files: 15, quarantined: 0 });
});

test('a damaged tombstone goes on counting as a delete, and a damaged .meta file is quarantined', async () => {
  const world = await startWorld({ scheme: 'triple' });
  const [stale, ...others] = await stored(world, 'gone');
  const { medium } = stale!;
  stale!.medium = undefined;
  await world.delete('gone');
  await world.sleep(50);
  stale!.medium = medium;
  const graves = world.devices.flatMap((device) =>
    world.filesOf(device, 'gone').flatMap((path) => (path.endsWith('.ts') ? [{ device, path }] : [])),
  );
  for (const { device, path } of graves) flip(device, path, 3);
  await stored(world, 'posted');
  await world.proxy.run(({ objects }) =>
    objects.post('tx', nameOf('posted'), () => ({ headers: { a: 'b' } })),
  );
  await world.sleep(50);
  const [holder] = world.primaries('posted');
  flip(
    holder!,
    world.filesOf(holder!, 'posted').find((path) => path.endsWith('.meta'))!,
    3,
  );

  expect((await audit(world)).quarantined).toBe(graves.length + 1);
  world.cutPower();
  await world.startAll();
  for (const device of others) expect(world.filesOf(device, 'gone')).toEqual([graves[0]!.path]);
  await expect(world.get('gone')).rejects.toMatchObject({ code: 'not-found' });
  expect(await listing(world)).toEqual(['posted']);
});

test('eager-cleanup: a passing error costs no file, and a lasting one is quarantined in the end', async () => {
  const world = await startWorld();
  const [passing, lasting, crowded] = await stored(world, 'o');
  const codes = new Map([
    [passing!.name, 'EIO'],
    [lasting!.name, 'EIO'],
    [crowded!.name, 'EMFILE'],
  ]);
  world.onDisk(({ device, op, path }) =>
    op === 'read' && path.endsWith('.data') && codes.has(device) ? { fail: codes.get(device)! } : undefined,
  );
  expect(await audit(world)).toMatchObject({ unreadable: 3, quarantined: 0, ghosts: 0 });
  await addAuditor(world);
  await world.sleep(200_000);
  expect(world.devices.flatMap(quarantined)).toEqual([]);
  codes.delete(passing!.name);
  await world.sleep(200_000);
  expect(world.devices.filter((device) => quarantined(device).length > 0)).toEqual([lasting]);
});

test('a scrub keeps to its rate, takes a new one, and resumes within an archive after a restart', async () => {
  const world = await startWorld({ segmentSize: 65_536 });
  const [device] = await stored(world, 'large', Buffer.from(seededBytes(60 * 65_536, 2)));
  const path = world.filesOf(device!, 'large')[0]!;
  flip(device!, path, -2000);
  let segments = 0;
  world.onDisk(({ device: name, op, path: at }) => {
    if (name === device!.name && at === path) segments += op === 'read' ? 1 : op === 'open' ? -1 : 0;
  });
  const { process, tuning } = await addAuditor(world, { auditBytesPerSecond: 4096 }, { firstPassAfterMs: 0 });
  await world.sleep(100_000);
  expect(segments).toBeGreaterThan(15);
  expect(segments).toBeLessThan(25);

  process.crash();
  tuning.current.auditBytesPerSecond = 0;
  await process.start();
  const before = segments;
  await world.sleep(45_000);
  expect(segments).toBe(before);
  tuning.current.auditBytesPerSecond = 2 ** 20;
  await world.sleep(25_000);
  expect(quarantined(device!)).toHaveLength(1);
  expect(segments).toBeLessThan(60 + 10);
});

test('a scrub goes at a tenth of its rate for a quarter of its period, and then at the whole', async () => {
  const world = await startWorld({ segmentSize: 65_536 });
  const [device] = await stored(world, 'large', Buffer.from(seededBytes(30 * 65_536, 2)));
  flip(device!, world.filesOf(device!, 'large')[0]!, -2000);
  const rates = { auditBytesPerSecond: 16_384, auditScrubHours: 0.1 };
  await addAuditor(world, rates, { firstPassAfterMs: 0, gentleShare: 0.25 });
  await world.sleep(100_000);
  expect(quarantined(device!)).toHaveLength(0);
  await world.sleep(45_000);
  expect(quarantined(device!)).toHaveLength(1);
});

test('a new store is left alone at first; then auditors share the devices, and read each archive once', async () => {
  const world = await startWorld();
  await stored(world, 'o', Buffer.from(seededBytes(40_000, 3)));
  const reads = watchReads(world);
  const opens: string[] = [];
  world.onDisk(({ op, path }) => void (op === 'open' && path.endsWith('.data') && opens.push(path)));
  await addAuditor(world);
  await addAuditor(world);
  await world.sleep(60_000);
  expect(reads.length - opens.length).toBe(0);
  world.skip(3_600_000);
  await world.sleep(90_000);
  expect(reads.length - opens.length).toBe(6 * 40);
});

test('devices are shared evenly', () => {
  const auditors = ['0123456789abcdef', 'fedcba9876543210', '00ff00ff00ff00ff'];
  const owners = Array.from({ length: 300 }, (_, at) => auditorOf(`127.0.0.1:6200/d${at}`, auditors));
  for (const auditor of auditors)
    expect(owners.filter((owner) => owner === auditor).length).toBeGreaterThan(70);
});

test('an expired object is freed and unlisted within seconds, also after a restart and by a POST', async () => {
  const world = await startWorld();
  const inSeconds = (seconds: number) => ({
    'x-delete-at': String(Math.floor(world.now() / 1000) + seconds),
  });
  await stored(world, 'put', BODY, inSeconds(10));
  await stored(world, 'later', BODY, inSeconds(1000));
  await stored(world, 'overwritten', BODY, inSeconds(10));
  await stored(world, 'overwritten');
  await stored(world, 'posted');
  await world.proxy.run(({ objects }) =>
    objects.post('tx', nameOf('posted'), () => ({ headers: inSeconds(10) })),
  );
  for (const node of world.nodes) await node.stop();
  await world.startAll();
  await addAuditor(world);
  await world.sleep(25_000);
  expect(await listing(world)).toEqual(['later', 'overwritten']);
  for (const name of ['put', 'posted'])
    expect(filesOf(world, name).filter((path) => path.endsWith('.data'))).toEqual([]);
  expect(world.devices.flatMap((device) => [...device.medium!.files('expiring').keys()])).toHaveLength(6);
});

test.each(['deleted', 'remade under another policy'])(
  'an expired object is freed if its container is %s',
  async (fate) => {
    const world = await startWorld();
    const headers = { 'x-delete-at': String(Math.floor(world.now() / 1000) + 30) };
    await unlisted(world, () => world.put('o', BODY, { headers }));
    await world.proxy.run(async ({ catalog }) => {
      await catalog.deleteContainer('tx', CONTAINER);
      if (fate !== 'deleted') await catalog.putContainer('tx', CONTAINER, { policy: 1, metadata: {} });
    });
    const archives = () => filesOf(world, 'o').filter((path) => path.endsWith('.data'));
    expect(archives()).toHaveLength(6);
    await addAuditor(world);
    await world.sleep(60_000);
    expect(archives()).toEqual([]);
    expect(world.devices.flatMap((device) => [...device.medium!.files('expiring').keys()])).toEqual([]);
  },
);

test('an expired object that cannot be deleted is tried ever more rarely, and goes in the end', async () => {
  const world = await startWorld({ scheme: 'triple' });
  await stored(world, 'o', BODY, { 'x-delete-at': String(Math.floor(world.now() / 1000) + 5) });
  let tries = 0;
  // Disks that take no writes refuse a DELETE at its first call.
  world.onMessage((m) => void (tries += Number(m.has('object.list') || m.has('object.look'))));
  const stop = world.onDisk(({ op }) => (op === 'create' ? { fail: 'EIO' } : undefined));
  await addAuditor(world, { auditFilesPerSecond: 0 });
  await world.sleep(100_000);
  expect(tries).toBeGreaterThan(0);
  const early = tries;
  await world.sleep(400_000);
  expect(tries - early).toBeLessThan(early);
  stop();
  await world.sleep(650_000);
  expect(await listing(world)).toEqual([]);
});

test('an audit frees an expired object whose reminders a power cut took', async () => {
  const world = await startWorld();
  await stored(world, 'o', BODY, { 'x-delete-at': String(Math.floor(world.now() / 1000) + 10) });
  world.cutPower();
  await world.startAll();
  world.skip(20_000);
  expect((await audit(world)).expired).toBe(1);
  expect(await listing(world)).toEqual([]);
});

test('expiry-in-repair: the one disk that missed the lifting of a deadline deletes nothing', async () => {
  const world = await startWorld({ scheme: 'triple', nodes: 6 });
  const [stale, ...others] = await stored(world, 'o', BODY, {
    'x-delete-at': String(Math.floor(world.now() / 1000) + 10),
  });
  const media = new Map(world.devices.map((device) => [device, device.medium]));
  const stop = world.onDisk(({ device, op }) =>
    op === 'create' && ![others[0]!.name, others[1]!.name].includes(device) ? { fail: 'EIO' } : undefined,
  );
  await world.proxy.run(({ objects }) => objects.post('tx', nameOf('o'), () => ({ headers: {} })));
  await world.sleep(50);
  stop();
  expect(world.filesOf(stale!, 'o')).toHaveLength(1);
  for (const device of others) device.medium = undefined;
  await addAuditor(world);
  await world.sleep(30_000);
  for (const device of others) device.medium = media.get(device);
  await world.sleep(15_000);
  expect(await world.get('o')).toEqual(BODY);
});

test('skewed-clock: an auditor whose clock runs ahead frees nothing early', async () => {
  const world = await startWorld();
  await stored(world, 'o', BODY, { 'x-delete-at': String(Math.floor(world.now() / 1000) + 60) });
  (await addAuditor(world)).process.skewMs = 120_000;
  await world.sleep(30_000);
  expect(await world.get('o')).toEqual(BODY);
});
