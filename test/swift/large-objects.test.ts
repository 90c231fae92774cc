import { expect, test } from 'vitest';
import { collect, Gateway, openContent } from '#gateway';
import type { ObjectStore } from '#objects';
import { nextVersion } from '#protocol';
import { sleep } from '#runtime';
import { CONTAINER, nameOf, World } from '../../sim/index.js';
import { md5 } from '../support/index.js';

const GRANT = { kind: 'grant', account: CONTAINER.account } as const;

test('a dynamic object of more than a page has its whole length, and notices a change in a later page', async () => {
  const world = await World.start({ scheme: 'triple' });
  await world.put('part/a', Buffer.from('first'));
  await world.put('part/z', Buffer.from('-last'));
  await world.put('whole', Buffer.alloc(0), {
    headers: { 'x-object-manifest': `${CONTAINER.container}/part/` },
  });
  await world.proxy.run(async ({ objects, catalog, context, gateway }) => {
    const version = nextVersion(context);
    const empty = { version, deleted: false, size: 0, etag: md5(''), extra: {}, contentType: '' };
    const stamps = { contentTypeVersion: version, modified: version };
    for (let batch = 0; batch < 10; batch++) {
      const rows = Array.from({ length: 1000 }, (_, at) => ({
        ...empty,
        ...stamps,
        name: `part/m${batch}-${at}`,
      }));
      await catalog.mergeRows(world.txn(), CONTAINER, rows);
    }
    const content = await openContent(gateway.caller(GRANT, world.txn()), nameOf('whole'));
    expect(content).toMatchObject({
      size: 10,
      etag: md5(md5('first') + md5('').repeat(10_000) + md5('-last')),
    });
    expect(String(await collect(content.read(3, 8)))).toBe('st-la');

    await objects.put(world.txn(), nameOf('part/z'), { body: [Buffer.from('-LAST')], contentType: '' });
    await expect(collect(content.read())).rejects.toMatchObject({ code: 'conflict' });
  });
});

test('the next segment is opened ahead, fails only in its turn, and is closed if the reader leaves', async () => {
  const world = await World.start({ scheme: 'triple' });
  for (const part of 'abc') await world.put(`part/${part}`, Buffer.from(part));
  await world.put('whole', Buffer.alloc(0), {
    headers: { 'x-object-manifest': `${CONTAINER.container}/part/` },
  });
  await world.proxy.run(async ({ objects: core, catalog, context }) => {
    const held = new Set<string>();
    const open: ObjectStore['open'] = async (txn, name) => {
      const opened = await core.open(txn, name);
      held.add(name.object);
      return { ...opened, close: () => (held.delete(name.object), opened.close()) };
    };
    const gateway = new Gateway(context, { objects: { ...core, open }, catalog });
    const content = await openContent(gateway.caller(GRANT, world.txn()), nameOf('whole'));
    const heldSoon = () => sleep(context.clock, 1000).then(() => [...held].sort());

    const left = content.read();
    await left.next();
    expect(await heldSoon()).toEqual(['part/a', 'part/b']);
    await left.return();
    expect(await heldSoon()).toEqual([]);

    await core.delete(world.txn(), nameOf('part/b'));
    const torn = content.read();
    expect(Buffer.from((await torn.next()).value!).toString()).toBe('a');
    await expect(torn.next()).rejects.toMatchObject({ code: 'conflict' });
    expect(await heldSoon()).toEqual([]);
  });
});
