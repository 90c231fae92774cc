// The smallest scenario for each bug that the simulator's checks of versions guard against.
import { expect, test } from 'vitest';
import { listContainer } from '#gateway';
import { CONTAINER } from '../../sim/index.js';
import { dieAtPointer, outcome, start } from '../gateway/versions-rig.js';

test('a listing of versions finishes a POST that died before its pointer', async () => {
  const { world, put, set, post, other } = await start();
  const postAndDie = async (contentType: string) => {
    const stop = dieAtPointer(world);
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
