import { expect, test } from 'vitest';
import { objectFolder, PROBE_FILE, TEMP_FOLDER } from '#archive';
import { nextVersion } from '#protocol';
import { nextStep, setWeight } from '#ring';
import { auditStore } from '../../services/auditor/index.js';
import { beginMigration } from '../../services/lifecycle/index.js';
import { fullPass } from '../../services/reconstructor/index.js';
import { CONTAINER, nameOf, type SimDevice, World } from '../../sim/index.js';
import { configurationAfter } from '../../sim/layout.js';
import { DEFECTS } from '../../sim/parts/defects.js';
import { SimRandom } from '../../sim/parts/random.js';
import { FileNode } from '../../sim/parts/medium.js';
import { Journal } from '../../sim/run/journal.js';
import { planFor } from '../../sim/run/plan.js';
import { Scenario } from '../../sim/run/scenario.js';
import { seededBytes } from '../support/index.js';

// Each test is the smallest story of a bug that a seed found.

const body = seededBytes(3000);
const draftsOn = (device: SimDevice) => [...device.medium!.files(TEMP_FOLDER).keys()];
const localDeviceOf = ({ id, node }: SimDevice) =>
  node.parts.localDevices.find((localDevice) => localDevice.id === id)!;
const repair = (world: World) => world.proxy.run(({ context }) => fullPass(context, world.tuning.current));

test('a draft that a failing disk would not remove goes once the disk works again', async () => {
  const world = await World.start({ nodes: 2 });
  const [sick] = world.primaries('photo');
  const heal = world.onDisk(({ device, op }) =>
    device === sick!.name && (op === 'sync' || op === 'remove') ? { fail: 'EIO' } : undefined,
  );
  await world.put('photo', body);
  await world.delete('photo');
  await world.sleep(1500);
  expect(draftsOn(sick!)).toHaveLength(2);
  heal();
  await world.sleep(1500);
  expect(draftsOn(sick!)).toEqual([]);
});

test("a label's draft that outlasted a power cut is removed", async () => {
  const world = await World.start({ nodes: 2 });
  const device = world.device('d1');
  device.node.crash();
  const [folder, name] = device.medium!.parentOf(`${TEMP_FOLDER}/apus-device.json`);
  folder.change([name, new FileNode('left over', 0)]);
  await world.startAll();
  expect(draftsOn(device)).toEqual([]);
});

test('a suffix folder that a crash left empty is removed', async () => {
  const world = await World.start({ nodes: 2, repairers: 1 });
  const [device] = world.primaries('photo');
  const folder = objectFolder(world.placement('photo').key);
  const stop = world.onDisk(
    (step) =>
      void (
        step.device === device!.name &&
        step.path === folder &&
        step.op === 'makeFolder' &&
        world.processes.forEach((each) => each.crash())
      ),
  );
  await expect(world.put('photo', body)).rejects.toThrow('died');
  stop();
  const suffix = folder.slice(0, folder.lastIndexOf('/'));
  expect(device!.medium!.find(suffix)).toBeDefined();
  await world.startAll();
  await repair(world);
  expect(device!.medium!.find(suffix)).toBeUndefined();
});

test('the mark of a rotten POST does not stay alone on a handoff', async () => {
  const world = await World.start({ scheme: 'triple', repairers: 1 });
  const [absent] = world.primaries('photo');
  const [handoff] = world.handoffs('photo');
  await world.put('photo', body);
  await world.sleep(20);
  const { medium } = absent!;
  absent!.medium = undefined;
  await world.proxy.run(({ objects }) => objects.post(world.txn(), nameOf('photo'), () => ({ headers: {} })));
  await world.sleep(20);
  handoff!.medium!.damage(world.filesOf(handoff!, 'photo')[0]!, (bytes) => void (bytes[3]! ^= 1));
  await world.proxy.run(({ objects }) => objects.head(world.txn(), nameOf('photo'), { newest: true }));
  expect(handoff!.medium!.files('quarantined').size).toBe(1);
  absent!.medium = medium;
  await repair(world);
  expect(world.filesOf(handoff!, 'photo')).toEqual([]);
});

test('a long call ends soon after its process has died', async () => {
  const world = await World.start({ nodes: 2 });
  const { id, node } = world.device('d1');
  world.onDisk(({ op }) => void (op === 'sql' && node.crash()));
  const began = world.scheduler.now;
  await expect(world.proxy.run(({ catalog }) => catalog.syncDevice(world.txn(), id))).rejects.toMatchObject({
    code: 'unreachable',
  });
  expect(world.scheduler.now - began).toBeLessThan(10_000);
});

test.each(['call', 'reply'])('a long call ends soon after its %s was lost', async (lost) => {
  const world = await World.start({ nodes: 2 });
  await world.sleep(1000);
  const stop = world.onMessage((message) => {
    const isReply = message.to === world.proxy.name && message.entries.some(({ kind }) => kind === 'reply');
    if (lost === 'call' ? !message.has('catalog.sync') : !isReply) return undefined;
    stop();
    return 'drop';
  });
  const began = world.scheduler.now;
  const syncing = world.proxy.run(({ catalog }) => catalog.syncDevice(world.txn(), world.device('d1').id));
  await expect(syncing).rejects.toThrow('it was lost');
  expect(world.scheduler.now - began).toBeLessThan(10_000);
});

test('a long call that is only slow is waited for', async () => {
  const world = await World.start({ nodes: 2 });
  const stop = world.onDisk(({ device, op }) =>
    device === 'd1' && op === 'sql' ? (stop(), { delayMs: 17_000 }) : undefined,
  );
  const began = world.scheduler.now;
  await world.proxy.run(({ catalog }) => catalog.syncDevice(world.txn(), world.device('d1').id));
  expect(world.scheduler.now - began).toBeGreaterThan(17_000);
});

test('a fresh disk and a stale one cannot let a second conditional write win', async () => {
  const world = await World.start({ scheme: 'triple' });
  const [absent, replaced, stale] = world.primaries('lock') as [SimDevice, SimDevice, SimDevice];
  const { etag } = await world.put('lock', 'free');
  const take = (owner: string) =>
    world.put('lock', owner, { condition: (current) => current?.etag === etag });
  await world.sleep(100);
  stale.node.crash();
  for (const { node } of world.handoffs('lock')) node.crash();
  await take('first');
  absent.node.crash();
  replaced.medium = world.newMedium();
  await stale.node.start();
  await world.sleep(2000);
  await expect(take('second')).rejects.toMatchObject({ code: 'unavailable' });
});

/** A triple store whose ring is about to take `lock` from one of its primaries. */
async function beforeDrain() {
  const world = await World.start({ scheme: 'triple', devices: 7 });
  const [left, right, leaving] = world.primaries('lock') as [SimDevice, SimDevice, SimDevice];
  const step = { seed: 1, now: world.now() };
  const drained = configurationAfter(
    world.configuration,
    `drain ${leaving.name}`,
    (files) => setWeight(files, [leaving.id], 0, step).files,
  );
  const { etag } = await world.put('lock', 'free');
  await world.sleep(100);
  const conditional = { condition: (current?: { etag: string }) => current?.etag === etag };
  const sever = (proxy: { name: string }, { node }: SimDevice) =>
    world.onMessage((message) =>
      message.from === proxy.name && message.to === node.name && message.has('upload.footer')
        ? 'drop'
        : undefined,
    );
  return { world, left, right, leaving, drained, step, conditional, sever };
}

test('proxies on two sides of a ring change cannot both win a conditional write', async () => {
  const { world, left, right, drained, conditional, sever } = await beforeDrain();
  const [behind, ahead] = world.proxies as [typeof world.proxy, typeof world.proxy];
  world.configuration = drained;
  const arriving = world.primaries('lock').find((device) => device !== left && device !== right)!;
  for (const process of [ahead, arriving.node]) process.learn(drained.topology);
  await world.sleep(10);
  sever(behind, left);
  sever(ahead, right);
  const outcomes = await Promise.allSettled(
    [behind, ahead].map((via) => world.put('lock', via.name, conditional, via)),
  );
  expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
});

test('a conditional upload that outlasts a ring change does not count a former primary', async () => {
  const { world, left, right, drained, step, conditional, sever } = await beforeDrain();
  const [slow, quick] = world.proxies as [typeof world.proxy, typeof world.proxy];
  const settled = configurationAfter(drained, 'next', (files) => nextStep(files, step).files);
  sever(slow, left);
  sever(quick, right);
  async function* outlasting() {
    for (const process of world.processes) process.learn(settled.topology);
    await world.sleep(10);
    await world.put('lock', 'quick', conditional, quick);
    yield Buffer.from('slow');
  }
  await expect(world.put('lock', '', { ...conditional, body: outlasting() }, slow)).rejects.toMatchObject({
    code: 'precondition-failed',
  });
});

test("conditional writes on two sides of a migration's switch cannot both win", async () => {
  const world = await World.start({ nodes: 2 });
  const conditional = { condition: (current: unknown) => !current };
  async function* straddling() {
    const switched = { policy: 1, migration: { from: 0, to: 1 } };
    await world.proxy.run(({ catalog }) => catalog.setPolicy(world.txn(), CONTAINER, switched));
    await world.sleep(10);
    await world.put('lock', 'quick', conditional, world.proxies[1]);
    yield Buffer.from('slow');
  }
  await expect(world.put('lock', '', { ...conditional, body: straddling() })).rejects.toMatchObject({
    code: 'precondition-failed',
  });
  expect(String(await world.get('lock'))).toBe('quick');
});

test.each(['PUT', 'DELETE'])(
  "a conditional DELETE and a %s on two sides of a migration's switch cannot both win",
  async (kind) => {
    const world = await World.start({ nodes: 2 });
    const [slow, quick] = world.proxies as [typeof world.proxy, typeof world.proxy];
    const { etag } = await world.put('lock', 'free');
    const condition = (current?: { etag: string }) => current?.etag === etag;
    const remove = (via: typeof slow) =>
      via.run(({ objects }) => objects.delete(world.txn(), nameOf('lock'), condition));
    const stopDelaying = world.onMessage((message) =>
      message.from === slow.name && message.has('upload.footer') ? { delayMs: 1000 } : undefined,
    );
    const late = remove(slow).catch((error: unknown) => error);
    await world.sleep(200);
    stopDelaying();
    const switched = { policy: 1, migration: { from: 0, to: 1 } };
    await quick.run(({ catalog }) => catalog.setPolicy(world.txn(), CONTAINER, switched));
    await (kind === 'PUT' ? world.put('lock', 'quick', { condition }, quick) : remove(quick));
    expect(await world.run(late)).toMatchObject({
      code: kind === 'PUT' ? 'precondition-failed' : 'not-found',
    });
  },
);

test('proxies on two sides of a ring change cannot both win a conditional DELETE', async () => {
  const { world, left, right, drained, conditional, sever } = await beforeDrain();
  const [behind, ahead] = world.proxies as [typeof world.proxy, typeof world.proxy];
  world.configuration = drained;
  const arriving = world.primaries('lock').find((device) => device !== left && device !== right)!;
  for (const process of [ahead, arriving.node]) process.learn(drained.topology);
  await world.sleep(10);
  sever(behind, left);
  sever(ahead, right);
  const outcomes = await Promise.allSettled(
    [behind, ahead].map((via) =>
      via.run(({ objects }) => objects.delete(world.txn(), nameOf('lock'), conditional.condition)),
    ),
  );
  expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
});

test('the old policy is rid of an object that had a POST, once it has been migrated', async () => {
  const world = await World.start({ nodes: 2, repairers: 1 });
  await world.put('photo', body);
  await world.proxy.run(async ({ context, gateway, objects }) => {
    await objects.post(world.txn(), nameOf('photo'), () => ({ headers: { colour: 'blue' } }));
    await beginMigration(context, gateway, CONTAINER, 1);
  });
  await world.sleep(20_000);
  world.skip(2000 * world.tuning.current.reclaimSeconds);
  await repair(world);
  expect(world.devices.flatMap((device) => world.filesOf(device, 'photo', 0))).toEqual([]);
  const { headers } = await world.proxy.run(({ objects }) => objects.head(world.txn(), nameOf('photo')));
  expect(headers).toEqual({ colour: 'blue' });
});

test.each([
  { reclaimAgePassed: true, verdicts: [] },
  { reclaimAgePassed: false, verdicts: ['durable'] },
])(
  'a DELETE may be answered without its tombstones only after the reclaim age ($reclaimAgePassed)',
  async ({ reclaimAgePassed, verdicts }) => {
    const world = await World.start({ nodes: 2, repairers: 1 });
    const random = new SimRandom(1);
    const scenario = new Scenario(world, planFor(random, { scheme: '4+2' }), random, new Journal());
    await world.put('photo', body);
    world.onMessage((message) => (message.has('catalog.record') ? { delayMs: 1500 } : undefined));
    const deleting = scenario.workload.delete(scenario.endpoints[1]!, 'photo');
    await world.sleep(200);
    if (reclaimAgePassed) scenario.agedAt = world.scheduler.now;
    world.skip(2000 * world.tuning.current.reclaimSeconds);
    await repair(world);
    expect(scenario.onDisks('photo', 'entries').copies).toEqual([]);
    expect(await world.scheduler.run(deleting)).toMatchObject({ outcome: 'done' });
    expect(scenario.journal.violations.map(({ promise }) => promise)).toEqual(verdicts);
  },
);

test('an audit gives a row the content type of its object, after two POSTs have raced', async () => {
  const world = await World.start({ nodes: 2 });
  await world.put('photo', body);
  world.proxies[1]!.skewMs = 5000;
  await Promise.all(
    world.proxies.map((proxy, at) =>
      proxy.run(({ objects }) =>
        objects.post(world.txn(), nameOf('photo'), () => ({ headers: {}, contentType: ['image/png'][at] })),
      ),
    ),
  );
  const types = () =>
    world.proxy.run(async ({ objects, catalog }) => [
      await objects.head(world.txn(), nameOf('photo')),
      ...(await catalog.listObjects(world.txn(), CONTAINER, { limit: 1 })).entries,
    ]);
  expect(await types()).toMatchObject([{ contentType: 'text/plain' }, { contentType: 'image/png' }]);
  await world.proxy.run(({ context, ...deps }) => auditStore(context, deps));
  expect(await types()).toMatchObject([{ contentType: 'text/plain' }, { contentType: 'text/plain' }]);
});

test.each([
  ['a DELETE', 'freeBytes', undefined],
  ['a DELETE', 'freeInodes', undefined],
  ['a conditional DELETE', 'freeInodes', () => true],
] as const)(
  'POSTs and %s go to handoffs once two disks have neither %s nor a reserve left',
  async (_, what, condition) => {
    const world = await World.start({ nodes: 2 });
    await world.put('photo', body);
    await world.sleep(1500);
    const full = world.primaries('photo').slice(0, 2);
    for (let at = 0; at < 30; at++) {
      // Another program takes whatever is freed.
      for (const { medium } of full) medium![what] = 0;
      await world.sleep(at === 0 ? 1100 : 10);
      await world.proxy.run(({ objects }) =>
        objects.post(world.txn(), nameOf('photo'), () => ({ headers: {} })),
      );
    }
    for (const { medium } of full) medium![what] = 0;
    await world.proxy.run(({ objects }) => objects.delete(world.txn(), nameOf('photo'), condition));
    await expect(world.get('photo')).rejects.toMatchObject({ code: 'not-found' });
  },
);

test('a fresh disk that is unmounted just before it is labelled leaves no label on its mount point', async () => {
  const world = await World.start({ nodes: 2 });
  const device = world.device('d1');
  const mountPoint = Object.assign(world.newMedium(), { mounted: false });
  device.medium = world.newMedium();
  world.onDisk(
    (step) => void (step.device === 'd1' && step.path === TEMP_FOLDER && (device.medium = mountPoint)),
  );
  await world.sleep(3000);
  expect([...mountPoint.files().keys()]).toEqual([]);
  expect(localDeviceOf(device).report()).toMatchObject({
    state: 'down',
    problem: 'nothing is mounted there',
  });
});

test('a disk that comes just as the one before it is called filled is not called so', async () => {
  const world = await World.start({ nodes: 2 });
  const device = world.device('d1');
  const localDevice = localDeviceOf(device);
  device.medium = world.newMedium();
  await world.sleep(1500);
  const next = world.newMedium();
  world.onDisk(
    (step) =>
      void (
        step.device === 'd1' &&
        step.op === 'makeFolder' &&
        step.path === TEMP_FOLDER &&
        (device.medium = next)
      ),
  );
  await world.run(Promise.allSettled([localDevice.setFilled(true, localDevice.generation)]));
  await world.sleep(1500);
  expect([device.medium.serial, localDevice.state]).toEqual([next.serial, 'filling']);
});

test("a label's draft on a disk that was read-only at the start goes once it takes writes", async () => {
  const world = await World.start({ nodes: 2 });
  const device = world.device('d1');
  device.node.crash();
  const [folder, name] = device.medium!.parentOf(`${TEMP_FOLDER}/apus-device.json`);
  folder.change([name, new FileNode('left over', 0)]);
  const { mend } = DEFECTS.EROFS(world, device);
  await world.startAll();
  expect(draftsOn(device)).toHaveLength(1);
  mend();
  await world.sleep(3500);
  expect(draftsOn(device)).toEqual([]);
});

test('a probe that a crash left in the temp folder goes at the next start', async () => {
  const world = await World.start({ nodes: 2 });
  const device = world.device('d1');
  device.node.crash();
  const [folder, name] = device.medium!.parentOf(`${TEMP_FOLDER}/${PROBE_FILE}`);
  folder.change([name, new FileNode('left over', 0)]);
  expect(draftsOn(device)).toHaveLength(1);
  await world.startAll();
  await world.sleep(1500);
  expect(draftsOn(device)).toEqual([]);
});

test('a POST without an object goes at the reclaim age, also while a disk is short of room', async () => {
  const world = await World.start({ nodes: 2, repairers: 1 });
  const [holder, full] = world.primaries('photo');
  await world.proxy.run(({ context }) =>
    context.directory.call(holder!.id, 'object.post', {
      device: holder!.id,
      key: world.placement('photo').key,
      meta: { name: nameOf('photo'), version: nextVersion(context), headers: {}, contentType: null },
    }),
  );
  full!.medium!.freeInodes = 10;
  const files = () => world.devices.flatMap((device) => world.filesOf(device, 'photo'));
  await world.sleep(25_000);
  await repair(world);
  expect(files()).not.toEqual([]);
  world.skip(2000 * world.tuning.current.reclaimSeconds);
  await repair(world);
  expect(files()).toEqual([]);
});
