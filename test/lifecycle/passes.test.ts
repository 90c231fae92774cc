// Lifecycle passes in the simulator, with races, wrong clocks and crashes.
import { expect, onTestFinished, test } from 'vitest';
import { parsePolicy, parsePresetGrant, parseUser, PRESETS, presetPolicy, principalOf } from '#auth';
import { hiddenContainerOf } from '#catalog';
import * as door from '#gateway';
import { DAY_MS } from '#lifecycle';
import { StoreError } from '#protocol';
import {
  previewPass,
  readLifecyclePosition,
  requestPass,
  startLifecycleRules,
} from '../../services/lifecycle/index.js';
import { CONTAINER, World, type WorldSettings } from '../../sim/index.js';
import { bootProxy } from '../../sim/roles.js';

const ADMIN = { kind: 'client', principal: principalOf(parseUser('test:tester:key:.admin')) } as const;
const PLAIN = { contentType: 'text/plain', headers: {} };
const TEMPORARY = { headers: { [door.TAGS]: 'temporary=yes' } };
const NEVER = { idleMs: 2 ** 30 };
const nameOf = (object: string, bucket = CONTAINER) => ({ ...bucket, object });

async function start(status?: door.VersioningStatus, settings: WorldSettings & { timing?: object } = {}) {
  const world = await World.start({ scheme: 'triple', level: 2, proxies: 1, multipart: true, ...settings });
  onTestFinished(() => world.close());
  const client = world.addProcess('client', [], bootProxy);
  await client.start();
  await world.sleep(3000);
  const as = (work, via = client) => via.run(({ gateway }) => work(gateway.caller(ADMIN, world.txn())));
  const startWorker = () =>
    world.proxy.run(
      async ({ context, gateway }) =>
        void startLifecycleRules(context, gateway, world.tuning, settings.timing ?? NEVER),
    );
  await startWorker();
  const setVersioning = (to) => as((caller) => door.setVersioning(caller, CONTAINER, to));
  if (status) await setVersioning(status);
  const rig = {
    world,
    client,
    as,
    startWorker,
    setVersioning,
    setRules: (rules: object[], bucket = CONTAINER) =>
      as((caller) =>
        door.writeSetting(
          caller,
          's3:PutLifecycleConfiguration',
          bucket,
          'lifecycle',
          JSON.stringify(rules.map((rule, at) => ({ id: `r${at}`, ...rule }))),
        ),
      ),
    /** The size tells the versions of a key apart. */
    put: (key: string, size = 1, more = {}, bucket = CONTAINER) =>
      as((caller) =>
        door.storeObject(caller, nameOf(key, bucket), { ...PLAIN, body: [Buffer.alloc(size)], ...more }),
      ),
    remove: (key: string, versionId?: string) =>
      as((caller) => door.removeObject(caller, nameOf(key), undefined, { versionId })),
    async left(bucket = CONTAINER) {
      const { entries } = await as((caller) => door.listVersions(caller, bucket, { limit: 1000 }));
      return entries.map(({ name, size, isMarker }) => `${name}:${isMarker ? 'marker' : size}`);
    },
    rows: async (container = CONTAINER) =>
      (await client.run(({ catalog }) => catalog.listObjects('tx', container, { limit: 1000 }))).entries.map(
        ({ name }) => name,
      ),
    pass: () => client.run(({ context, gateway }) => requestPass(context, gateway, CONTAINER)),
    async preview(days = 0) {
      const items = [];
      const preview = { at: world.now() + days * DAY_MS, show: (item) => items.push(item) };
      await client.run(({ context, gateway }) => previewPass(context, gateway, CONTAINER, preview));
      return items.map(({ key, action, rule, locked }) => `${key} ${locked ? 'locked' : action} ${rule}`);
    },
    position: (bucket = CONTAINER) =>
      client.run(({ gateway }) => readLifecyclePosition(gateway.storeCaller('tx'), bucket)),
    /** Runs a pass, and `race` after the pass has chosen its first item and before it deletes that. */
    async passAround(race: () => Promise<unknown>) {
      const { catalog } = world.proxy.parts;
      const { listObjects, lookUpContainer } = catalog;
      let hasListed = false;
      catalog.listObjects = (...args) => ((hasListed = true), listObjects(...args));
      const reached = new Promise((resolve) => {
        catalog.lookUpContainer = async (txn, name, options) => {
          if (hasListed && options?.fresh) {
            Object.assign(catalog, { listObjects, lookUpContainer });
            await new Promise(resolve);
          }
          return lookUpContainer(txn, name, options);
        };
      });
      const { context, gateway } = client.parts;
      const passing = requestPass(context, gateway, CONTAINER);
      const resume = await world.run(reached);
      await race();
      resume();
      return world.run(passing);
    },
  };
  return rig;
}

test('objects expire by prefix, tag and size, when a dry run says that they will', async () => {
  const { world, put, setRules, left, pass, preview } = await start();
  await setRules([
    { prefix: 'logs/', days: 1 },
    { tags: [['temporary', 'yes']], days: 1 },
    { largerThan: 5, days: 3 },
  ]);
  for (const [key, size, more] of [
    ['big', 6],
    ['kept', 5],
    ['logs/a', 1],
    ['tagged', 2, TEMPORARY],
  ])
    await put(key, size, more);
  expect(await preview(2)).toEqual(['logs/a expire r0', 'tagged expire r1']);
  world.skip(DAY_MS);
  expect(await pass()).toMatchObject({ checked: 4, expired: 0 });
  world.skip(DAY_MS);
  expect(await pass()).toMatchObject({ expired: 2, bytes: 3, postponed: 0 });
  expect(await left()).toEqual(['big:6', 'kept:5']);
});

test.each([1, 250])(
  'in pages of %i, a key goes step by step: old versions, the current one, its marker',
  async (pageRows) => {
    const { world, put, setRules, setVersioning, left, pass, rows } = await start(undefined, {
      timing: { ...NEVER, pageRows },
    });
    await put('a', 1);
    await setVersioning('Enabled');
    for (const size of [2, 3, 4]) await put('a', size);
    await setRules([{ days: 5, noncurrentDays: 1, keepNewest: 1 }]);
    world.skip(2 * DAY_MS);
    expect(await pass()).toMatchObject({ noncurrent: 2, bytes: 3 });
    expect(await left()).toEqual(['a:4', 'a:3']);
    world.skip(4 * DAY_MS);
    expect(await pass()).toMatchObject({ expired: 1, bytes: 0 });
    expect(await left()).toEqual(['a:marker', 'a:4', 'a:3']);
    await setRules([{ noncurrentDays: 1, loneMarkers: true }]);
    expect(await pass()).toMatchObject({ noncurrent: 1, markers: 0 });
    world.skip(2 * DAY_MS);
    expect(await pass()).toMatchObject({ noncurrent: 1, markers: 1 });
    expect(await rows(hiddenContainerOf('versions', CONTAINER))).toEqual([]);
  },
);

test('under Suspended, a marker replaces the null version', async () => {
  const { world, put, setRules, setVersioning, left, pass } = await start('Enabled');
  await put('a', 1);
  await setVersioning('Suspended');
  await put('a', 2);
  await setRules([{ days: 1 }]);
  world.skip(2 * DAY_MS);
  expect(await pass()).toMatchObject({ expired: 1, bytes: 2 });
  expect(await pass()).toMatchObject({ checked: 2, expired: 0, markers: 0 });
  expect(await left()).toEqual(['a:marker', 'a:1']);
});

test.each([
  [undefined, 'overwritten', ['a:2']],
  [undefined, 'untagged', ['a:1']],
  [undefined, 'no longer ruled', ['a:1']],
  ['Enabled', 'overwritten', ['a:2', 'a:1']],
  ['Enabled', 'untagged', ['a:1']],
  ['Suspended', 'overwritten', ['a:2']],
])('with versioning %s, an object stays that is %s after it was chosen', async (status, change, expected) => {
  const { as, put, setRules, left, passAround } = await start(status);
  await put('a', 1, TEMPORARY);
  await setRules([{ tags: [['temporary', 'yes']], date: 0 }]);
  const changes = {
    overwritten: () => put('a', 2, TEMPORARY),
    untagged: () =>
      as((caller) =>
        door.updateObject(caller, 's3:DeleteObjectTagging', nameOf('a'), () => ({ headers: {} }), {
          partial: true,
        }),
      ),
    'no longer ruled': () => setRules([{ days: 9 }]),
  };
  expect(await passAround(changes[change])).toMatchObject({ expired: 0, postponed: 1 });
  expect(await left()).toEqual(expected);
});

test.each([
  ['current', 0, 1, ['a:1']],
  ['one of the newest', 1, 1, ['a:3', 'a:1']],
  ['one of the newest, since the current one went', 1, 2, ['a:2', 'a:1']],
])('a version stays that has become %s after it was chosen', async (_, keepNewest, deleted, expected) => {
  const { world, put, remove, setRules, setVersioning, left, passAround } = await start();
  // The plain object is the null version, which is copied to its hidden name by the next write.
  const versions = [await put('a', 1)];
  await setVersioning('Enabled');
  for (let size = 2; size <= keepNewest + 2; size++) versions.push(await put('a', size));
  await setRules([{ noncurrentDays: 1, keepNewest }]);
  world.skip(2 * DAY_MS);
  expect(await passAround(() => remove('a', versions[deleted].versionId))).toMatchObject({
    noncurrent: 0,
    postponed: 1,
  });
  expect(await left()).toEqual(expected);
});

/** Has the client die once it has made this many calls of one kind, to the object store or to the catalog. */
async function crashAfter(
  { client, world },
  part: string,
  call: string,
  count: number,
  work: () => Promise<unknown>,
) {
  const target = client.parts[part];
  const proceed = target[call];
  target[call] = (...args) =>
    count-- > 0 ? proceed(...args) : (client.crash(), new Promise(() => undefined));
  await expect(work()).rejects.toThrow('died');
  await client.start();
  await world.sleep(3000);
}

test('a row that has outlived the newest version does not make the real one noncurrent', async () => {
  const rig = await start('Enabled');
  await rig.put('a', 1);
  const { versionId } = await rig.put('a', 2);
  await rig.setRules([{ noncurrentDays: 1 }]);
  await crashAfter(rig, 'catalog', 'recordObject', 0, () => rig.remove('a', versionId));
  rig.world.skip(2 * DAY_MS);
  expect(await rig.pass()).toMatchObject({ checked: 2, noncurrent: 0, postponed: 1 });
  expect(await rig.left()).toEqual(['a:1']);
});

test('without rules, a pass finishes a PUT and a DELETE of a null version that crashes have cut short', async () => {
  const rig = await start();
  await rig.put('deleted');
  await rig.setVersioning('Enabled');
  await crashAfter(rig, 'objects', 'put', 1, () => rig.put('stored'));
  await crashAfter(rig, 'objects', 'delete', 0, () => rig.remove('deleted', 'null'));
  expect(await rig.rows()).toEqual(['deleted']);
  await rig.pass();
  expect(await rig.rows()).toEqual(['stored']);
  expect(await rig.left()).toEqual(['stored:1']);
});

test('a marker stays while the listing may lack a version', async () => {
  const { world, remove, setRules, left, pass } = await start('Enabled');
  await remove('a');
  await setRules([{ loneMarkers: true }]);
  const { catalog } = world.proxy.parts;
  const { listObjects } = catalog;
  catalog.listObjects = (txn, name, query, options) =>
    options?.whole
      ? Promise.reject(new StoreError('unavailable', 'rows'))
      : listObjects(txn, name, query, options);
  expect(await pass()).toMatchObject({ markers: 0, postponed: 1 });
  expect(await left()).toEqual(['a:marker']);
  catalog.listObjects = listObjects;
  expect(await pass()).toMatchObject({ markers: 1 });
});

test('locked versions are counted and left, and keep their marker', async () => {
  const { world, as, put, remove, setRules, left, pass, preview } = await start('Enabled');
  await as((caller) => door.setLockConfiguration(caller, CONTAINER, {}));
  await put('a', 1, {
    lock: { retention: { mode: 'governance', until: Math.ceil(world.now()) + 5 * DAY_MS } },
  });
  await put('a', 2);
  await remove('a');
  await setRules([{ noncurrentDays: 1, loneMarkers: true }]);
  world.skip(2 * DAY_MS);
  expect(await preview()).toEqual(['a delete-noncurrent r0', 'a locked r0']);
  expect(await preview(9)).toEqual([
    'a delete-noncurrent r0',
    'a delete-noncurrent r0',
    'a delete-marker r0',
  ]);
  expect(await pass()).toMatchObject({ noncurrent: 1, locked: 1, markers: 0 });
  expect(await left()).toEqual(['a:marker', 'a:1']);
});

test.each([undefined, 'Enabled'])(
  'with versioning %s, a proxy that is a year ahead takes nothing early',
  async (status) => {
    const { world, as, put, setRules, left, pass } = await start(status);
    for (const size of [1, 2]) await put('a', size);
    await as((caller) => door.beginUpload(caller, nameOf('upload'), PLAIN));
    await setRules([{ days: 1, noncurrentDays: 1, abortDays: 1 }]);
    const before = await left();
    world.proxy.skewMs = 365 * DAY_MS;
    expect(await pass()).toMatchObject({
      expired: 0,
      noncurrent: 0,
      uploads: 0,
      postponed: before.length + 1,
    });
    expect(await left()).toEqual(before);
  },
);

test('the parts of an old version and of a stale upload are freed', async () => {
  const { world, as, put, setRules, pass, rows } = await start('Enabled', {
    timing: { ...NEVER, pageRows: 1 },
  });
  const begin = async (key: string) => {
    const upload = await as((caller) => door.beginUpload(caller, nameOf(key), PLAIN));
    const { etag } = await as((caller) =>
      door.storePart(caller, upload, 1, () => ({ body: [Buffer.alloc(9)] })),
    );
    return { upload, parts: [{ number: 1, etag, checksums: [] }] };
  };
  const { upload, parts } = await begin('a');
  const completion = { parts, checkSize() {}, systemMetadata: async () => ({}) };
  await as((caller) => door.completeUpload(caller, upload, async () => completion));
  await put('a');
  for (const key of ['stale', 'stale']) await begin(key);
  await setRules([{ noncurrentDays: 1, largerThan: 8, smallerThan: 10 }, { abortDays: 1 }]);
  world.skip(2 * DAY_MS);
  expect(await pass()).toMatchObject({ noncurrent: 1, uploads: 2, bytes: 9 });
  await world.sleep(70_000);
  expect(await rows(hiddenContainerOf('parts', CONTAINER))).toEqual([]);
});

test('an idle upload is left to a longer rule, and no one clock aborts another', async () => {
  const { world, as, setRules, rows } = await start();
  for (const key of ['ruled', 'unruled']) await as((caller) => door.beginUpload(caller, nameOf(key), PLAIN));
  await setRules([{ prefix: 'ruled', abortDays: 30 }]);
  const openAfterSweep = () => world.sleep(21_000).then(() => rows(hiddenContainerOf('parts', CONTAINER)));
  world.proxy.skewMs = 365 * DAY_MS;
  expect(await openAfterSweep()).toHaveLength(2);
  world.proxy.skewMs = 0;
  world.skip(8 * DAY_MS);
  expect(await openAfterSweep()).toEqual([expect.not.stringContaining('unruled')]);
});

test('a key that cannot be settled holds up no other', async () => {
  const rig = await start('Enabled');
  await crashAfter(rig, 'objects', 'put', 1, () => rig.put('a'));
  for (const size of [1, 2]) await rig.put('b', size);
  await rig.setRules([{ noncurrentDays: 1 }]);
  rig.world.skip(2 * DAY_MS);
  const { catalog } = rig.world.proxy.parts;
  const { listObjects } = catalog;
  catalog.listObjects = (txn, name, query, options) =>
    query.prefix === 'a\0'
      ? Promise.reject(new StoreError('unavailable', 'a'))
      : listObjects(txn, name, query, options);
  expect(await rig.pass()).toMatchObject({ noncurrent: 1, postponed: 1 });
  expect(await rig.left()).toEqual(['a:1', 'b:2']);
});

test('passes come by themselves, are paced, take turns, and go on after a crash', async () => {
  const timing = { idleMs: 1000, scanEveryMs: 1000, turnMs: 1 };
  const rig = await start(undefined, { timing, tuning: { lifecycleDeletesPerSecond: 2 } });
  const { world, client, as, put, setRules, left, position } = rig;
  const small = { ...CONTAINER, container: 'small' };
  await as((caller) => door.createContainer(caller, small, { metadata: {} }));
  await put('a', 1, {}, small);
  const { version } = await put('last');
  const row = {
    version,
    modified: version,
    contentTypeVersion: version,
    deleted: false,
    size: 0,
    etag: '',
    contentType: '',
    extra: {},
  };
  const untouched = Array.from({ length: 1000 }, (_, at) => ({ ...row, name: `kept/${1000 + at}` }));
  await client.run(({ catalog }) => catalog.mergeRows('tx', CONTAINER, untouched));
  for (const bucket of [CONTAINER, small]) await setRules([{ date: 0, largerThan: 0 }], bucket);

  // The large bucket's four pages count as 20 deletes, and so take ten seconds.
  await world.sleep(7000);
  expect(await left(small)).toEqual([]);
  const { stage, number, after } = await position();
  expect([stage, after.key]).toEqual(['versions', expect.stringMatching(/^kept/)]);
  world.proxy.crash();
  await world.proxy.start();
  await rig.startWorker();
  await world.sleep(20_000);
  // Only the key that the last page ended with is listed again.
  const finished = { stage: 'done', number, tally: { checked: 1002, expired: 1 } };
  expect(await position()).toMatchObject(finished);
  world.skip(DAY_MS);
  await world.sleep(5000);
  expect((await position()).number).toBe(number + 1);
});

test('no preset lets a key set rules', async () => {
  const { client } = await start();
  for (const preset of PRESETS) {
    const policy = parsePolicy(presetPolicy([parsePresetGrant(preset, '*')]), { kind: 'key' });
    const requester = { ...ADMIN, principal: { ...ADMIN.principal, key: { id: 'KEY', policy } } };
    const setting = client.run(({ gateway }) =>
      door.writeSetting(
        gateway.caller(requester, 'tx'),
        's3:PutLifecycleConfiguration',
        CONTAINER,
        'lifecycle',
        '[]',
      ),
    );
    await expect(setting).rejects.toMatchObject({ code: 'forbidden' });
  }
});
