import { describe, expect, onTestFinished, test } from 'vitest';
import { decodeRecord, objectFolder } from '#archive';
import { Placement } from '#objects';
import { LOCKABLE_PREFIX, MetaRecord, nextVersion, NO_LOCK, timestampOf } from '#protocol';
import { beginMigration, startMigrator } from '../../services/lifecycle/index.js';
import { CONTAINER, nameOf, SimRandom } from '../../sim/index.js';
import { BODY, Rig } from '../repair/rig.js';

const DAY = 86_400_000;
const YEAR = 365 * DAY;
/** Expiry deletes through the gateway, which needs the name of a version of a bucket that exists. */
const NAME = {
  ...CONTAINER,
  container: LOCKABLE_PREFIX + CONTAINER.container,
  object: `o\0${'1'.repeat(31)}`,
};
const locked = (text = '') => ({ code: 'locked', status: 403, message: expect.stringContaining(text) });
const outcomeOf = (work: Promise<unknown>) =>
  work.then(
    () => 'done',
    ({ code }) => code,
  );

/** A store with one object that can be locked. Dates are given in days from its start. */
async function start({ policy = 0, ...settings } = {}) {
  const rig = await Rig.start({ proxies: 2, ...settings });
  const { world } = rig;
  onTestFinished(() => world.close());
  await world.proxy.run(({ catalog }) => catalog.putContainer('tx', NAME, { policy, metadata: {} }));
  const began = world.now();
  const day = (days: number) => Math.floor(began) + days * DAY;
  const placement = (index = policy) => Placement.of(world.topology, index, NAME);
  const via =
    (proxy) =>
    (method: string, ...values: unknown[]) =>
      proxy
        .run(({ objects }) => objects[method](world.txn(), NAME, ...values))
        .finally(() => world.sleep(50));
  const [call, callOther] = world.proxies.map(via);
  const files = (device, ending: string, index = policy) =>
    [...device.medium.files(objectFolder(placement(index).key))].filter(([path]) => path.endsWith(ending));
  return {
    rig,
    world,
    day,
    call,
    callOther,
    files,
    key: placement().key,
    homes: placement().primaries.map(({ id }) => world.device(id)),
    handoffs: placement().handoffs.map(({ id }) => world.device(id)),
    compliance: (days: number) => ({ retention: { mode: 'compliance', until: day(days) } }),
    governance: (days: number) => ({ retention: { mode: 'governance', until: day(days) } }),
    put: (more = {}) => call('put', { body: [BODY], contentType: 'a/b', ...more }),
    metaOn: (device, index = policy) =>
      files(device, '.meta', index).map(([, { bytes }]) => decodeRecord(Buffer.from(bytes), MetaRecord))[0],
    /** Starts a call without letting time pass. */
    begin: (proxy: number, method: string, ...values: unknown[]) =>
      outcomeOf(world.proxies[proxy].parts.objects[method](world.txn(), NAME, ...values)),
    /** The devices miss every `.meta` file until the function that it returns is called. */
    missPosts: (...devices) =>
      world.onMessage((message) =>
        devices.some(({ node }) => node.name === message.to) && message.has('object.post')
          ? 'drop'
          : undefined,
      ),
  };
}

test('a batch replaces no locked version, even if its writer took the name for a new one', async () => {
  const { world, call, put, compliance } = await start({ level: 2 });
  const { info } = await put({ lock: compliance(10) });
  await world.sleep(15_000);
  let batches = 0;
  world.onMessage((message) => void (batches += Number(message.has('batch.store'))));
  // By this proxy's clock the lock has ended, so only the devices can refuse.
  world.proxy.skewMs = YEAR;
  const small = { body: [Buffer.from('x')], size: 1, isBodyAtHand: true, isNewName: true };
  await expect(put(small)).rejects.toMatchObject(locked());
  expect(batches).toBeGreaterThan(0);
  expect(await call('head')).toEqual(info);
});

test('compliance holds against deletes, overwrites and changes until its date', async () => {
  const { world, call, put, day, compliance, governance } = await start();
  const { info } = await put({ lock: compliance(10) });
  expect(info.lock).toEqual({ compliance: day(10), governance: 0, legalHold: undefined });
  const refusal = locked(`compliance retention until ${new Date(day(10)).toISOString()}`);
  const bypass = { bypassGovernance: true };
  const at = { version: nextVersion(world, info.version), seen: '' };
  await expect(call('delete', undefined, bypass)).rejects.toMatchObject(refusal);
  await expect(put()).rejects.toMatchObject(refusal);
  await expect(put({ at })).rejects.toMatchObject(refusal);
  await expect(call('deleteAt', at)).rejects.toMatchObject({ code: 'bad-request' });
  for (const change of [compliance(9), governance(20), { retention: null }])
    await expect(call('setLock', change, bypass)).rejects.toMatchObject(refusal);
  await put({ lock: compliance(10), at: { version: info.version, seen: '' } });
  expect(await call('head')).toEqual(info);
  world.skip(10 * DAY);
  await put();
  expect((await call('head')).lock).toBeUndefined();
});

test('governance yields to a bypass, and a legal hold only to its release', async () => {
  const { call, put, day, governance } = await start();
  const bypass = { bypassGovernance: true };
  await put({ lock: { ...governance(10), legalHold: true } });
  await expect(call('setLock', governance(5))).rejects.toMatchObject(locked('governance'));
  await call('setLock', governance(5), bypass);
  expect((await call('head')).lock).toEqual({ compliance: 0, governance: day(5), legalHold: true });
  await expect(call('delete', undefined, bypass)).rejects.toMatchObject(locked('legal hold'));
  await call('setLock', { legalHold: false });
  await expect(call('delete')).rejects.toMatchObject(locked('governance'));
  await call('delete', undefined, bypass);
  expect((await call('inspect')).state).toBe('missing');
  await put();
  await call('delete');
});

test('a lock is refused where nothing would enforce it, with a bad date, and for another version', async () => {
  const { world, call, put, compliance } = await start();
  await expect(world.put('o', '', { lock: compliance(1) })).rejects.toMatchObject({ code: 'bad-request' });
  await expect(
    world.proxy.run(({ objects }) => objects.setLock('tx', nameOf('o'), compliance(1))),
  ).rejects.toMatchObject({ code: 'bad-request' });
  await expect(call('setLock', compliance(1))).rejects.toMatchObject({ code: 'not-found' });
  await put();
  await expect(call('setLock', compliance(NaN))).rejects.toMatchObject({ code: 'bad-request' });
  await expect(call('setLock', compliance(1), { only: () => false })).rejects.toMatchObject({
    code: 'precondition-failed',
  });
  expect((await call('head')).lock).toBeUndefined();
});

test('changes to the lock and POSTs leave each other alone', async () => {
  const { call, put, day, compliance } = await start();
  const { info } = await put({ headers: { a: '0' } });
  await call('setLock', compliance(5));
  expect(await call('head')).toEqual({ ...info, lock: { compliance: day(5), governance: 0 } });
  for (const partial of [false, true]) {
    const posted = await call('post', () => ({ headers: { a: String(partial) }, contentType: 'c/d' }), {
      partial,
    });
    expect(posted).toMatchObject({ headers: { a: String(partial) }, lock: { compliance: day(5) } });
    await call('setLock', { legalHold: partial });
    expect(await call('head')).toEqual({ ...posted, lock: { ...posted.lock, legalHold: partial } });
  }
});

describe.each([
  ['4+2', 0],
  ['three replicas', 1],
])('under %s', (_, policy) => {
  test('a host whose clock is a year ahead ends no lock, with its proxy, disk, expiry and repair', async () => {
    const { rig, world, call, callOther, put, day, files, homes, compliance, governance } = await start({
      policy,
    });
    await put({ lock: compliance(10), headers: { 'x-delete-at': String(Math.ceil(day(1) / 1000)) } });
    await call('setLock', { legalHold: false });
    const before = await call('head');
    const expire = (device) => world.proxy.run(({ expiry }) => expiry.expirePage('tx', device.id, '', false));
    for (const process of [world.proxy, homes[0].node, ...rig.reconstructors]) process.skewMs = YEAR;
    expect(await call('head')).toEqual(before);
    await expect(call('delete')).rejects.toMatchObject(locked('compliance'));
    await expect(put()).rejects.toMatchObject(locked('compliance'));
    await expect(call('setLock', { retention: null }, { bypassGovernance: true })).rejects.toMatchObject(
      locked(),
    );
    await expect(call('setLock', governance(1))).rejects.toMatchObject(locked('compliance'));
    expect(await expire(homes[0])).toMatchObject({ checked: 1, expired: 0 });
    await rig.repair();
    expect(homes.map((home) => files(home, '.data').length)).toEqual(homes.map(() => 1));
    world.skip(2 * DAY);
    expect(await callOther('head')).toMatchObject({ version: before.version, lock: { compliance: day(10) } });
    world.skip(8 * DAY);
    expect(await expire(homes[1])).toMatchObject({ expired: 1 });
  });

  test('racing changes, POSTs and DELETEs never undo a change that succeeded', async () => {
    const { world, call, put, begin, day, governance } = await start({ policy });
    const random = new SimRandom(22);
    world.onMessage((message) =>
      ['object.post', 'upload.footer', 'object.delete'].some((name) => message.has(name))
        ? { delayMs: random.between(0, 12) }
        : undefined,
    );
    const seen = new Set<string>();
    for (let round = 0; round < 12; round++) {
      await put();
      const removal = round % 2 ? begin(0, 'delete') : begin(0, 'put', { body: [], contentType: 'new/one' });
      const { version } = await world
        .run(world.proxy.parts.objects.inspect('tx', NAME))
        .then(({ info }) => info ?? {});
      const only = { only: (info) => info.version === version && info.contentType === 'a/b' };
      await world.sleep(random.between(0, 12));
      const [removed, long, short] = await world.run(
        Promise.all([
          removal,
          begin(1, 'setLock', governance(9), only),
          begin(0, 'setLock', governance(5), only),
          begin(1, 'post', () => ({ headers: {} })),
        ]),
      );
      const { info } = await call('inspect');
      const promised = long === 'done' ? day(9) : short === 'done' ? day(5) : 0;
      expect(info?.lock?.governance ?? 0).toBeGreaterThanOrEqual(promised);
      if (promised) expect(removed).not.toBe('done');
      seen.add(promised ? 'locked' : removed);
      if (info) await call('delete', undefined, { bypassGovernance: true });
    }
    expect([...seen]).toEqual(expect.arrayContaining(['locked', 'done']));
  });
});

test('a DELETE whose lookup came before the lock is refused by the devices', async () => {
  const { world, call, put, begin, compliance } = await start();
  await put();
  const stop = world.onMessage((message) => (message.has('upload.footer') ? { delayMs: 500 } : undefined));
  const removals = [begin(1, 'delete'), begin(1, 'put', { body: [], contentType: 'a/b' })];
  await world.sleep(100);
  stop();
  await call('setLock', compliance(1));
  expect(await world.run(Promise.all(removals))).toEqual(['locked', 'locked']);
  expect((await call('head')).size).toBe(BODY.length);
});

test('no device takes an unconditional tombstone for a locked version, whatever its clock says', async () => {
  const { world, put, key, homes, compliance } = await start();
  await put({ lock: compliance(1) });
  const [{ id: device, node }] = homes;
  node.skewMs = YEAR;
  const request = {
    device,
    key,
    tombstone: { name: NAME, version: nextVersion(world) },
    isUnconditional: true,
  };
  await expect(
    world.proxy.run(({ context }) => context.callDevice(device, 'object.delete', request)),
  ).rejects.toMatchObject(locked('compliance'));
});

test('devices that have lost the file with the lock do not vouch that there is none', async () => {
  const { world, call, put, files, homes } = await start({ policy: 1 });
  await put();
  await call('setLock', { legalHold: true });
  for (const home of homes) home.medium.damage(files(home, '.meta')[0][0], (bytes) => void (bytes[3] ^= 1));
  await expect(call('delete')).rejects.toMatchObject({ code: 'unavailable' });
  await expect(put()).rejects.toMatchObject({ code: 'unavailable' });
  expect(world.devices.flatMap((device) => files(device, '.ts'))).toEqual([]);
});

test('repair brings every change to every primary, and to disks that are replaced one after another', async () => {
  const { rig, call, put, day, homes, metaOn, missPosts, compliance } = await start({ policy: 1 });
  await put();
  const changes = [
    () => call('setLock', compliance(5)),
    () => call('setLock', { legalHold: true }),
    () => call('post', () => ({ headers: { a: '1' } })),
  ];
  for (const [at, change] of changes.entries()) {
    const heal = missPosts(homes[at]);
    await change();
    heal();
  }
  for (const home of [undefined, ...homes]) {
    if (home) rig.replace(home);
    await rig.repair();
    expect(homes.map((each) => metaOn(each))).toMatchObject(
      homes.map(() => ({ headers: { a: '1' }, lock: { compliance: day(5), hold: { on: true } } })),
    );
  }
  await expect(call('delete')).rejects.toMatchObject(locked());
});

test('a lock that only one primary or handoff has survives a later POST that never saw it', async () => {
  const { rig, world, call, put, day, key, homes, handoffs, metaOn, compliance } = await start();
  const { info } = await put();
  await call('setLock', compliance(1));
  const base = metaOn(homes[0]);
  const store = ({ id: device }, meta) =>
    world.proxy.run(({ context }) => context.callDevice(device, 'object.post', { device, key, meta }));
  const [first, second] = [nextVersion(world, info.version), nextVersion(world, info.version)];
  await store(homes[5], { ...base, version: first, lock: { ...base.lock, compliance: day(7) } });
  await store(handoffs[0], {
    ...base,
    version: second,
    lock: { ...base.lock, hold: { on: true, version: second } },
  });
  const post = { name: NAME, version: nextVersion(world, first), headers: { a: '1' }, contentType: null };
  for (const home of homes.slice(0, 5)) await store(home, post);
  await rig.repair();
  expect(metaOn(handoffs[0])).toBeUndefined();
  expect(homes.map((home) => metaOn(home))).toMatchObject(
    homes.map(() => ({ headers: { a: '1' }, lock: { compliance: day(7), hold: { on: true } } })),
  );
});

test('repair completes a delete with a bypass on a device that still holds the lock', async () => {
  const { rig, call, put, files, homes, governance } = await start();
  await put({ lock: governance(5) });
  const putBack = rig.pull(homes[0]);
  await call('delete', undefined, { bypassGovernance: true });
  putBack();
  await rig.repair();
  expect([files(homes[0], '.data').length, files(homes[0], '.ts').length]).toEqual([0, 1]);
});

test('a migration keeps the old copy until the new one has the lock, which holds all the way', async () => {
  const { rig, world, call, put, day, files, metaOn, compliance } = await start({ policy: 1 });
  await put({ lock: compliance(5) });
  await call('setLock', compliance(6));
  const migrator = startMigrator(
    world.proxies[1].parts.context,
    world.proxies[1].parts.gateway,
    world.tuning,
  );
  const holders = (policy: number) =>
    world.devices.filter((device) => files(device, '.data', policy).length > 0);
  const heal = world.onMessage((message) =>
    message.from === world.proxies[1].name && message.has('object.post') ? 'drop' : undefined,
  );
  await world.proxy.run(({ context, gateway }) => beginMigration(context, gateway, NAME, 0));
  await world.sleep(15_000);
  expect(holders(1)).toHaveLength(3);
  await expect(call('delete')).rejects.toMatchObject(locked('compliance'));
  await expect(put()).rejects.toMatchObject(locked('compliance'));
  await call('setLock', { legalHold: true });
  heal();
  await rig.until(() => holders(1).length === 0, 120);
  expect(holders(0).map((home) => metaOn(home, 0).lock)).toMatchObject(
    Array(6).fill({ compliance: day(6), hold: { on: true } }),
  );
  await expect(call('delete')).rejects.toMatchObject(locked('compliance'));
  await world.run(migrator.stop());
});

test('a change of the lock that only one policy has is not reclaimed while the container migrates', async () => {
  const { rig, world, call, put } = await start({ policy: 0 });
  const { info } = await put();
  await world.proxy.run(({ context, gateway }) => beginMigration(context, gateway, NAME, 1));
  const post = (policy: number, meta: object) =>
    world.proxy.run(async ({ context }) => {
      const { key, primaries } = Placement.of(world.topology, policy, NAME);
      for (const { id: device } of primaries)
        await context.callDevice(device, 'object.post', {
          device,
          key,
          meta: { name: NAME, headers: {}, contentType: null, ...meta },
        });
    });
  const version = nextVersion(world.proxy.parts.context, info.version);
  const lock = { ...NO_LOCK, of: timestampOf(info.version), hold: { on: true, version } };
  await post(1, { version, posted: '', lock });
  // A POST that raced the change has gone to the old policy.
  await post(0, { version: nextVersion(world.proxy.parts.context, version) });
  world.skip(8 * DAY);
  await rig.repair();
  await expect(call('delete')).rejects.toMatchObject(locked('legal hold'));
});
