import { describe, expect, test, vi } from 'vitest';
import { DELETE_AT } from '#objects';
import { isFault, StoreError } from '#protocol';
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

test('a PUT whose devices all fail after its last segment is refused for their reason', async () => {
  const world = await World.start();
  world.onDisk(({ op }) => (op === 'write' ? { fail: 'ENOSPC' } : undefined));
  async function* body() {
    yield seededBytes(world.layout.segmentSize);
    await sleep(world.clock, 1000);
  }
  const outcome = world.put('photo', '', { body: body() }).catch((error: unknown) => error);
  expect(await Promise.race([outcome, world.sleep(60_000)])).toMatchObject({ code: 'disk-full' });
});

test('a proxy that has just been cut off from the bus does not take healthy primaries for dead', async () => {
  const world = await World.start({ scheme: 'triple' });
  await world.put('photo', 'old');
  const [first, ...others] = world.primaries('photo');
  world.onMessage((message) => {
    if (message.to === world.proxy.name && message.has('member.alive')) return 'drop';
    const isFar = others.some(({ node }) => node.name === message.to);
    return isFar && message.has('upload.open') ? { delayMs: 20 } : undefined;
  });
  await world.sleep(5000);
  await world.put('photo', 'new');
  first!.node.crash();
  expect(String(await world.get('photo', world.proxies[1]))).toBe('new');
});

test('false-404: one replica cannot say that an object has expired, since the others may have a later POST', async () => {
  const world = await World.start({ scheme: 'triple' });
  await world.put('photo', 'body', { headers: { [DELETE_AT]: String(Math.ceil(world.now() / 1000) + 5) } });
  const [behind, ...others] = world.primaries('photo');
  const away = [behind!, ...world.handoffs('photo')].map(({ node }) => node.name);
  const heal = world.onMessage((message) =>
    away.includes(message.to) && message.has('object.post') ? 'drop' : undefined,
  );
  await world.proxy.run(({ objects }) => objects.post('tx', nameOf('photo'), () => ({ headers: {} })));
  await world.sleep(10_000);
  heal();
  for (const { node } of others) node.crash();
  await expect(world.get('photo')).rejects.toMatchObject({ code: 'unavailable' });
});

describe('a disk that hangs leaves the other devices of its process at work', () => {
  test('when calls for it pile up', async () => {
    const world = await World.start({ nodes: 1 });
    const [hung] = world.primaries('photo');
    const { key } = world.placement('photo');
    world.onDisk(({ device, op }) => (device === hung!.name && op === 'list' ? FOR_EVER : undefined));
    const refusal = await world.proxy.run(({ context }) => {
      const ask = () => context.directory.call(hung!.id, 'object.list', { device: hung!.id, key });
      return Promise.race(Array.from({ length: 16_400 }, ask)).catch((error: unknown) => error);
    });
    expect(isFault(refusal, 'busy')).toBe(true);
    await world.put('photo', 'body');
    expect(String(await world.get('photo'))).toBe('body');
  });

  test('when uploads to it pile up', async () => {
    const world = await World.start({ nodes: 1 });
    const { id: device } = world.primaries('photo')[0]!;
    const { key } = world.placement('photo');
    const opens = await world.proxy.run(({ context }) => {
      const open = (_: unknown, at: number) =>
        context.directory.call(device, 'upload.open', { device, key, upload: `u${at}` });
      return Promise.allSettled(Array.from({ length: 2100 }, open));
    });
    expect(opens.filter(({ status }) => status === 'fulfilled')).toHaveLength(2048);
    await world.put('photo', 'body');
  });
});

test('a proxy that has just started does not take the primaries it has yet to hear from for dead', async () => {
  const world = await World.start({ scheme: 'triple' });
  await world.put('photo', 'old');
  const [first, ...others] = world.primaries('photo');
  world.proxy.crash();
  world.onMessage((message) => {
    const isFar = others.some(({ node }) => node.name === message.from);
    return isFar && message.to === world.proxy.name && message.has('member.alive')
      ? { delayMs: 300 }
      : undefined;
  });
  await world.startAll();
  await world.put('photo', 'new');
  first!.node.crash();
  expect(String(await world.get('photo', world.proxies[1]))).toBe('new');
});

test('a PUT that is committed, and then cannot be listed, is in doubt rather than refused', async () => {
  const world = await World.start();
  const { catalog } = world.proxy.parts;
  vi.spyOn(catalog, 'recordObject').mockRejectedValue(new StoreError('unavailable', 'the listing'));
  await expect(world.put('photo', 'body')).rejects.toMatchObject({ code: 'in-doubt' });
});

test('a row that is deferred during one listing is asked for by the next', async () => {
  const world = await World.start();
  const [early, late] = world.devices;
  const defer = (holder: string) =>
    world.proxies[1]!.parts.context.peer.announce('catalog.deferred', { key: CONTAINER, holders: [holder] });
  const list = () => world.proxy.run(({ catalog }) => catalog.listObjects('tx', CONTAINER, { limit: 9 }));
  const asked: string[] = [];
  world.onMessage((message) => {
    if (message.has('catalog.deliver') && asked.push(message.to) === 1) defer(late!.id);
    return undefined;
  });
  defer(early!.id);
  await world.sleep(10);
  await list();
  await list();
  expect(asked).toContain(late!.node.name);
});

test('many uploads at once take turns on the bus, and all succeed', async () => {
  const segmentSize = 2 ** 20;
  const world = await World.start({ nodes: 1, segmentSize });
  const { directory } = world.proxy.parts.context;
  const call = directory.call.bind(directory);
  let [parts, most] = [0, 0];
  directory.call = ((device, name, request, options) => {
    if (name !== 'upload.data') return call(device, name, request, options);
    most = Math.max(most, ++parts);
    return call(device, name, request, options).finally(() => parts--);
  }) as typeof call;
  const body = [Buffer.alloc(segmentSize)];
  const put = (objects: typeof world.proxy.parts.objects, at: number) =>
    objects.put('tx', { ...CONTAINER, object: `o${at}` }, { body, contentType: 'a/b' });
  await world.proxy.run(({ objects }) =>
    Promise.all(Array.from({ length: 24 }, (_, at) => put(objects, at))),
  );
  // 12 MiB are 12 segments of six parts.
  expect(most).toBeGreaterThanOrEqual(6 * 12);
  expect(most).toBeLessThan(6 * 20);
});
