// The sides of named failures that take a power cut, or several actors together.
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { CONTAINER, nameOf } from '../../sim/index.js';
import { flip } from '../audit/rig.js';
import { BODY, Rig } from '../repair/rig.js';
import { seededBytes } from '../support/index.js';

const NEW = seededBytes(3000, 'new');

test.each(['4+2', 'triple'] as const)(
  'unsynced-rename: a new object and an overwrite outlast a power cut at the instant of the answer (%s)',
  async (scheme) => {
    const { world } = await Rig.start({ scheme, nodes: 2 });
    for (const body of [BODY, NEW]) {
      await world.put('o', body);
      world.cutPower();
      await world.startAll();
      expect(await world.get('o')).toEqual(body);
    }
  },
);

test.each(['4+2', 'triple'] as const)(
  'a read that meets two rotten archives ends whole, although the object was overwritten meanwhile (%s)',
  async (scheme) => {
    const { world } = await Rig.start({ scheme, nodes: 2 });
    await world.put('o', BODY);
    await world.sleep(100);
    for (const device of world.primaries('o').slice(0, 2)) flip(device, world.filesOf(device, 'o')[0]!, 100);
    const opened = await world.proxy.run(({ objects }) => objects.open(world.txn(), nameOf('o')));
    await world.put('o', NEW);
    await world.sleep(100);
    expect(Buffer.concat(await world.run(Readable.from(opened.read()).toArray()))).toEqual(BODY);
    opened.close();
  },
);

test('lazy-fsync: a power cut that takes acknowledged parts with the stream has had no success before it', async () => {
  const rig = await Rig.start({ nodes: 2 });
  const { world } = rig;
  await rig.put('o');
  const stop = world.onMessage((message) => (message.has('upload.data') ? { delayMs: 2000 } : undefined));
  world.scheduler.after(1000, () => world.cutPower());
  await expect(world.put('o', NEW)).rejects.toThrow('died');
  stop();
  await world.startAll();
  expect(await world.get('o')).toEqual(BODY);
});

test('missing-commit-marks: a read that finds one commit has it spread to the other disks', async () => {
  const rig = await Rig.start({ nodes: 2, tuning: { settleSeconds: 3600 } });
  await rig.startRepair();
  await rig.put('o');
  await rig.world.sleep(5000);
  for (const file of rig.archives('o').slice(1)) rig.undoCommit(file);
  await rig.world.sleep(5000);
  expect(rig.isWhole('o')).toBe(false);
  expect(await rig.world.get('o')).toEqual(BODY);
  await rig.until(() => rig.isWhole('o'), 5);
});

test('full-disk: a disk that is short of inodes is passed over too, and still takes a tombstone', async () => {
  const rig = await Rig.start({ nodes: 2 });
  const { world } = rig;
  const full = world.primaries('o')[0]!;
  full.medium!.freeInodes = 100;
  await world.sleep(15_000);
  await rig.put('o');
  await rig.repair();
  expect([world.filesOf(full, 'o'), rig.archives('o').length]).toEqual([[], 6]);
  await world.delete('o');
  await world.sleep(20);
  expect(world.filesOf(full, 'o')).toEqual([expect.stringMatching(/\.ts$/)]);
});

test('unlisted-object: a row is listed though replicas of its listing have never heard of the container', async () => {
  const rig = await Rig.start({ nodes: 2 });
  const { world } = rig;
  const records = rig.watch('catalog.record');
  await rig.put('before');
  const homes = [...new Set(records.map(({ body }) => String(body.device)))].map((id) => world.device(id));
  rig.replace(...homes.slice(0, 2));
  const putBack = rig.pull(homes[2]);
  await rig.put('after');
  putBack();
  const listed = () =>
    world.proxy
      .run(({ catalog }) => catalog.listObjects(world.txn(), CONTAINER, { limit: 10 }))
      .then(({ entries }) => entries.length, String);
  await rig.until(async () => (await listed()) === 2);
});
