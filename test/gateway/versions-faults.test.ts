// Versions under wrong clocks, full disks and a deleted bucket, in the simulator.
import { expect, test } from 'vitest';
import * as door from '#gateway';
import { versionTime } from '#protocol';
import { versionPageOf } from '../../services/proxy/nats/containers.js';
import { fullPass } from '../../services/reconstructor/index.js';
import { CONTAINER } from '../../sim/index.js';
import { listing } from '../audit/rig.js';
import { DAY, HIDDEN, outcome, start } from './versions-rig.js';

const YEAR = 365 * DAY;
const deadlineIn = (world, ms: number) => ({ 'x-delete-at': String(Math.ceil((world.now() + ms) / 1000)) });
const hoursOld = (world, { version }) => Math.round(Math.abs(world.now() - versionTime(version)) / 3_600_000);

test('a page of the NATS API that is cut at the null version goes on there, even once that is deleted', async () => {
  const { set, put, remove, page } = await start();
  await set('Enabled');
  const oldest = await put('k', 'oldest');
  await set('Suspended');
  await put('k', 'null');
  await set('Enabled');
  await put('k', 'newest');
  const whole = await page();
  const twoEntries = JSON.stringify(versionPageOf(whole, Infinity).entries.slice(0, 2)).length;
  const { entries, next } = versionPageOf(whole, twoEntries);
  expect(entries.at(-1)).toMatchObject({ versionId: 'null' });
  await remove('k', { versionId: 'null' });
  const rest = await page({ after: { key: next.marker, versionId: next.versionMarker } });
  expect(rest.entries.map(({ versionId }) => versionId)).toEqual([oldest.versionId]);
});

test('a proxy that is a year ahead keeps a plain object with a deadline, and misdates only its own version', async () => {
  const { world, set, put, read, versions, other } = await start();
  await put('k', 'plain', { headers: deadlineIn(world, DAY) });
  await set('Enabled');
  world.proxies[1]!.skewMs = YEAR;
  await other.put('k', 'ahead.');
  world.proxies[1]!.skewMs = 0;
  expect(await read('k', 'null')).toBe('plain');
  expect(hoursOld(world, await other.put('k', 'healthy'))).toBe(0);
  expect([await read('k'), await versions()]).toEqual(['healthy', ['7*', '6', 'null:5']]);
});

test('a host that is a year ahead expires nothing, even what its own device names', async () => {
  const { world, set, put, read } = await start({ nodes: undefined });
  await put('plain', 'p', { headers: deadlineIn(world, DAY) });
  await set('Enabled');
  await put('k', 'v', { headers: deadlineIn(world, DAY) });
  const ahead = world.proxies[1]!;
  ahead.skewMs = YEAR;
  let checked = 0;
  for (const { id, node } of world.devices) {
    node.skewMs = YEAR;
    checked += (await ahead.run(({ expiry }) => expiry.expirePage(world.txn(), id, '', true))).checked;
    node.skewMs = 0;
  }
  expect(checked).toBe(6);
  expect([await read('plain'), await read('k')]).toEqual(['p', 'v']);
});

test('a proxy that is far behind dates objects and default retention by the devices', async () => {
  const { world, set, put, remove, run } = await start();
  world.skip(YEAR);
  world.proxy.skewMs = -YEAR;
  expect(hoursOld(world, await put('plain', 'p'))).toBe(0);
  await set('Enabled');
  const defaultRetention = { mode: 'compliance', days: 30 } as const;
  await run((caller) => door.setLockConfiguration(caller, CONTAINER, { defaultRetention }));
  const stored = await put('k', 'v');
  expect(hoursOld(world, stored)).toBe(0);
  world.proxy.skewMs = 0;
  world.skip(29 * DAY);
  expect(await outcome(remove('k', { versionId: stored.versionId }))).toBe('locked');
});

test.each([
  ['stays so', {}, undefined],
  ['is set during the write', {}, 'upload.open'],
  ['is set during a batch', { size: 1, isBodyAtHand: true }, 'batch.store'],
])(
  'a proxy whose clock is far behind and %s stores no version beneath an old delete marker',
  async (_, options, call) => {
    const { world, set, put, remove, versions, reclaimName } = await start({ packs: false });
    await set('Enabled');
    world.skip(YEAR);
    await remove('k');
    world.skip(10 * DAY);
    reclaimName('k');
    world.proxy.skewMs = -YEAR;
    world.onMessage((message) => void (call && message.has(call) && (world.proxy.skewMs = 0)));
    expect([await outcome(put('k', 'v', options)), await outcome(put('new', 'vv'))]).toEqual(['busy', 'ok']);
    expect(world.proxy.skewMs).toBe(call ? 0 : -YEAR);
    expect(await versions()).toEqual(['marker*', '2*']);
  },
);

test('a plain object is preserved although a later tombstone lies at the null name', async () => {
  const { world, set, put, read } = await start();
  await put('k', 'plain');
  await set('Enabled');
  // A copy that was taken back leaves such a tombstone, and so can an earlier bucket of this name.
  await world.proxy.run(async ({ objects }) => {
    const name = { ...HIDDEN, object: 'k\u00000' };
    await objects.put(world.txn(), name, { body: [], contentType: 'text/plain' });
    await objects.delete(world.txn(), name);
  });
  await put('k', 'new');
  expect([await read('k', 'null'), await read('k')]).toEqual(['plain', 'new']);
});

test('full-disk: every kind of version can be deleted by its id, and the listing follows', async () => {
  const { world, set, put, read, remove, rows, versions } = await start();
  await put('plain', 'p');
  await set('Enabled');
  const [first, second, marker] = [await put('k', '1'), await put('k', '22'), await remove('k')];
  for (const { medium } of world.devices) medium!.freeBytes = 512 * 1024;
  await world.sleep(2000);
  expect(await outcome(put('k', 'x'))).toBe('disk-full');

  await remove('plain', { versionId: 'null' });
  await remove('k', { versionId: marker.versionId });
  await remove('k', { versionId: second.versionId });
  expect([await read('k'), await rows()]).toMatchObject(['1', [{ name: 'k', size: 1 }]]);
  await remove('k', { versionId: first.versionId });
  expect(await versions()).toEqual([]);
});

test.each([
  ['is removed', undefined, 'ok', []],
  ['keeps the name from being used while it is locked', { legalHold: true }, 'conflict', ['k\u0000left']],
])('a version that a deleted bucket has left %s', async (_, lock, expected, left) => {
  const { world, set, put, remove, run } = await start();
  await set('Enabled');
  const { versionId, system } = await put('k', 'x');
  await remove('k', { versionId });
  await run((caller) => door.removeContainer(caller, CONTAINER));
  await world.proxy.run(async ({ catalog, objects }) => {
    await catalog.putContainer(world.txn(), HIDDEN, { metadata: {} });
    const upload = { body: [], contentType: 'text/plain', system, lock };
    await objects.put(world.txn(), { ...HIDDEN, object: 'k\u0000left' }, upload);
  });
  const creating = run((caller) => door.createContainer(caller, CONTAINER, { metadata: {} }));
  expect(await outcome(creating)).toBe(expected);
  expect(await listing(world, HIDDEN).catch(({ code }) => (code === 'no-container' ? [] : code))).toEqual(
    left,
  );
});

test.each([
  ['deletes the null version', { versionId: 'null' }],
  ['adds a delete marker', {}],
])('a conditional DELETE that %s spares a PUT whose footers it overtakes', async (_, options) => {
  const { world, set, put, read, remove, other } = await start();
  const { etag } = await put('k', 'plain');
  await set('Suspended');
  const stop = world.onMessage((m) =>
    m.from === 'proxy2' && m.has('upload.footer') ? { delayMs: 2000 } : undefined,
  );
  const overwrite = other.put('k', 'newer');
  await world.sleep(200);
  await remove('k', options, (current) => current.etag === etag);
  stop();
  await overwrite;
  expect(await read('k')).toBe('newer');
});

test('a proxy that is a year ahead does not take the name of a version with a deadline for a free one', async () => {
  const { world, set, put, read } = await start();
  await set('Enabled');
  await put('k', 'kept', { headers: deadlineIn(world, DAY) });
  const [row] = await world.proxy.run(({ catalog }) => catalog.rawRows('tx', HIDDEN, { limit: 1 }));
  const ahead = world.proxies[1]!;
  ahead.skewMs = YEAR;
  const rival = { contentType: '', body: [Buffer.from('rival')], condition: (held) => !held };
  const write = ahead.run(({ objects }) => objects.put(world.txn(), { ...HIDDEN, object: row.name }, rival));
  expect([await outcome(write), await read('k')]).toEqual(['precondition-failed', 'kept']);
});

test('a conditional PUT of the null version is later than one whose tombstone has been reclaimed', async () => {
  const tuning = { reclaimSeconds: 3600 };
  const { world, set, put, read, remove, versions } = await start({ repairers: 1, tuning });
  await set('Suspended');
  await put('k', 'first');
  await remove('k', { versionId: 'null' });
  await world.sleep(20);
  world.skip(2000 * tuning.reclaimSeconds);
  await world.proxy.run(({ context }) => fullPass(context, world.tuning.current));
  await put('k', 'second', { condition: (current) => !current });
  await set('Enabled');
  const { versionId } = await put('k', 'third');
  expect(await versions()).toEqual(['5*', 'null:6']);
  await remove('k', { versionId });
  expect(await read('k')).toBe('second');
});
