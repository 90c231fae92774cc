// The smallest scenario for each bug that the simulator's checks of versions guard against.
import { expect, test } from 'vitest';
import { listContainer } from '#gateway';
import { CONTAINER } from '../../sim/index.js';
import { outcome, start } from '../gateway/versions-rig.js';

const isPointer = ({ body }) => body?.trailer?.object.name.container === CONTAINER.container;

/** The first proxy, whose pointer is on its way, dies before it can settle the key. */
const dieAtNextRow = (world) =>
  world.onMessage((message) => {
    if (message.from !== 'proxy1' || !message.has('catalog.record')) return undefined;
    world.proxy.crash();
    return 'drop';
  });

test('a listing of versions finishes a POST that died before its pointer', async () => {
  const { world, put, set, post, other } = await start();
  const postAndDie = async (contentType: string) => {
    const stop = world.onMessage(({ from, entries }) => {
      if (from !== 'proxy1' || !entries.some(isPointer)) return undefined;
      world.proxy.crash();
      return 'drop';
    });
    await expect(post('k', { contentType })).rejects.toThrow('died');
    await world.sleep(100);
    stop();
    await world.startAll();
    await other.page();
    const { usage, entries } = await other.run((caller) => listContainer(caller, CONTAINER, { limit: 10 }));
    return [usage.bytes, entries[0].contentType];
  };
  await put('k', 'plain');
  await set('Enabled');
  // The first one has only copied the plain object, which must not count twice.
  expect(await postAndDie('text/first')).toEqual([5, 'text/plain']);
  expect(await postAndDie('text/second')).toEqual([5, 'text/second']);
});

test('a proxy that has not heard of versioning does not test a condition on a pointer', async () => {
  const { world, put, other } = await start();
  await put('k', 'plain');
  world.onMessage((message) =>
    message.to === 'proxy1' && ['catalog.forget', 'catalog.changed'].some((name) => message.has(name))
      ? 'drop'
      : undefined,
  );
  await other.set('Enabled');
  const { etag } = await other.put('k', 'latest');
  const condition = (current) => current?.etag === etag;
  expect(await outcome(put('k', 'next', { condition }))).toBe('busy');
});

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
  expect([await first, await other.read('k')]).toEqual(['died', 'later']);
  expect(await other.versions()).toEqual(['5*', '5']);
});

test.each([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12])(
  'a late pointer does not hide the conditional write that followed it (seed %i)',
  async (seed) => {
    const { world, put, set, other } = await start({ seed });
    await set('Enabled');
    await put('k', 'zero', { condition: (current) => !current });
    const stop = world.onMessage(({ from, entries }) =>
      from === 'proxy1' && entries.some(isPointer) ? { delayMs: 1500 } : undefined,
    );
    const first = outcome(put('k', 'first', { condition: (current) => current.size === 4 })).catch(
      () => 'died',
    );
    await world.sleep(300);
    await other.put('k', 'second', { condition: (current) => current.size === 5 });
    stop();
    dieAtNextRow(world);
    expect([await first, await other.read('k')]).toEqual(['died', 'second']);
  },
);

test('a key that is made again on a condition is listed, although only the listing remembers its deletion', async () => {
  const { world, put, set, remove, page, rows, reclaimName } = await start({ packs: false });
  await set('Enabled');
  await put('k', 'old');
  await remove('k', { versionId: (await page()).entries[0].versionId });
  await world.sleep(100);
  reclaimName('k');
  await put('k', 'new', { condition: (current) => !current });
  expect(await rows()).toMatchObject([{ name: 'k', size: 3 }]);
});
