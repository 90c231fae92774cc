import { expect, test } from 'vitest';
import { partsContainerOf } from '#catalog';
import { DELETE_AT, openObjectStore } from '#objects';
import { timestampOf } from '#protocol';
import { addPolicy } from '#ring';
import { deferred } from '#runtime';
import { beginMigration, finishMigration } from '../../services/lifecycle/index.js';
import { CONTAINER, SimRandom, nameOf } from '../../sim/index.js';
import { BODY, EC, Rig, STEP, TRIPLE } from './rig.js';

const DROPPED = 'dropped the old copy of a migrated object';
const triple = (regions?: number[], seed = 1) =>
  Rig.start({ scheme: 'triple', devices: 8, nodes: 4, seed }, regions);
const missing = { code: 'not-found' };

/** A PUT that stops before its last byte until `end` is called. */
async function slowPut(rig: Rig, object: string) {
  const gate = deferred();
  async function* body() {
    yield BODY;
    await gate.promise;
  }
  const outcome = rig.world.proxies[1]!.parts.objects.put('slow', nameOf(object), {
    body: body(),
    contentType: 'a/b',
  }).then(
    () => 'stored',
    (error) => error.code,
  );
  await rig.world.sleep(100);
  return () => (gate.resolve(), rig.world.run(outcome));
}

test('everything that a client sees stays as it was: to erasure coding, to another scheme, and back', async () => {
  const rig = await triple();
  const { world } = rig;
  rig.publish(
    addPolicy(
      world.configuration.files,
      { name: 'wide', kind: 'erasure_coding', k: 5, m: 3, segmentSize: 700 },
      STEP,
    ).files,
  );
  const listed = { size: 9e9, etag: 'whole', extra: { slo_etag: 'x' } };
  await world.put('empty', '');
  await world.put('plain', BODY, {
    headers: { 'x-object-meta-a': '1' },
    system: { hidden: 'yes' },
    finish: () => ({ listed }),
  });
  await world.put('posted', BODY);
  await rig.post('posted', { 'x-object-meta-a': '2' }, 'image/png');
  const names = ['empty', 'plain', 'posted'];
  const withTimes = <T extends { version: string; modified: string; contentTypeVersion: string }>(
    one: T,
  ) => ({
    ...one,
    policy: undefined,
    version: timestampOf(one.version),
    modified: timestampOf(one.modified),
    contentTypeVersion: timestampOf(one.contentTypeVersion),
  });
  const look = async () => ({
    heads: (await Promise.all(names.map((name) => rig.head(name)))).map(withTimes),
    rows: (await rig.rows()).map(withTimes),
    bodies: await Promise.all(names.map((name) => world.get(name))),
  });
  const before = await look();

  for (const [from, to] of [
    [TRIPLE, EC],
    [EC, 2],
    [2, TRIPLE],
    [TRIPLE, EC],
  ] as const) {
    await rig.migrate(to);
    expect(await rig.record()).toMatchObject({ policy: to, migration: null });
    expect(await look()).toEqual(before);
    expect(names.filter((name) => !rig.isHome(name, to) || rig.holders(name, from).length > 0)).toEqual([]);
    expect((await rig.rows())[1]!.version).toBe((await rig.head('plain')).version);
  }
});

test('an expired object stays expired, and objects of other containers stay where they are', async () => {
  const rig = await triple();
  const { world } = rig;
  const other = { ...CONTAINER, container: 'other', object: 'o' };
  await world.proxy.run(async ({ catalog, objects }) => {
    await catalog.putContainer('t', other, { policy: TRIPLE, metadata: {} });
    await objects.put('t', other, { body: [BODY], contentType: 'a/b' });
  });
  await world.put('o', BODY, { headers: { [DELETE_AT]: String(Math.floor(world.now() / 1000) + 2) } });
  await rig.migrate(EC);
  await expect(rig.head('o')).rejects.toMatchObject(missing);
  expect([rig.isHome('o', EC), rig.holders('o', TRIPLE)]).toEqual([true, []]);
  expect(await world.proxy.run(({ objects }) => objects.head('t', other))).toMatchObject({ policy: TRIPLE });
});

test('source-dropped-early: the old copy stays while the new set is cut short or not on all its homes', async () => {
  const rig = await triple();
  const { world } = rig;
  await world.put('o', BODY);
  await world.sleep(50);
  const expectKept = async () => {
    await world.sleep(40_000);
    expect(rig.isHome('o', TRIPLE)).toBe(true);
    expect(await world.get('o')).toEqual(BODY);
    expect((await rig.record()).migration).not.toBeNull();
    expect(rig.logged.filter(({ msg }) => msg === DROPPED)).toEqual([]);
  };

  const stopCutting = world.onMessage((message) => (message.has('upload.footer') ? 'drop' : undefined));
  await rig.begin(EC);
  await expectKept();
  expect(rig.holders('o', EC)).toEqual([]);

  const home = world.device(world.placement('o', EC).primaries[0]!.id);
  const stopFailing = world.onDisk(({ device, path, to }) =>
    device === home.name && (to ?? path).startsWith('objects/') && to ? { fail: 'EIO' } : undefined,
  );
  stopCutting();
  await expectKept();
  expect(rig.holders('o', EC)).toHaveLength(5);

  stopFailing();
  await rig.migrated();
  expect([rig.isHome('o', EC), rig.holders('o', TRIPLE)]).toEqual([true, []]);
  expect(rig.logged.filter(({ msg }) => msg === DROPPED)).toMatchObject([{ object: 'AUTH_test/box/o' }]);
});

test('source-dropped-early: the old copy stays while the whole new set lies on one node', async () => {
  const rig = await triple();
  const { world } = rig;
  await world.put('o', BODY);
  const stopHolding = world.onMessage((message) => (message.has('repair.confirm') ? 'drop' : undefined));
  await rig.begin(EC);
  await rig.until(() => rig.isHome('o', EC));
  await world.sleep(100);

  const [hoarder, ...others] = rig.holders('o', EC);
  const [hoard] = hoarder!.medium!.parentOf(world.filesOf(hoarder!, 'o', EC)[0]!);
  for (const device of others) {
    const [folder, name] = device.medium!.parentOf(world.filesOf(device, 'o', EC)[0]!);
    hoard.change([name, folder.entries.get(name)]);
    folder.change([name, undefined]);
    folder.sync();
  }
  hoard.sync();
  const stopFailing = world.onDisk(({ to }) => (to?.startsWith('objects/') ? { fail: 'EIO' } : undefined));
  stopHolding();
  await world.sleep(40_000);
  expect([rig.holders('o', EC), world.filesOf(hoarder!, 'o', EC).length]).toEqual([[hoarder], 6]);
  expect(rig.isHome('o', TRIPLE)).toBe(true);

  stopFailing();
  await rig.migrated();
  expect([rig.isHome('o', EC), rig.holders('o', TRIPLE)]).toEqual([true, []]);
});

test('source-dropped-early: a new archive that reads back wrong is rebuilt before the old copy goes', async () => {
  const rig = await triple();
  const { world } = rig;
  await world.put('o', BODY);
  const home = world.device(world.placement('o', EC).primaries[5]!.id);
  const stop = world.onMessage((message) => {
    if (!message.has('repair.confirm')) return undefined;
    home.medium!.damage(world.filesOf(home, 'o', EC)[0]!, (bytes) => void (bytes[100]! ^= 1));
    stop();
    return undefined;
  });
  await rig.migrate(EC);
  const messages = rig.logged.map(({ msg }) => msg).filter((msg) => /quarantined|dropped/.test(msg));
  expect(messages).toEqual(['quarantined a damaged file', DROPPED]);
  expect(rig.isHome('o', EC)).toBe(true);
});

test('an object that never reached the listing is found on the disks', async () => {
  const rig = await triple();
  const { world } = rig;
  const stop = world.onMessage((m) =>
    m.has('catalog.record') || m.has('catalog.defer') ? 'drop' : undefined,
  );
  await expect(world.put('unlisted', BODY)).rejects.toMatchObject({ code: 'in-doubt' });
  stop();
  await world.sleep(2000);
  expect(await rig.rows()).toEqual([]);
  await rig.migrate(EC);
  expect(await world.get('unlisted')).toEqual(BODY);
  expect([rig.isHome('unlisted', EC), (await rig.rows()).length]).toEqual([true, 1]);
});

test('what a proxy that missed the switch writes to the old policy is neither lost nor undone', async () => {
  const rig = await triple();
  const { world } = rig;
  const [, deaf] = world.proxies;
  for (const name of ['overwritten', 'posted', 'deleted']) await world.put(name, BODY);
  await rig.begin(EC);
  // It keeps the record of the first phase, and takes it for each of its writes.
  const announced = await rig.record();
  const stale = <T>(write: (objects: ReturnType<typeof openObjectStore>) => Promise<T>) =>
    deaf!.run(({ context, catalog }) => {
      let looks = 0;
      const container: typeof catalog.container = async (...args) =>
        looks++ === 0 ? announced : catalog.container(...args);
      return write(openObjectStore(context, { ...catalog, container }));
    });
  await rig.until(() => rig.logged.filter(({ msg }) => msg === DROPPED).length === 3);

  await stale((objects) =>
    objects.put('t', nameOf('overwritten'), { body: [Buffer.from('new')], contentType: 'a/b' }),
  );
  await stale((objects) => objects.post('t', nameOf('posted'), () => ({ headers: { a: 'late' } })));
  await stale((objects) => objects.delete('t', nameOf('deleted')));
  expect([rig.holders('overwritten', TRIPLE).length > 0, rig.isHome('deleted', EC)]).toEqual([true, true]);

  const expectAll = async () => {
    expect(String(await world.get('overwritten'))).toBe('new');
    expect((await rig.head('posted')).headers).toEqual({ a: 'late' });
    await expect(rig.head('deleted')).rejects.toMatchObject(missing);
    expect((await rig.rows()).map(({ name }) => name)).toEqual(['overwritten', 'posted']);
  };
  await rig.migrated();
  await world.sleep(6000);
  await expectAll();
  await rig.migrate(TRIPLE);
  await world.sleep(6000);
  await expectAll();
});

test('an upload that spans the switch succeeds, and one that outlasts the copying is refused before its commit', async () => {
  const rig = await triple();
  const [endEarly, endLate] = [await slowPut(rig, 'early'), await slowPut(rig, 'late')];
  await rig.begin(EC);
  await rig.until(async () => (await rig.record()).policy === EC);
  expect(await endEarly()).toBe('stored');
  await rig.until(async () => (await rig.record()).migration?.sealed);
  expect(await endLate()).toBe('in-doubt');
  await expect(rig.head('late')).rejects.toMatchObject(missing);
  await rig.migrated();
  expect([await rig.world.get('early'), rig.isHome('early', EC), rig.holders('late', TRIPLE)]).toEqual([
    BODY,
    true,
    [],
  ]);
});

test('a reconstructor that wakes after the container has gone there and back takes nothing with it', async () => {
  const rig = await triple([]);
  const { world } = rig;
  const [, sleeper] = world.proxies;
  await world.put('o', BODY);
  await rig.begin(EC);
  const stop = world.onMessage((message) => {
    if (!message.has('object.look') || message.from !== sleeper!.name) return undefined;
    sleeper!.freeze(90_000);
    stop();
    return undefined;
  });
  const ended = finishMigration(sleeper!.parts.context, sleeper!.parts.gateway, CONTAINER).catch(
    (error) => error.name,
  );
  await rig.until(async () => (await rig.record()).policy === EC);
  rig.addWorker(1);
  await world.startAll();
  await rig.migrated();
  await rig.migrate(TRIPLE);
  expect(await world.run(ended)).toBe('Overtaken');
  expect(await rig.record()).toMatchObject({ policy: TRIPLE, migration: null });
  expect([await world.get('o'), rig.holders('o', EC)]).toEqual([BODY, []]);
});

test("a bucket's S3 parts follow it, also when their container appears on the way", async () => {
  const rig = await triple();
  const { world } = rig;
  const part = { ...partsContainerOf(CONTAINER), object: 'p\0' };
  await rig.begin(EC);
  await world.proxy.run(async ({ catalog, objects }) => {
    await catalog.putContainer('t', part, { policy: TRIPLE, metadata: {} });
    await objects.put('t', part, { body: [BODY], contentType: 'a/b' });
  });
  await rig.migrated();
  await rig.migrated(part);
  expect(await world.proxy.run(({ objects }) => objects.head('t', part))).toMatchObject({
    policy: EC,
    size: BODY.length,
  });
});

test('a second target is refused while the first is being reached, and the same one is not', async () => {
  const rig = await triple([]);
  expect(await rig.begin(TRIPLE)).toEqual([]);
  expect([await rig.begin(EC), await rig.begin(EC)]).toEqual([[CONTAINER], [CONTAINER]]);
  await expect(rig.begin(TRIPLE)).rejects.toThrow('It is moving to policy "ec". Let that finish first.');
  const elsewhere = { ...CONTAINER, container: 'none' };
  await expect(
    rig.world.proxy.run(({ context, gateway }) => beginMigration(context, gateway, elsewhere, EC)),
  ).rejects.toMatchObject({ code: 'no-container' });
});

test('after a crash, copying goes on from its bookmark', async () => {
  const rig = await Rig.start({ scheme: 'triple', nodes: 1, tuning: { repairMibPerSecond: 0.0001 } });
  const { world } = rig;
  const names = Array.from({ length: 230 }, (_, at) => `o${String(at).padStart(3, '0')}`);
  await Promise.all(names.map((name) => world.put(name, 'ten bytes.')));
  await rig.begin(EC);
  await rig.until(async () => Object.keys((await rig.record()).metadata).length > 0);
  rig.workers[0]!.crash();
  const markers: unknown[] = [];
  world.onMessage(
    ({ entries }) =>
      void markers.push(
        ...entries.flatMap(
          ({ name, body }) =>
            (name === 'catalog.list' && (body as { query?: { marker?: string } }).query?.marker) || [],
        ),
      ),
  );
  await world.startAll();
  await rig.migrated();
  expect(markers).toEqual(['o199']);
  expect(names.filter((name) => !rig.isHome(name, EC))).toEqual([]);
  expect((await rig.record()).metadata).toEqual({});
});

test('there and back under clients, lost notices and kills, every read gives the last write', async () => {
  const seed = 1;
  const rig = await triple([1, 1], seed);
  const { world } = rig;
  const dice = new SimRandom(seed);
  const model = new Map<string, { body: string; tag?: string }>();
  const names = Array.from({ length: 12 }, (_, at) => `o${at}`);
  let writes = 0;
  let kills = 0;
  const check = async (name: string) => {
    const via = dice.pick(world.proxies);
    const wanted = model.get(name);
    if (!wanted) return expect(world.get(name, via)).rejects.toMatchObject(missing);
    expect({
      body: String(await world.get(name, via)),
      tag: (await rig.head(name, via)).headers.tag,
    }).toEqual(wanted);
  };
  const change = async (name: string) => {
    const [via, roll, old] = [dice.pick(world.proxies), dice.fraction(), model.get(name)];
    const text = `write ${++writes} `;
    if (old && roll < 0.3) await world.delete(name, via).then(() => model.delete(name));
    else if (old && roll < 0.7)
      await rig.post(name, { tag: text }, undefined, via).then(() => (old.tag = text));
    else
      await world
        .put(name, text.repeat(200), {}, via)
        .then(() => model.set(name, { body: text.repeat(200) }));
  };
  for (const name of names) await change(name);
  world.onMessage((message) => {
    if (
      message.from.startsWith('worker') &&
      /upload|object\.|confirm|merge/.test(message.entries[0]?.name ?? '') &&
      kills < 3 &&
      dice.fraction() < 0.01
    ) {
      kills++;
      const victim = rig.workers.find(({ name }) => name === message.from)!;
      victim.crash();
      world.scheduler.after(500, () => void victim.start());
    }
    return message.to.startsWith('proxy') && message.has('catalog.changed') ? 'drop' : undefined;
  });

  for (const [from, to] of [
    [TRIPLE, EC],
    [EC, TRIPLE],
  ] as const) {
    kills = 0;
    await rig.begin(to);
    await rig.until(async () => {
      await world.sleep(dice.fraction() * 1000);
      await Promise.all([change(dice.pick(names.slice(0, 4))), change(dice.pick(names.slice(4, 8)))]);
      await check(dice.pick(names));
      return !(await rig.record()).migration;
    }, 40);
    expect(kills).toBeGreaterThan(0);
    await world.sleep(6000);
    for (const name of names) await check(name);
    expect((await rig.rows()).map(({ name }) => name)).toEqual([...model.keys()].sort());
    expect(names.filter((name) => rig.holders(name, from).length > 0)).toEqual([]);
  }
});
