import { expect, test } from 'vitest';
import { DELETE_AT } from '#objects';
import { Scan } from '#repair';
import { beginMigration, finishMigration } from '../../services/lifecycle/index.js';
import { CONTAINER } from '../../sim/index.js';
import { addAuditor, audit, flip, listing } from '../audit/rig.js';
import { BODY, Rig } from './rig.js';

// A device that cannot know must not be taken at its word.

const NOT_FOUND = { code: 'not-found' };

async function afterReclaim() {
  const rig = await Rig.start({ scheme: 'triple' });
  const { world } = rig;
  const late = world.primaries('o')[0]!;
  await rig.put('o');
  return { rig, world, late, putBack: await rig.deleteBehindTheBackOf(late) };
}

test('late-disk: a migration does not carry a deleted object into the new policy', async () => {
  const { world, putBack } = await afterReclaim();
  putBack();
  await world.proxy.run(async ({ context, gateway }) => {
    await beginMigration(context, gateway, CONTAINER, 0);
    await finishMigration(context, gateway, CONTAINER);
  });
  await expect(world.get('o')).rejects.toMatchObject(NOT_FOUND);
  expect(await listing(world)).toEqual([]);
});

test('late-disk: it is fenced although its process hears no other', async () => {
  const { world, late, putBack } = await afterReclaim();
  late.node.crash();
  putBack();
  world.onMessage((m) => (m.to === late.node.name && m.has('member.alive') ? 'drop' : undefined));
  await late.node.start();
  await world.sleep(10);
  await expect(world.get('o')).rejects.toMatchObject(NOT_FOUND);
});

test('late-disk: one that is put back in the middle of a job is not taken for the disk before it', async () => {
  const { rig, world, late, putBack } = await afterReclaim();
  const { key, primaries } = world.placement('o');
  const answers = await rig.operator.run(async ({ context }) => {
    const scan = new Scan(context, rig.tuning.current);
    await scan.askAll(primaries, 'repair.digest', { key, recheck: [] });
    putBack();
    await late.node.parts.localDevices[0]!.probe();
    return scan.askAll(primaries, 'repair.list', { key, suffixes: null });
  });
  expect([...answers.keys()]).toEqual(primaries.slice(1));
});

test('a device whose .meta file went to quarantine does not testify that a deadline still stands', async () => {
  const rig = await Rig.start({ scheme: 'triple' });
  const { world } = rig;
  const [rotten, absent, stale] = world.primaries('o');
  await world.put('o', BODY, { headers: { [DELETE_AT]: String(Math.floor(world.now() / 1000) + 3600) } });
  await world.sleep(20);
  const putBack = rig.pull(stale, ...world.handoffs('o'));
  await rig.post('o', {});
  putBack();
  const path = world.filesOf(rotten!, 'o').find((file) => file.endsWith('.meta'))!;
  flip(rotten!, path, 3);
  const bringBack = rig.pull(absent);
  world.skip(7_200_000);
  await audit(world);
  expect(rig.holders('o', 'ts')).toEqual([]);
  bringBack();
  await rig.repair();
  expect(await world.get('o')).toEqual(BODY);
  expect(rig.holders('o', 'meta')).toEqual(rig.homes('o'));
  expect(rig.files('o')).toHaveLength(6);
});

test('false-all-clear: an object whose every disk was replaced is named as lost, unasked', async () => {
  const rig = await Rig.start({ scheme: 'triple' });
  await addAuditor(rig.world);
  await rig.put('o');
  await rig.world.sleep(5000);
  rig.replace(...rig.world.primaries('o'));
  await rig.startRepair();
  await rig.until(async () => (await rig.health()).state === 'unreadable');
  expect(await rig.health()).toMatchObject({
    summary: 'Damaged: 1 object is lost.',
    lost: { count: 1, names: [expect.stringMatching(/\/o$/)] },
  });
});

test('an archive whose index has no home is not dropped while the object needs it', async () => {
  const rig = await Rig.start();
  await rig.put('o');
  for (const file of rig.archives('o').slice(0, 3)) rig.move(file, `${file.version}#1${file.index}#d.data`);
  await rig.repair();
  expect(rig.archives('o')).toHaveLength(6);
});

test('two regions that both fail do not pass a job to and fro', async () => {
  const rig = await Rig.start({ scheme: '4+2x2' });
  const { world } = rig;
  await rig.put('o');
  const sick = [1, 2].map((region) =>
    world.primaries('o').find(({ id }) => world.topology.device(id)!.region === region)!,
  );
  rig.replace(...sick);
  world.onDisk(({ device, op, path }) =>
    op === 'makeFolder' && path.startsWith('objects') && sick.some(({ name }) => name === device)
      ? { fail: 'EIO' }
      : undefined,
  );
  const jobs = rig.listen('repair.finished');
  await rig.startRepair();
  await world.sleep(5000);
  expect(jobs.length).toBeGreaterThan(0);
  expect(jobs.length).toBeLessThan(30);
});
