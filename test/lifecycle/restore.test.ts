// Restores, and the search for a version's files, in the simulator.
import { expect, test } from 'vitest';
import * as door from '#gateway';
import { checkRestore, restoreKeys } from '#restore';
import { beginMigration, finishMigration } from '../../services/lifecycle/index.js';
import { CONTAINER, nameOf } from '../../sim/index.js';
import { audit } from '../audit/rig.js';
import { DAY, outcome, start } from '../gateway/versions-rig.js';

async function startRestoring(settings = {}) {
  const rig = await start(settings);
  const { world } = rig;
  const asStore = (work) => world.proxy.run(({ gateway }) => work(gateway.storeCaller(world.txn())));
  return {
    ...rig,
    asStore,
    /** A time that is well apart from the writes before and after it. */
    async moment() {
      await world.sleep(1500);
      const time = Math.floor(world.now());
      await world.sleep(1500);
      return time;
    },
    /** Gives the result, and the outcome for each key. */
    restore: (to: number, { onKey = () => undefined, ...more } = {}) =>
      asStore(async (caller) => {
        const request = { bucket: CONTAINER, prefix: '', to, ...more };
        await checkRestore(caller, request, world.now());
        const keys = {};
        const result = await restoreKeys(caller, request, (item) => {
          expect(keys).not.toHaveProperty([item.key]);
          keys[item.key] = item.outcome;
          onKey(item);
        });
        return { ...result, keys };
      }),
    ids: async () => (await rig.page()).entries.map(({ name, versionId }) => `${name} ${versionId}`),
  };
}

test('a restore puts every kind of key back, deletes no version, and adds nothing when it is repeated', async () => {
  const { world, run, set, put, upload, remove, read, head, ids, moment, restore } = await startRestoring({
    multipart: true,
  });
  const red = { headers: { 'x-object-meta-colour': 'red' } };
  await put('plain', 'before versioning');
  await (
    await upload('plain-parts', ['first...', 'a'])
  )();
  await set('Enabled');
  for (const key of ['deleted', 'doomed', 'kept', 'many', 'recoloured', 'was-deleted'])
    await put(key, 'old', red);
  await (
    await upload('parts', ['second..', 'b'])
  )();
  await remove('was-deleted');
  const to = await moment();

  for (const key of ['plain', 'parts', 'new', 'was-deleted', ...Array(7).fill('many')])
    await put(key, 'bad', red);
  await put('recoloured', 'old');
  await put('doomed', 'old', {
    headers: { ...red.headers, 'x-delete-at': String(Math.ceil(to / 1000) + 9000) },
  });
  for (const key of ['deleted', 'plain-parts']) await remove(key);
  const defaultRetention = { mode: 'compliance', days: 1 };
  await run((caller) => door.setLockConfiguration(caller, CONTAINER, { defaultRetention }));
  const before = await ids();

  const copied = ['deleted', 'doomed', 'many', 'parts', 'plain', 'plain-parts', 'recoloured'];
  const dry = await restore(to, { dryRun: true });
  expect(dry.keys).toEqual({
    ...Object.fromEntries(copied.map((key) => [key, 'restored'])),
    kept: 'unchanged',
    new: 'hidden',
    'was-deleted': 'hidden',
  });
  expect([dry.totals.bytes, dry.doubts, await ids()]).toEqual([47, { 'none-that-old': 1 }, before]);
  expect((await restore(to, { dryRun: true, prefix: 'plain-' })).keys).toEqual({ 'plain-parts': 'restored' });

  expect(await restore(to, { pageRows: 3 })).toEqual(dry);
  const texts = await Promise.all([...copied, 'new', 'was-deleted'].map((key) => read(key)));
  expect(texts.join()).toBe(
    'old,old,old,second..b,before versioning,first...a,old,latest-is-marker,latest-is-marker',
  );
  for (const key of ['doomed', 'recoloured']) expect((await head(key)).headers).toEqual(red.headers);
  for (const key of ['parts', 'plain'])
    expect((await head(key)).lock.compliance).toBeGreaterThan(world.now());
  const after = await ids();
  expect([after.length, after]).toEqual([before.length + 9, expect.arrayContaining(before)]);

  expect((await restore(to, { pageRows: 1 })).totals).toMatchObject({ checked: 10, unchanged: 10 });
  expect(await ids()).toEqual(after);
});

test('a restore that is interrupted or killed is finished by a repeat, with one copy for each key', async () => {
  const { set, put, read, ids, moment, restore, crashing } = await startRestoring();
  const keys = [...'abcdef'];
  await set('Enabled');
  for (const key of keys) await put(key, 'old');
  const to = await moment();
  for (const key of keys) await put(key, 'bad');

  const controller = new AbortController();
  const first = await restore(to, {
    pageRows: 2,
    signal: controller.signal,
    onKey: () => controller.abort(),
  });
  expect([first.keys, first.stopped]).toEqual([{ a: 'restored' }, 'it was interrupted']);
  let crashes = 0;
  while (await crashing(['catalog.record'], crashes + 1, () => restore(to, { pageRows: 2 }))) crashes++;
  expect(crashes).toBeGreaterThan(2);
  expect((await restore(to)).totals.unchanged).toBe(6);
  expect(await Promise.all(keys.map((key) => read(key)))).toEqual(keys.map(() => 'old'));
  expect(await ids()).toHaveLength(18);
});

test('a restore in batches does each key once, even where its versions are longer than a page', async () => {
  const { set, put, read, moment, restore } = await startRestoring();
  const keys = [...'abcd'];
  await set('Enabled');
  for (const key of keys) await put(key, 'old');
  const to = await moment();
  for (const key of 'abbbbbcd') await put(key, 'bad');

  const batches: string[] = [];
  let after: string | undefined;
  do {
    const batch = await restore(to, { pageRows: 3, batch: { after } });
    batches.push(Object.keys(batch.keys).sort().join(''));
    after = batch.next;
  } while (after);
  expect([batches.join(''), batches.length > 2]).toEqual(['abcd', true]);
  expect(await Promise.all(keys.map((key) => read(key)))).toEqual(keys.map(() => 'old'));
});

test('a write that comes after the listing is kept, and a key that fails does not stop the others', async () => {
  const { world, run, set, put, remove, read, moment, restore, other } = await startRestoring();
  await set('Enabled');
  for (const key of ['fine', 'raced']) await put(key, 'old');
  await put('bulky', 'x'.repeat(200));
  const to = await moment();
  for (const key of ['bulky', 'fine', 'raced', 'raced-new']) await put(key, 'wrong');
  await run((caller) => door.updateContainer(caller, CONTAINER, { [door.CONTAINER_QUOTA_BYTES]: '300' }));

  // The listing's request names no key, so it passes, while the work on these two keys is held back.
  const stop = world.onMessage((m) =>
    m.from === 'proxy1' && m.data.includes('raced') ? { delayMs: 400 } : undefined,
  );
  const restoring = restore(to);
  await world.sleep(100);
  await Promise.all([other.put('raced', 'mine'), other.put('raced-new', 'mine')]);
  stop();
  const { keys } = await restoring;
  expect(keys).toEqual({ bulky: 'failed', fine: 'restored', raced: 'overtaken', 'raced-new': 'overtaken' });
  expect([await read('raced'), await read('raced-new'), await read('fine')]).toEqual(['mine', 'mine', 'old']);

  await set('Suspended');
  expect(await outcome(remove('fine', { keepsNull: true }))).toBe('not-enabled');
});

test('a restore refuses what it cannot do, and leaves a key alone whose past was not kept', async () => {
  const { world, set, put, read, moment, restore } = await startRestoring();
  await put('k', 'first');
  const to = await moment();
  await put('k', 'second');
  await expect(restore(to)).rejects.toThrow('never had versioning');
  await set('Suspended');
  await expect(restore(to)).rejects.toThrow('suspended');
  await set('Enabled');
  await expect(restore(world.now() + 60_000)).rejects.toThrow('in the future');
  await expect(restore(to - DAY)).rejects.toThrow('did not exist');
  expect([(await restore(to)).keys, await read('k')]).toEqual([{ k: 'unknown' }, 'second']);
});

test('a bucket can be restored to a time before the catalog was lost', async () => {
  const { world, set, put, read, moment, restore } = await startRestoring();
  await set('Enabled');
  await put('k', 'old');
  const to = await moment();
  await put('k', 'bad');
  for (const { medium } of world.devices) {
    const [folder, name] = medium!.parentOf('catalog');
    folder.entries.delete(name);
  }
  await world.sleep(15_000);
  await audit(world);
  expect([(await restore(to)).keys, await read('k')]).toEqual([{ k: 'restored' }, 'old']);
});

test('versions with pointers, parts and locks migrate whole, and can be restored and located afterwards', async () => {
  const { world, run, asStore, set, put, upload, remove, read, head, page, rows, moment, restore } =
    await startRestoring({ scheme: '4+2', multipart: true });
  const until = Math.ceil(world.now()) + DAY;
  await put('k', 'null');
  await put('plain', 'plain');
  await set('Enabled');
  await run((caller) => door.setLockConfiguration(caller, CONTAINER, {}));
  const parts = await (await upload('k', ['multi...', 'part']))();
  await run((caller) => door.setRetention(caller, nameOf('k'), { mode: 'compliance', until }));
  const to = await moment();
  const held = await put('k', 'on hold', { lock: { legalHold: true } });
  await put('gone', 'x');
  await remove('gone');
  const state = async () => ({
    versions: (await page()).entries.map(
      ({ name, versionId, version, size, isLatest }) =>
        `${name} ${versionId} ${version.slice(0, 16)} ${size} ${isLatest}`,
    ),
    rows: (await rows()).map(({ name, size, etag }) => [name, size, etag]),
    usage: (await run((caller) => door.listContainer(caller, CONTAINER, { limit: 0 }))).usage,
    texts: [await read('k'), await read('k', parts.versionId), await read('k', 'null'), await read('gone')],
  });
  const before = await state();
  expect(before.usage).toEqual({ objects: 2, bytes: 4 + 5 + 12 + 7 + 1 });

  await world.proxy.run(async ({ context, gateway }) => {
    const moving = await beginMigration(context, gateway, CONTAINER, 1);
    await Promise.all(moving.map((name) => finishMigration(context, gateway, name)));
  });
  await world.sleep(65_000);
  expect(await state()).toEqual(before);
  expect(await head('k', parts.versionId)).toMatchObject({ policy: 1, lock: { compliance: until } });
  for (const { versionId } of [parts, held]) expect(await outcome(remove('k', { versionId }))).toBe('locked');
  expect((await restore(to)).keys).toEqual({ gone: 'unchanged', k: 'restored', plain: 'unchanged' });
  expect([await read('k'), (await state()).usage.bytes]).toEqual(['multi...part', before.usage.bytes + 12]);

  const locate = (key: string, versionId?: string) =>
    asStore((caller) => door.locateVersion(caller, nameOf(key), { versionId }));
  const whole = [{ policy: { index: 1 }, margin: 2 }];
  const latest = await locate('k');
  expect(latest).toMatchObject({ versionId: (await head('k')).versionId, locations: whole, pointer: whole });
  expect(latest.locations).toEqual((await locate('k', latest.versionId)).locations);
  expect(latest.locations[0].hash).not.toBe(latest.pointer[0].hash);
  for (const key of ['k', 'plain']) expect((await locate(key, 'null')).locations).toMatchObject(whole);
  expect(await outcome(locate('k', latest.versionId.slice(0, -8) + '00000000'))).toBe('no-version');

  world.onMessage((m) => (m.has('catalog.look') ? 'drop' : undefined));
  await world.sleep(15_000);
  expect(await outcome(head('k'))).toBe('unavailable');
  const blind = await locate('k');
  expect([blind.versionId, blind.locations.at(-1)]).toEqual([latest.versionId, latest.locations[0]]);
});
