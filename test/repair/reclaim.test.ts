import { expect, test } from 'vitest';
import { deletedRow } from '#objects';
import { fullPass } from '../../services/reconstructor/index.js';
import { CONTAINER, nameOf } from '../../sim/index.js';
import { BODY, PAST_RECLAIM_MS, Rig } from './rig.js';

const NOT_FOUND = { code: 'not-found' };

test.each(['2+4', '4+2x2'] as const)(
  'tombstone-outvoted: one tombstone beats enough archives to decode (%s)',
  async (scheme) => {
    const rig = await Rig.start({ scheme });
    const { world } = rig;
    await rig.put('o');
    const putBack = rig.pull(
      ...(scheme === '2+4'
        ? world.primaries('o').slice(0, 2)
        : world.devices.filter(({ id }) => world.topology.device(id)!.region === 1)),
    );
    await world.delete('o');
    await world.sleep(20);
    putBack();
    await expect(world.get('o')).rejects.toMatchObject(NOT_FOUND);
    for (const file of rig
      .files('o')
      .filter(({ kind }) => kind === 'ts')
      .slice(1))
      rig.move(file);
    await rig.repair();
    expect([rig.archives('o'), rig.holders('o', 'ts')]).toEqual([[], rig.homes('o')]);
  },
);

test('tombstone-outvoted: a GET that sees k older archives and one tombstone is 404', async () => {
  const rig = await Rig.start({ scheme: '2+4' });
  const { world } = rig;
  await rig.put('o');
  const inSight = world.primaries('o').slice(0, 3);
  const putBack = rig.pull(...inSight.slice(0, 2));
  await world.delete('o');
  await world.sleep(20);
  putBack();
  await world.sleep(1500);
  expect(rig.archives('o')).toHaveLength(2);
  const isInSight = (to: string) => inSight.some(({ node }) => node.name === to);
  world.onMessage((message) => (message.has('object.look') && !isInSight(message.to) ? 'drop' : undefined));
  await expect(world.get('o')).rejects.toMatchObject(NOT_FOUND);
});

test.each(['4+2', 'triple'] as const)(
  'late-disk: a tombstone outlives the reclaim age while any disk is away (%s)',
  async (scheme) => {
    const rig = await Rig.start({ scheme });
    const { world } = rig;
    await rig.put('o');
    const putBack = rig.pull(world.primaries('o')[0]);
    await world.delete('o');
    world.skip(PAST_RECLAIM_MS);
    await rig.repair();
    expect(rig.holders('o', 'ts')).toHaveLength(rig.homes('o').length);
    putBack();
    await expect(world.get('o')).rejects.toMatchObject(NOT_FOUND);
    await rig.repair();
    await rig.repair();
    expect(rig.files('o')).toEqual([]);
  },
);

test.each(['4+2', '2+4', 'triple'] as const)(
  'late-disk: a disk that was replaced, and returns when the tombstone is gone, is fenced and cleaned (%s)',
  async (scheme) => {
    const rig = await Rig.start({ scheme, devices: 6 });
    const { world } = rig;
    const late = world.primaries('o').slice(0, scheme === 'triple' ? 1 : 2);
    const kept = ['a', 'b', 'c', 'd', 'e', 'f'].find((object) => world.primaries(object).includes(late[0]!))!;
    await rig.put(['o', kept]);
    const putBack = await rig.deleteBehindTheBackOf(...late);
    putBack();
    await expect(world.get('o')).rejects.toMatchObject(NOT_FOUND);
    expect(await world.get(kept)).toEqual(BODY);
    expect((await rig.health()).devices.filter(({ state }) => state === 'late')).toHaveLength(late.length);
    await rig.repair();
    expect([rig.files('o'), rig.isWhole(kept)]).toEqual([[], true]);
    expect(late.map((device) => device.medium!.files('quarantined').size)).toEqual(late.map(() => 1));
    expect((await rig.health()).state).toBe('healthy');
  },
);

test('a store that was switched off for longer than the reclaim age has no late disk', async () => {
  const rig = await Rig.start({ scheme: 'triple' });
  const { world } = rig;
  await rig.put(['kept', 'gone']);
  await world.delete('gone');
  await world.sleep(20);
  world.skip(PAST_RECLAIM_MS);
  await rig.repair();
  world.cutPower();
  world.skip(PAST_RECLAIM_MS);
  await world.startAll();
  expect(await world.get('kept')).toEqual(BODY);
  expect((await rig.health()).state).toBe('healthy');
});

test('a young tombstone stays, and an old one goes together with later metadata', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  await rig.put('o');
  await rig.post('o', { 'x-object-meta-a': 'b' });
  await world.proxy.run(({ objects }) => objects.delete(world.txn(), nameOf('o'), () => true));
  await rig.repair();
  expect([rig.holders('o', 'ts'), rig.holders('o', 'meta')]).toEqual([rig.homes('o'), rig.homes('o')]);
  world.skip(PAST_RECLAIM_MS);
  await rig.repair();
  expect(world.devices.flatMap(({ medium }) => [...medium!.files('objects').keys()])).toEqual([]);
});

test('handoff-tombstone: a handoff keeps its tombstone until every primary has it', async () => {
  const rig = await Rig.start({ scheme: '2+4' });
  const { world } = rig;
  await rig.put('o');
  const [first, second] = world.primaries('o');
  const putBack = [rig.pull(first), rig.pull(second)];
  await world.delete('o');
  await world.sleep(20);
  const handoffs = () => rig.holders('o', 'ts').filter((name) => !rig.homes('o').includes(name));
  putBack[0]!();
  await rig.repair();
  expect([handoffs().length, rig.archives('o')]).toEqual([2, []]);
  putBack[1]!();
  await rig.repair();
  expect([rig.holders('o', 'ts'), rig.archives('o')]).toEqual([rig.homes('o'), []]);
});

test('reclaim-before-commit: a pending archive ages from its arrival, whatever its version says', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  world.skip(2 * PAST_RECLAIM_MS);
  world.proxy.skewMs = -PAST_RECLAIM_MS;
  const stop = world.onMessage((message) => (message.has('upload.commit') ? 'drop' : undefined));
  await expect(world.put('o', BODY)).rejects.toMatchObject({ code: 'in-doubt' });
  stop();
  await world.sleep(61_000);
  await rig.repair();
  expect(rig.archives('o')).toHaveLength(6);

  world.skip(PAST_RECLAIM_MS);
  const putBack = rig.pull(world.handoffs('o')[0]);
  await rig.repair();
  expect(rig.archives('o')).toHaveLength(6);
  putBack();
  await rig.repair();
  expect(rig.files('o')).toEqual([]);
});

test('reclaim-before-commit: a commit that follows the clean-up still finds its archives', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  world.skip(2 * PAST_RECLAIM_MS);
  world.proxy.skewMs = -PAST_RECLAIM_MS;
  world.onMessage((message) => (message.has('upload.commit') ? { delayMs: 3000 } : undefined));
  const put = world.proxy.parts.objects.put('tx', nameOf('o'), { body: [BODY], contentType: 'a/b' });
  await world.sleep(100);
  await rig.startRepair();
  const looks = rig.watch('repair.look');
  const cleaning = fullPass(rig.operator.parts.context, rig.tuning.current);
  await world.sleep(2000);
  expect(looks).not.toEqual([]);
  expect(rig.archives('o').map(({ durable }) => durable)).toEqual(Array(6).fill(false));
  await world.run(Promise.all([put, cleaning]));
  await world.sleep(20);
  expect([rig.isWhole('o'), await world.get('o')]).toEqual([true, BODY]);
});

test('lonely-fragment: it goes to quarantine only when it is old and every device denies its siblings', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  await rig.put('o');
  const [lonely, silent, ...others] = rig.archives('o');
  for (const file of others) rig.move(file);
  const putBack = rig.pull(silent!.device);
  world.skip(PAST_RECLAIM_MS);
  await rig.repair();
  expect(rig.archives('o')).toEqual([lonely]);
  putBack();
  rig.move(silent!);
  await rig.repair();
  expect([rig.files('o'), lonely!.device.medium!.files('quarantined').size]).toEqual([[], 1]);
  expect(await rig.health()).toMatchObject({ state: 'unreadable', lost: { names: ['AUTH_test/box/o'] } });
});

test('lonely-fragment: one whose object is listed as deleted is no loss', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  await rig.put('o');
  const [lonely, ...others] = rig.archives('o');
  for (const file of others) rig.move(file);
  const row = deletedRow(nameOf('o'), lonely!.version);
  await world.proxy.run(({ catalog }) => catalog.mergeRows('tx', CONTAINER, [row]));
  world.skip(PAST_RECLAIM_MS);
  await rig.repair();
  expect([rig.files('o'), (await rig.health()).state]).toEqual([[], 'healthy']);
});

test('lonely-fragment: an object that is beyond repair is named, kept, and not tried for ever', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  await rig.put('o');
  rig.replace(...world.primaries('o').slice(0, 3));
  world.skip(PAST_RECLAIM_MS);
  await rig.repair();
  await world.sleep(25_000);
  const jobs = rig.listen('repair.finished');
  const censuses = rig.watch('repair.digests');
  await world.sleep(30_000);
  expect([jobs, censuses]).toEqual([[], []]);

  const health = await rig.health();
  expect(health).toMatchObject({ state: 'unreadable', unreadableObjects: [{ name: 'AUTH_test/box/o' }] });
  expect(health.devices.map(({ state }) => state)).toEqual(Array(8).fill('up'));
  expect(rig.archives('o')).toHaveLength(3);
  await expect(world.get('o')).rejects.toMatchObject({ code: 'unavailable' });
});

test.each(['upload.open', 'upload.footer'])(
  'a copy that stalls at %s does not outlive a delete and its reclaim',
  async (call) => {
    const rig = await Rig.start({ scheme: 'triple', reconstructors: 2 });
    const { world } = rig;
    await rig.put('o', BODY.subarray(0, 10));
    world.skip(PAST_RECLAIM_MS);
    rig.move(rig.archives('o')[0]!);
    await rig.health(1000);
    const calls = rig.watch(call);
    const stop = world.onMessage((message) => (message.has(call) ? { delayMs: 4000 } : undefined));
    await rig.reconstructors[0]!.start();
    await rig.until(() => calls.length > 0);
    stop();
    await world.delete('o');
    await world.sleep(20);
    world.skip(PAST_RECLAIM_MS);
    // The second reconstructor must get the job, and the first then go on where it was.
    const deaf = world.onMessage((message) =>
      message.to === 'reconstructor1' && message.subject.startsWith('apus.notice.repair')
        ? 'drop'
        : undefined,
    );
    await rig.repair();
    deaf();
    await world.sleep(5000);
    expect(rig.archives('o')).toEqual([]);
  },
);
