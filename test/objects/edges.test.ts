import { describe, expect, test } from 'vitest';
import { DELETE_AT } from '#objects';
import { isFault } from '#protocol';
import { sleep } from '#runtime';
import { CONTAINER, nameOf, World } from '../../sim/index.js';
import { seededBytes } from '../support/index.js';

const FOR_EVER = { delayMs: 1e9 };

test.each([1, 300])('a name of %i letters keeps the byte order mark that it begins with', async (letters) => {
  const world = await World.start();
  const name = `\ufeff${'n'.repeat(letters)}`;
  await world.put(name, 'body');
  expect(String(await world.get(name, world.proxies[1]))).toBe('body');
  const { entries } = await world.proxy.run(({ catalog }) =>
    catalog.listObjects('tx', CONTAINER, { limit: 9 }),
  );
  expect(entries).toMatchObject([{ name }]);
});

