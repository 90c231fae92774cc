// A bucket's settings and the claim of its name, under races, crashes and losses of the catalog, in the simulator.
import { expect, onTestFinished, test } from 'vitest';
import { parseUser, principalOf } from '#auth';
import { hiddenContainerOf, NAME_CLAIMS, placementOf, RESTORED } from '#catalog';
import * as door from '#gateway';
import { beginMigration, finishMigration, startMigrator } from '../../services/lifecycle/index.js';
import { CONTAINER, type SimDevice, World, type WorldSettings } from '../../sim/index.js';
import { bootProxy } from '../../sim/roles.js';
import { audit, listing } from '../audit/rig.js';

const ROOT = { kind: 'client', principal: principalOf(parseUser('root:root:key:.reseller_admin')) } as const;
const RIVAL = { ...CONTAINER, account: 'AUTH_other' };
const HIDDEN = hiddenContainerOf('settings', CONTAINER);
const ACTION = 's3:PutBucketTagging';
const codeOf = (work: Promise<unknown>) =>
  work.then(
    () => 'ok',
    (error) => error.code ?? 'crashed',
  );

async function start(settings: WorldSettings = {}) {
  const world = await World.start({ scheme: 'triple', level: 2, ...settings });
  onTestFinished(() => world.close());
  const as = <T>(proxy: number, work: (caller: door.GatewayCaller) => Promise<T>) =>
    world.proxies[proxy]!.run(({ gateway }) => work(gateway.caller(ROOT, world.txn())));
  const find = (proxy: number, account?: string) =>
    world.proxies[proxy]!.run(({ gateway }) => gateway.findBucket(world.txn(), CONTAINER.container, account));
  return {
    world,
    as,
    set: (proxy: number, name: door.SettingName, text?: string, options = {}, bucket = CONTAINER) =>
      as(proxy, (caller) => door.writeSetting(caller, ACTION, bucket, name, text, options)),
    all: (proxy: number) => as(proxy, (caller) => door.readSettings(caller, ACTION, CONTAINER)),
    /** As a request sees it: through the proxy's cache. */
    async cached(proxy: number, name: door.SettingName) {
      const found = await find(proxy, CONTAINER.account);
      return typeof found === 'object' ? door.settingOf(found.info, name) : found;
    },
    async claimant(proxy: number) {
      const found = await find(proxy);
      return typeof found === 'object' ? found.account : found;
    },
    create: (proxy: number, bucket = CONTAINER, more = {}) =>
      as(proxy, (caller) => door.createContainer(caller, bucket, { metadata: {}, ...more })),
    remove: (proxy: number, bucket = CONTAINER) =>
      as(proxy, (caller) => door.removeContainer(caller, bucket)),
    /** Kills the first proxy when the next message with this call arrives from it. */
    crashAt(call: string) {
      const stop = world.onMessage((m) => {
        if (m.from !== 'proxy1' || !m.has(call)) return undefined;
        world.proxy.crash();
        stop();
        return undefined;
      });
    },
    containers: () =>
      world.proxies[1]!.run(async ({ catalog }) => {
        const names = [];
        for await (const { name } of catalog.allContainers('tx')) names.push(name.container);
        return names.sort();
      }),
  };
}

const homesOf = (world: World) => placementOf(world.topology, CONTAINER).homes.map((id) => world.device(id));

async function wipeCatalog(world: World, devices: SimDevice[] = world.devices) {
  for (const { medium } of devices) {
    const [folder, name] = medium!.parentOf('catalog');
    folder.entries.delete(name);
  }
  await world.sleep(15_000);
}

async function loseAndRebuild(world: World) {
  await world.startAll();
  await wipeCatalog(world);
  await audit(world);
}

test('a change holds on the other proxy at once, even if notices are lost, and a frozen proxy does not block it', async () => {
  const { world, set, cached } = await start();
  world.onMessage((m) => {
    if (m.has('catalog.forget')) return { delayMs: 500 };
    return m.has('catalog.changed') ? 'drop' : undefined;
  });
  expect(await cached(1, 'lifecycle')).toBeUndefined();
  await set(0, 'lifecycle', 'règles');
  expect(await cached(1, 'lifecycle')).toBe('règles');
  world.proxies[1]!.freeze(60_000);
  await set(0, 'lifecycle', undefined);
  expect(await cached(0, 'lifecycle')).toBeUndefined();
});

test('a replica that missed a change never answers for the bucket alone', async () => {
  const { world, set, cached } = await start();
  const [stale, ...others] = homesOf(world);
  world.onMessage((m) => {
    const isCatalog = m.entries.some(({ name }) => name.startsWith('catalog.'));
    return isCatalog && m.to === stale!.node.name && m.from !== 'proxy2' ? 'drop' : undefined;
  });
  await set(0, 'lifecycle', 'new');
  world.onMessage((m) =>
    m.from === 'proxy2' && others.some(({ node }) => node.name === m.to) ? 'drop' : undefined,
  );
  const alone = await world.proxies[1]!.run(({ catalog }) => catalog.container('tx', CONTAINER));
  expect(door.settingOf(alone, 'lifecycle')).toBeUndefined();
  expect(await codeOf(cached(1, 'lifecycle'))).toBe('unavailable');
});

test('racing changes all count, a check sees the latest, and an empty bucket comes back with them', async () => {
  const { world, set, all, cached, claimant } = await start();
  const unless = (other: door.SettingName) => ({
    check(current: door.BucketSettings) {
      if (current[other]) throw Object.assign(new Error('refused'), { code: 'refused' });
    },
  });
  const outcomes = await Promise.all(
    [
      set(0, 'versioning', 'off', unless('object-lock')),
      set(1, 'object-lock', 'on', unless('versioning')),
      set(0, 'tags', 'a'),
      set(1, 'tags', 'b'),
      set(1, 'cors', 'rules', { claimsName: true }),
    ].map(codeOf),
  );
  expect(outcomes.slice(0, 2).sort()).toEqual(['ok', 'refused']);
  expect(outcomes.slice(2)).toEqual(['ok', 'ok', 'ok']);
  const before = await all(0);
  expect(Object.keys(before)).toHaveLength(4);

  await wipeCatalog(world);
  expect([await codeOf(cached(1, 'cors')), await codeOf(claimant(1))]).toEqual([
    'unavailable',
    'unavailable',
  ]);
  await audit(world);
  // The header is back, but its settings are unknown for as long as their object cannot be read.
  const stop = world.onMessage((m) =>
    m.entries.some(({ name }) => name.startsWith('object.')) ? 'drop' : undefined,
  );
  expect(await codeOf(cached(1, 'cors'))).toBe('unavailable');
  stop();
  expect(await all(1)).toEqual(before);
  expect(await claimant(1)).toBe(CONTAINER.account);
  const { entries } = await world.proxy.run(({ catalog }) =>
    catalog.listContainers('tx', CONTAINER.account, { limit: 9 }),
  );
  expect(entries).toMatchObject([{ name: 'box', objects: 0 }]);
});

test('dozens of equal changes at once all succeed, through two proxies', async () => {
  const { set, cached, claimant } = await start();
  const changes = Array.from({ length: 40 }, (_, at) => set(at % 2, 'cors', 'rules', { claimsName: true }));
  expect(new Set(await Promise.all(changes.map(codeOf)))).toEqual(new Set(['ok']));
  expect([await cached(0, 'cors'), await claimant(1)]).toEqual(['rules', CONTAINER.account]);
});

test('of two accounts that create a public bucket of one name at once, the loser is left without a bucket', async () => {
  const { as, create } = await start();
  const buckets = [CONTAINER, RIVAL].map((bucket) => ({ ...bucket, container: 'site' }));
  const settings = { acl: 'READ=AllUsers' };
  const outcomes = await Promise.all(buckets.map((bucket, at) => codeOf(create(at, bucket, { settings }))));
  expect(outcomes.toSorted()).toEqual(['conflict', 'ok']);
  const [winner, loser] = ['ok', 'conflict'].map((code) =>
    as(0, (caller) => door.readSettings(caller, ACTION, buckets[outcomes.indexOf(code)]!)).catch(
      (error) => error.code,
    ),
  );
  expect(await Promise.all([winner, loser])).toMatchObject([settings, 'no-container']);
});

test('the one replica that outlives the others does not bring old settings back', async () => {
  const { world, set, cached } = await start();
  await set(0, 'lifecycle', 'old');
  await world.sleep(3000);
  const [stale, ...others] = homesOf(world);
  const stop = world.onDisk(({ device, op }) =>
    op === 'sql' && device === stale!.name ? { fail: 'EIO' } : undefined,
  );
  await set(0, 'lifecycle', 'new');
  await wipeCatalog(world, others);
  stop();
  await world.sleep(15_000);
  await audit(world);
  expect(await cached(1, 'lifecycle')).toBe('new');
});

test.each([
  ['before', 'upload.open', 'old'],
  ['after', 'catalog.record', 'new'],
])('a crash %s the object is stored leaves both copies with one value', async (_, call, value) => {
  const { world, set, cached, crashAt } = await start();
  await set(0, 'lifecycle', 'old');
  crashAt(call);
  expect(await codeOf(set(0, 'lifecycle', 'new'))).toBe('crashed');
  expect(await cached(1, 'lifecycle')).toBe('old');
  for (let round = 0; round < 2; round++) {
    await world.sleep(11_000);
    await cached(1, 'lifecycle');
  }
  expect(await cached(1, 'lifecycle')).toBe(value);
  await loseAndRebuild(world);
  expect(await cached(1, 'lifecycle')).toBe(value);
});

test('a bucket that is made again inherits nothing, after a crash in its deletion and the loss of the catalog', async () => {
  const { world, set, all, create, remove, crashAt, claimant } = await start();
  await set(0, 'lifecycle', 'old', { claimsName: true });
  crashAt('catalog.forget');
  expect(await codeOf(remove(0))).toBe('crashed');
  expect(
    await world.proxies[1]!.run(({ catalog }) => catalog.listObjects('tx', HIDDEN, { limit: 0 })),
  ).toMatchObject({
    usage: { objects: 1 },
  });
  expect(await claimant(1)).toBe('deleted');
  await create(1);
  await world.put('o', 'x', {}, world.proxies[1]);
  expect(await all(1)).toEqual({});
  await loseAndRebuild(world);
  expect([await all(1), await claimant(1)]).toEqual([{}, 'unknown']);
});

test('a name has one winner, passes on when its bucket is deleted, and leaves nothing behind', async () => {
  const { world, set, create, remove, claimant, containers } = await start({ multipart: true });
  await create(1, RIVAL);
  expect(await claimant(1)).toBe('unknown');
  const buckets = [CONTAINER, RIVAL];
  const claim = (at: number) => codeOf(set(at, 'cors', 'rules', { claimsName: true }, buckets[at]));
  const outcomes = await Promise.all([claim(0), claim(1)]);
  expect(outcomes.toSorted()).toEqual(['conflict', 'ok']);
  const [winner, loser] = [outcomes.indexOf('ok'), outcomes.indexOf('conflict')];
  expect([await claimant(0), await claimant(1)]).toEqual(Array(2).fill(buckets[winner]!.account));

  await remove(winner, buckets[winner]);
  expect(await claim(loser)).toBe('ok');
  expect(await claimant(winner)).toBe(buckets[loser]!.account);
  await world.sleep(30_000);
  expect(await listing(world, NAME_CLAIMS)).toEqual(['box']);
  await remove(loser, buckets[loser]);
  expect(await containers()).toEqual([NAME_CLAIMS.container]);
  await world.sleep(30_000);
  expect(await listing(world, NAME_CLAIMS)).toEqual([]);
});

test('settings follow their bucket to another policy, and claims follow the default policy', async () => {
  const { world, set, create, claimant, all } = await start({ scheme: '4+2', nodes: 2 });
  await world.proxy.run(({ catalog }) =>
    catalog.putContainer('tx', NAME_CLAIMS, { policy: 1, metadata: {} }),
  );
  await set(0, 'cors', 'rules', { claimsName: true });
  await world.proxy.run(async ({ context, gateway }) => {
    const moving = await beginMigration(context, gateway, CONTAINER, 1);
    expect(moving).toEqual([CONTAINER, HIDDEN]);
    await Promise.all(moving.map((name) => finishMigration(context, gateway, name)));
  });
  await world
    .addProcess('migrator', ['reconstructor'], async (context) => {
      const { services, gateway } = await bootProxy(context, undefined as never);
      return { services: [startMigrator(context, gateway), ...services] };
    })
    .start();
  await world.sleep(30_000);
  const recordOf = (name: typeof CONTAINER) =>
    world.proxy.run(({ catalog }) => catalog.container('tx', name));
  expect(await recordOf(HIDDEN)).toMatchObject({ policy: 1, migration: null });
  expect(await recordOf(NAME_CLAIMS)).toMatchObject({ policy: 0, migration: null });
  await set(0, 'tags', 'moved');
  expect([await all(1), await claimant(1)]).toMatchObject([
    { cors: 'rules', tags: 'moved' },
    CONTAINER.account,
  ]);
  await create(0, RIVAL, { settings: { 'object-lock': 'on' } });
  await create(0, RIVAL, { settings: { 'object-lock': 'ignored' } });
  await loseAndRebuild(world);
  const rival = await world.proxy.run(({ gateway }) =>
    door.readSettings(gateway.caller(ROOT, 'tx'), ACTION, RIVAL),
  );
  expect(rival).toEqual({ 'object-lock': 'on' });
});

test.each([1, 2] as const)(
  'at level %i, a store without settings gets no hidden container',
  async (level) => {
    const { world, set, all, create, remove, claimant, containers } = await start({ level });
    await world.proxy.run(({ catalog }) => catalog.updateContainer('tx', CONTAINER, { [RESTORED]: 'yes' }));
    expect([await all(0), await claimant(0)]).toEqual([{}, 'unknown']);
    await set(0, 'cors', undefined);
    await create(0, RIVAL);
    await remove(0, RIVAL);
    expect(
      await codeOf(set(0, 'lifecycle', 'x'.repeat(door.MAX_SETTING_BYTES + 1), { claimsName: true })),
    ).toBe('too-large');
    expect(await codeOf(set(0, 'lifecycle', '\ud800'))).toBe('bad-request');
    if (level === 1) await expect(set(0, 'tags', 'a')).rejects.toThrow('apus level raise');
    expect(await containers()).toEqual(['box']);
  },
);
