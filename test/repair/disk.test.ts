import { expect, test } from 'vitest';
import { objectFolder, partitionFolder, suffixFolder } from '#archive';
import { FileNode } from '../../sim/parts/medium.js';
import { BODY, PAST_RECLAIM_MS, Rig } from './rig.js';

test.each(['4+2', '4+2x2', 'triple'] as const)(
  'unmounted-disk: nothing is written to the mount points, and after the delay separate handoffs stand in (%s)',
  async (scheme) => {
    const rig = await Rig.start({
      scheme,
      devices: scheme === '4+2x2' ? 16 : 8,
      tuning: { handoffDelaySeconds: 10 },
    });
    const { world } = rig;
    await rig.put('o');
    const gone = world.primaries('o').slice(0, 2);
    const putBack = rig.pull(...gone);
    rig.replace(...gone);
    for (const { medium } of gone) medium!.mounted = false;
    const count = world.primaries('o').length;
    await rig.repair();
    expect(rig.archives('o')).toHaveLength(count - 2);

    await rig.until(() => rig.archives('o').length === count, 15);
    await rig.repair();
    const archives = rig.archives('o');
    expect([archives.length, new Set(archives.map(({ device }) => device)).size]).toEqual([count, count]);
    expect(gone.map(({ medium }) => medium!.root.entries.size)).toEqual([0, 0]);
    expect(await rig.health()).toMatchObject({ state: 'degraded', degraded: 0 });

    putBack();
    await rig.until(() => rig.isWhole('o'));
  },
);

test('full-disk: a PUT goes to a handoff, repair leaves the reserve alone, and DELETE still works', async () => {
  const rig = await Rig.start();
  const { world } = rig;
  const full = world.primaries('o')[0]!;
  full.medium!.freeBytes = 2 ** 20;
  await world.sleep(1500);
  await rig.put(['o']);
  await rig.repair();
  expect([world.filesOf(full, 'o'), rig.archives('o').length]).toEqual([[], 6]);
  expect((await rig.health()).summary).toBe('Degraded: 1 device is full.');

  await world.delete('o');
  await rig.repair();
  expect([rig.holders('o', 'ts'), rig.archives('o')]).toEqual([rig.homes('o'), []]);
});

test('eager-cleanup: leftovers of a crash and odd files cost no archive and stop no repair', async () => {
  const rig = await Rig.start({ nodes: 1 });
  const { world } = rig;
  await rig.put('o');
  const { key } = world.placement('o');
  world.nodes[0]!.crash();
  const [first, ...others] = world.primaries('o');
  const odd = [
    `${objectFolder(key)}/notes.txt`,
    `${suffixFolder(key)}/${'0'.repeat(29)}${key.hash.slice(-3)}`,
    `${partitionFolder(key)}/000`,
    'objects/99999',
    'objects/x',
    'objects-7',
    'apus-tmp/draft-old',
  ];
  for (const { medium } of others) {
    for (const path of odd) {
      const [folder, name] = medium!.parentOf(path);
      folder.change([name, new FileNode(medium!.newIdentity(), 0)]);
    }
  }
  rig.replace(first);
  await world.nodes[0]!.start();
  await world.sleep(10);
  await rig.repair();
  expect(rig.isWhole('o')).toBe(true);
  await rig.until(async () => (await rig.health()).state === 'healthy');
  expect(odd.filter((path) => !others[0]!.medium!.find(path))).toEqual(['apus-tmp/draft-old']);
});

test.each(['list', 'open', 'read'])(
  'eager-cleanup: while every %s fails on five disks, nothing is removed from any',
  async (failing) => {
    const rig = await Rig.start();
    const { world } = rig;
    await rig.put('o');
    world.skip(PAST_RECLAIM_MS);
    const before = rig.files('o');
    const ailing = world
      .primaries('o')
      .slice(1)
      .map(({ name }) => name);
    const heal = world.onDisk(({ device, op, path }) =>
      ailing.includes(device) && op === failing && path.startsWith(objectFolder(world.placement('o').key))
        ? { fail: 'EIO' }
        : undefined,
    );
    await expect(world.get('o')).rejects.toMatchObject({ code: 'unavailable' });
    await rig.repair();
    if (failing === 'list') expect((await rig.health()).state).not.toBe('healthy');
    await world.sleep(3000);
    expect(rig.files('o')).toEqual(before);
    heal();
    expect(await world.get('o')).toEqual(BODY);
    expect((await rig.health()).state).toBe('healthy');
  },
);

test('two disks that have changed places give each other their archives', async () => {
  const rig = await Rig.start();
  await rig.put('o');
  const [a, b] = rig.world.primaries('o');
  [a!.medium, b!.medium] = [b!.medium, a!.medium];
  await rig.repair();
  expect(rig.isWhole('o')).toBe(true);
  await rig.until(async () => (await rig.health()).state === 'healthy');
});

test('health is not healthy while a storage process is frozen, and answers all the same', async () => {
  const rig = await Rig.start();
  await rig.put('o');
  const frozen = rig.world.primaries('o')[0]!;
  frozen.node.freeze(60_000);
  const began = rig.world.now();
  const health = await rig.health(1000);
  expect(rig.world.now() - began).toBeLessThan(6000);
  expect(health).toMatchObject({ state: 'degraded', home: false, margins: [{ margin: 1, objects: 1 }] });
});

test('health owns up to partitions of which no device answers', async () => {
  const rig = await Rig.start({ scheme: 'triple' });
  await rig.put('o');
  rig.pull(...rig.world.primaries('o'));
  expect(await rig.health()).toMatchObject({ state: 'degraded', complete: false });
});
