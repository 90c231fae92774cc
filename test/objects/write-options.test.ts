import { expect, onTestFinished, test } from 'vitest';
import { MAX_HIDDEN_NAME_BYTES } from '#objects';
import { justAfter, nextVersion } from '#protocol';
import { deferred } from '#runtime';
import { CONTAINER, nameOf, World } from '../../sim/index.js';

async function start() {
  const world = await World.start();
  onTestFinished(() => world.close());
  const call = (method: string, ...values: unknown[]) =>
    world.proxy.run(({ objects }) => objects[method]('tx', nameOf('o'), ...values));
  return {
    world,
    call,
    put: (more: object) => call('put', { body: [], contentType: 'a/b', ...more }),
    next: (seen = '') => nextVersion(world.proxy.parts.context, seen),
    row: () => world.proxy.run(({ catalog }) => catalog.rawRow('tx', nameOf('o'))),
    files: () => world.devices.flatMap((device) => world.filesOf(device, 'o')),
  };
}

test('a lookup tells of a name that is missing, live, expired, deleted or out of reach', async () => {
  const { world, call } = await start();
  expect(await call('find')).toMatchObject({
    state: 'missing',
    settled: '',
    hasQuorum: true,
    object: undefined,
  });
  const deadline = String(Math.ceil(world.now() / 1000) + 60);
  const info = await world.put('o', 'body', { headers: { 'x-delete-at': deadline } });
  const found = await call('find');
  expect(found).toMatchObject({ state: 'live', info, settled: info.version, object: { info } });
  found.object.close();
  world.skip(120_000);
  expect(await call('inspect')).toMatchObject({ state: 'expired', info });
  await call('delete', () => true);
  const deleted = await call('inspect');
  expect([deleted.state, deleted.info, deleted.settled > info.version]).toEqual(['missing', undefined, true]);
  world.onMessage((message) => (message.has('object.look') ? 'drop' : undefined));
  expect(await call('find')).toMatchObject({ state: 'unsure', hasQuorum: false });
});

test('an empty object at a given version takes three calls to each device, and one to read', async () => {
  const { world, call, put, next } = await start();
  await world.put('o', 'earlier');
  await world.sleep(50);
  const calls = new Set<string>();
  world.onMessage(({ entries, from }) => {
    for (const { kind, name } of entries) if (kind === 'call' && from === world.proxy.name) calls.add(name);
    return undefined;
  });
  await put({ at: { version: next(), seen: '' } });
  expect([...calls]).toEqual(['upload.open', 'upload.footer', 'upload.commit', 'catalog.record']);
  calls.clear();
  (await call('find')).object.close();
  await world.sleep(50);
  expect([...calls]).toEqual(['object.look']);
});

test('writes at given versions are ordered by them, can be repeated, and tell of other writes', async () => {
  const { world, call, put, next, row } = await start();
  const first = next();
  const second = next(first);
  const third = next(second);
  expect(await put({ at: { version: second, seen: '' } })).toMatchObject({ changed: false });
  expect(await put({ at: { version: second, seen: '' } })).toMatchObject({ changed: false });
  expect(await put({ at: { version: first, seen: '' } })).toMatchObject({ changed: true });
  expect(await call('deleteAt', { version: justAfter(world, first), seen: first })).toEqual({
    changed: true,
  });
  expect([(await call('head')).version, await row()]).toMatchObject([
    second,
    { version: second, deleted: false },
  ]);
  expect(await call('deleteAt', { version: third, seen: second })).toEqual({ changed: false });
  await put({ at: { version: second, seen: '' } });
  expect([await call('inspect'), await row()]).toMatchObject([
    { state: 'missing', settled: third },
    { version: third, deleted: true },
  ]);
});

test('a version older than its container is stored, unless the listing alone knows that it was deleted', async () => {
  const { world, call, put, row } = await start();
  const [older, old, deleted] = [1, 2, 3].map((second) => `170000000${second}.00000`);
  await put({ at: { version: older, seen: '' } });
  const listed = await row();
  expect([(await call('head')).version, listed.version]).toEqual([older, older]);
  await world.proxy.run(({ catalog }) =>
    catalog.mergeRows('tx', CONTAINER, [{ ...listed, version: deleted, modified: deleted, deleted: true }]),
  );
  await expect(put({ at: { version: old, seen: older } })).rejects.toMatchObject({ code: 'conflict' });
});

test('a write that is refused before its commit leaves nothing, and takes nothing from its twin', async () => {
  const { world, put, next, files } = await start();
  const at = { version: next(), seen: '' };
  const refuse = (container) => Promise.reject(new Error(`refused in policy ${container.policy}`));
  await expect(put({ at, beforeCommit: refuse })).rejects.toThrow('refused in policy 0');
  await world.sleep(50);
  expect(files()).toEqual([]);

  for (const quitter of [0, 1]) {
    const gates = [deferred(), deferred()];
    const upload = {
      at: { version: next(), seen: '' },
      body: [Buffer.from(`twin ${quitter}`)],
      contentType: 'a/b',
    };
    const twins = [];
    for (const [number, { parts }] of world.proxies.entries()) {
      const beforeCommit = (container) =>
        gates[number].promise.then(() => number === quitter && refuse(container));
      twins.push(
        parts.objects.put('tx', nameOf('o'), { ...upload, beforeCommit }).then(() => 'stored', String),
      );
      await world.sleep(100);
    }
    gates[quitter].resolve();
    await world.sleep(100);
    gates[1 - quitter].resolve();
    expect((await world.run(Promise.all(twins))).sort()).toEqual(['Error: refused in policy 0', 'stored']);
    expect(String(await world.get('o'))).toBe(`twin ${quitter}`);
  }
});

test('a write that must be listed is in doubt if its row is only deferred', async () => {
  const { world, call, put, next } = await start();
  world.onMessage((message) => (message.has('catalog.record') ? 'drop' : undefined));
  await put({});
  const doubt = { code: 'in-doubt', message: expect.stringContaining('listing could not be reached') };
  await expect(put({ mustList: true })).rejects.toMatchObject(doubt);
  await expect(call('delete', () => true, { mustList: true })).rejects.toMatchObject(doubt);
  await expect(call('deleteAt', { version: next(), seen: '' }, { mustList: true })).rejects.toMatchObject(
    doubt,
  );
});

test('listeners do not hear of quiet writes', async () => {
  const { world, call, put, next } = await start();
  const heard: string[] = [];
  world.proxy.parts.objects.onChange(({ kind }) => heard.push(kind));
  for (const quiet of [true, false]) {
    await put({ quiet });
    await call('delete', undefined, { quiet });
    await call('deleteAt', { version: next(), seen: '' }, { quiet });
  }
  expect(heard).toEqual(['stored', 'deleted', 'deleted']);
});

test('a write waits for its time by the clocks of a majority of the primaries', async () => {
  const { world, call, put } = await start();
  const { version } = await world.put('o', 'body');
  const notBefore = world.now() + 86_400_000;
  const ahead = [
    world.proxy,
    ...world
      .primaries('o')
      .slice(0, 3)
      .map(({ node }) => node),
  ];
  for (const process of ahead) process.skewMs = 365 * 86_400_000;
  const early = { code: 'precondition-failed', message: expect.stringContaining('time has not come') };
  await expect(call('delete', undefined, { notBefore })).rejects.toMatchObject(early);
  await expect(put({ condition: () => true, notBefore })).rejects.toMatchObject(early);
  expect((await call('head')).version).toBe(version);
  world.skip(86_400_000);
  await put({ condition: () => true, notBefore });
  await call('delete', undefined, { notBefore });
  expect((await call('inspect')).state).toBe('missing');
});

test("a name in a hidden container has room for a client's longest key and a suffix", async () => {
  const { world } = await start();
  const name = { ...CONTAINER, container: '\0hidden', object: 'k\0'.padEnd(MAX_HIDDEN_NAME_BYTES, 'x') };
  await world.proxy.run(async ({ catalog, objects }) => {
    await catalog.putContainer('tx', name, { metadata: {} });
    const put = (at) => objects.put('tx', at, { body: [], contentType: 'a/b' });
    await put(name);
    expect((await objects.head('tx', name)).name).toEqual(name);
    expect((await catalog.listObjects('tx', name, { limit: 1 })).entries).toMatchObject([
      { name: name.object },
    ]);
    await expect(put({ ...name, object: `${name.object}x` })).rejects.toThrow('1 to 1152 bytes');
    await expect(put({ ...name, ...CONTAINER })).rejects.toThrow('1 to 1024 bytes');
  });
});
