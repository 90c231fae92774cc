// A pointer that arrives after a later version's, and whose writer dies before it can settle the key.
import { expect, test } from 'vitest';
import { deferred } from '#runtime';
import { fullPass } from '../../services/reconstructor/index.js';
import { DEFECTS } from '../../sim/parts/defects.js';
import { dieAt, dieAtPointer, isPointer, outcome, start } from '../gateway/versions-rig.js';

const delayPointers = (world) =>
  world.onMessage(({ from, entries }) =>
    from === 'proxy1' && entries.some(isPointer) ? { delayMs: 1500 } : undefined,
  );

/** The first proxy, whose pointer is on its way, dies before it can settle the key. */
const dieAtNextRow = (world) => dieAt(world, (message) => message.has('catalog.record'));

/** Gives the version that the name leads to, since no listing can correct it. */
async function readWithoutListing(world, client) {
  const stop = world.onMessage((message) => (message.has('catalog.list') ? 'drop' : undefined));
  return client.read('k').finally(stop);
}

test("a key's first pointer does not hide a later version whose writer was under way", async () => {
  const { world, put, set, other } = await start();
  await set('Enabled');
  // The later version is stamped first, and stored while the pointer of the conditional write is on its way.
  const stop = world.onMessage((message) => {
    if (message.from === 'proxy2' && message.has('upload.commit')) return { delayMs: 300 };
    return message.from === 'proxy1' && message.entries.some(isPointer) ? { delayMs: 1500 } : undefined;
  });
  const later = other.put('k', 'later');
  await world.sleep(50);
  const first = outcome(put('k', 'first', { condition: (current) => !current })).catch(() => 'died');
  await later;
  stop();
  dieAtNextRow(world);
  expect([await first, await readWithoutListing(world, other)]).toEqual(['died', 'later']);
  expect(await other.versions()).toEqual(['5*', '5']);
});

test.each([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12])(
  'a late pointer does not hide the conditional write that followed it (seed %i)',
  async (seed) => {
    const { world, put, set, other } = await start({ seed });
    await set('Enabled');
    await put('k', 'zero', { condition: (current) => !current });
    const stop = delayPointers(world);
    const first = outcome(put('k', 'first', { condition: (current) => current.size === 4 })).catch(
      () => 'died',
    );
    await world.sleep(300);
    await other.put('k', 'second', { condition: (current) => current.size === 5 });
    stop();
    dieAtNextRow(world);
    expect([await first, await readWithoutListing(world, other)]).toEqual(['died', 'second']);
  },
);

test.each(['a conditional write', 'the deletion of a version'])(
  'a read finds the slow upload that the late pointer of %s has hidden',
  async (rival) => {
    const { world, put, set, remove, page, other } = await start({ seed: 1 });
    await set('Enabled');
    await put('k', 'zero');
    const mayEnd = deferred();
    async function* body() {
      yield Buffer.from('slow ');
      await mayEnd.promise;
      yield Buffer.from('upload');
    }
    const slow = other.put('k', '', { body: body() });
    await world.sleep(100);
    // This takes the name past the slow upload's stamp.
    await put('k', 'brief');
    const { versionId } = (await page()).entries[0];
    const isConditional = rival === 'a conditional write';
    if (isConditional) await remove('k', { versionId });

    const stop = delayPointers(world);
    const late = outcome(
      isConditional ? put('k', 'first', { condition: ({ size }) => size === 4 }) : remove('k', { versionId }),
    ).catch(() => 'died');
    await world.sleep(300);
    mayEnd.resolve();
    await slow;
    stop();
    dieAtNextRow(world);
    expect([await late, await readWithoutListing(world, other)]).toEqual([
      'died',
      isConditional ? 'first' : 'zero',
    ]);
    expect(await other.read('k')).toBe('slow upload');
    expect(await readWithoutListing(world, other)).toBe('slow upload');
  },
);

test('a read finds the write of a slow clock that a first pointer has hidden just after a round of reclaim', async () => {
  const { world, put, set, remove, other } = await start({ repairers: 1 });
  await put('gone', 'x');
  await remove('gone');
  await set('Enabled');
  await other.put('elsewhere', 'x');
  await world.sleep(1000);
  world.skip(2000 * world.tuning.current.reclaimSeconds);
  await world.proxy.run(({ context }) => fullPass(context, world.tuning.current));
  await world.sleep(5000);
  world.proxies[1].skewMs = -2000;

  const stop = delayPointers(world);
  const first = outcome(put('k', 'first', { condition: (current) => !current })).catch(() => 'died');
  await world.sleep(300);
  await other.put('k', 'second', { condition: ({ size }) => size === 5 });
  stop();
  dieAtNextRow(world);
  expect([await first, await readWithoutListing(world, other)]).toEqual(['died', 'first']);
  expect(await other.read('k')).toBe('second');
});

test("a read asks the listing only if the pointer lies well past its version's stamp", async () => {
  const { world, put, set, post, read } = await start();
  await set('Enabled');
  await put('plainly', 'a');
  await put('settled', 'c');
  await post('settled', { contentType: 'text/other' });
  await put('on a condition', 'b', { condition: (current) => !current });
  await world.sleep(1000);
  let isAsked = false;
  world.onMessage((message) => void (isAsked ||= message.from === 'proxy1' && message.has('catalog.list')));
  expect([await read('plainly'), await read('settled'), isAsked]).toEqual(['a', 'c', false]);
  expect([await read('on a condition'), isAsked]).toEqual(['b', true]);
});

test.each(['catalog.look', 'catalog.list'])(
  'a read waits only a second for a %s that gets no answer',
  async (call) => {
    const { world, put, set, read } = await start();
    await set('Enabled');
    await put('k', 'v', { condition: (current) => !current });
    await read('k');
    world.onMessage((message) => (message.has(call) ? 'drop' : undefined));
    const began = world.now();
    expect(await read('k')).toBe('v');
    expect(world.now() - began).toBeLessThan(1100);
  },
);

test.each([
  ['read-only', (world, device) => DEFECTS.EROFS(world, device)],
  ['full', (_, { medium }) => (medium.freeBytes = 0)],
])('a read that cannot replace a pointer on %s disks gives the later version', async (_, spoil) => {
  const { world, put, set, other } = await start();
  await set('Enabled');
  await put('k', 'first', { condition: (current) => !current });
  const stop = dieAtPointer(world);
  await expect(put('k', 'second')).rejects.toThrow('died');
  stop();
  for (const device of world.devices) spoil(world, device);
  await world.sleep(30_000);
  expect([await other.read('k'), await other.read('k')]).toEqual(['second', 'second']);
});
