import { expect, test } from 'vitest';
import { forgetLostObjects, lostObjects, recordLoss } from '#catalog';
import { rowOf } from '#objects';
import { CONTAINER, nameOf, type World } from '../../sim/index.js';
import { addAuditor, audit, listing, startWorld, unlisted } from './rig.js';

async function listWithoutObject(world: World, name: string) {
  const row = { ...rowOf(await world.put('real', 'x')), name };
  await world.proxy.run(({ catalog }) => catalog.mergeRows('tx', CONTAINER, [row]));
}

const lost = async (world: World) =>
  (await world.proxy.run(({ context }) => lostObjects(context, 'tx', 10))).objects;

test('an object that has lost every archive is named until it is forgotten', async () => {
  const world = await startWorld();
  await listWithoutObject(world, 'old');
  world.skip(8 * 86_400_000);
  await listWithoutObject(world, 'young');
  expect(await audit(world)).toMatchObject({ ghosts: 2, lost: 2 });
  expect(await listing(world)).toEqual(['real']);
  expect(await audit(world)).toMatchObject({ ghosts: 0, lost: 0 });
  expect(await lost(world)).toMatchObject([
    { name: expect.stringMatching(/\/old$/), size: 1, certain: false },
    { name: expect.stringMatching(/\/young$/), certain: true },
  ]);
  expect(await world.proxy.run(({ context }) => forgetLostObjects(context, 'tx'))).toBe(2);
  expect(await lost(world)).toEqual([]);
});

test('ghost-entry: the row goes when a DELETE lost its listing update', async () => {
  const world = await startWorld();
  for (const name of ['ghost', 'kept']) await world.put(name, 'x');
  await unlisted(world, () => world.delete('ghost'));
  expect(await listing(world)).toEqual(['ghost', 'kept']);
  expect((await audit(world)).lost).toBe(0);
  expect(await listing(world)).toEqual(['kept']);
});

test('ghost-entry: without a tombstone the row stays until every device denies the object', async () => {
  const world = await startWorld();
  await listWithoutObject(world, 'ghost');
  const [handoff] = world.handoffs('ghost');
  const { medium } = handoff!;
  for (const standIn of [undefined, world.newMedium()]) {
    handoff!.medium = standIn;
    await world.sleep(1500);
    expect(await audit(world)).toMatchObject({ ghosts: 0, undecided: 1 });
  }
  handoff!.medium = medium;
  await world.sleep(1500);
  expect(await audit(world)).toMatchObject({ ghosts: 1, undecided: 0 });
  expect(await listing(world)).toEqual(['real']);
});

test('ghosts are found on every page of every container, hidden ones too', async () => {
  const world = await startWorld();
  const model = rowOf(await world.put('real', 'x'));
  const sizes = { '\0parts:box': 2, a: 300, b: 1 };
  await world.proxy.run(async ({ catalog }) => {
    for (const [container, length] of Object.entries(sizes)) {
      await catalog.putContainer('tx', { ...CONTAINER, container }, { metadata: {} });
      const rows = Array.from({ length }, (_, at) => ({ ...model, name: `é ${at}` }));
      await catalog.mergeRows('tx', { ...CONTAINER, container }, rows);
    }
  });
  expect((await audit(world)).ghosts).toBe(303);
});

test('unlisted-object: a PUT, an overwrite and a POST whose rows were lost get listed', async () => {
  const world = await startWorld();
  for (const name of ['overwritten', 'posted']) await world.put(name, 'x');
  await unlisted(world, () => world.put('new', 'abc'));
  await unlisted(world, () => world.put('overwritten', 'abcd'));
  await unlisted(world, () =>
    world.proxy.run(({ objects }) =>
      objects.post('tx', nameOf('posted'), () => ({ headers: {}, contentType: 'a/b' })),
    ),
  );
  await audit(world);
  const { entries } = await world.proxy.run(({ catalog }) =>
    catalog.listObjects('tx', CONTAINER, { limit: 9 }),
  );
  expect(entries).toMatchObject([{ name: 'new', size: 3 }, { size: 4 }, { contentType: 'a/b' }]);
  expect(await audit(world)).toMatchObject({ relisted: 0, ghosts: 0 });
});

test('an object whose row was given up for a ghost is listed again', async () => {
  const world = await startWorld();
  const row = { ...rowOf(await world.put('o', 'x')), deleted: true };
  await world.proxy.run(({ catalog }) => catalog.mergeRows('tx', CONTAINER, [row]));
  await world.proxy.run(({ context }) =>
    recordLoss(context, 'tx', nameOf('o'), { ...row, deleted: false }, true),
  );
  expect(await listing(world)).toEqual([]);
  expect(await lost(world)).toHaveLength(1);
  await audit(world);
  expect(await lost(world)).toEqual([]);
  expect(await listing(world)).toEqual(['o']);
  expect(await audit(world)).toMatchObject({ relisted: 0, ghosts: 0 });
});

test.each([1, 2, 3])('audits that race with writes leave the listing right (seed %i)', async (seed) => {
  const world = await startWorld({ seed });
  world.onMessage(() => (world.random.chance(0.1) ? { delayMs: world.random.between(1, 30) } : undefined));
  const live = new Set<string>();
  let writing = true;
  const write = async (name: string) => {
    for (let round = 0; round < 8; round++) {
      if (live.has(name) && world.random.chance(0.5)) await world.delete(name).then(() => live.delete(name));
      else await world.put(name, 'x').then(() => live.add(name));
      expect((await listing(world)).includes(name)).toBe(live.has(name));
    }
  };
  const auditing = (async () => {
    while (writing) await audit(world);
  })();
  await Promise.all(['a', 'b', 'c', 'd'].map(write)).finally(() => (writing = false));
  await auditing;
  expect(await lost(world)).toEqual([]);
  expect(await listing(world)).toEqual([...live].sort());
});

test('during a migration, objects in either policy keep their rows', async () => {
  const world = await startWorld();
  await world.put('old', 'x');
  await world.proxy.run(({ catalog }) =>
    catalog.setPolicy('tx', CONTAINER, { policy: 1, migration: { from: 0, to: 1 } }),
  );
  await world.put('new', 'x');
  await addAuditor(world);
  await world.sleep(25_000);
  expect(await audit(world)).toMatchObject({ ghosts: 0, relisted: 0, strays: 0, undecided: 0 });
  expect(await listing(world)).toEqual(['new', 'old']);
});

test('an unlisted object does not bring its deleted container back', async () => {
  const world = await startWorld();
  await unlisted(world, () => world.put('o', 'x'));
  await world.proxy.run(({ catalog }) => catalog.deleteContainer('tx', CONTAINER));
  const report = await audit(world);
  expect(report.containers).toBe(0);
  expect(report.strays).toBeGreaterThan(0);
  await expect(listing(world)).rejects.toMatchObject({ code: 'no-container' });
});

test('auditors notice unasked that the listings are lost, long before a scrub is due', async () => {
  const world = await startWorld();
  const names = Array.from({ length: 40 }, (_, at) => `o${10 + at}`);
  await unlisted(world, () => Promise.allSettled(names.map((name) => world.put(name, 'x'))));
  expect(await listing(world)).toEqual([]);
  await addAuditor(world);
  await world.sleep(30_000);
  expect(await listing(world)).toEqual(names);
});
