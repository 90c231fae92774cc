// Versions as the gateway keeps them, in the simulator and without a front end.
import { expect, test } from 'vitest';
import * as door from '#gateway';
import { CONTAINER, nameOf, PARTS_CONTAINER } from '../../sim/names.js';
import { listing, unlisted } from '../audit/rig.js';
import { DAY, HIDDEN, keyWithout, outcome, start } from './versions-rig.js';

const ifAbsent = { condition: (current) => !current };

test('each write adds a version, and reads and listings follow the latest as versions go', async () => {
  const { world, set, put, read, head, post, remove, rows, versions, run } = await start();
  const key = 'é/'.repeat(341) + 'k';
  const events = [];
  await world.proxy.run(async ({ gateway }) =>
    gateway.onChange(({ kind, name, versionId, madeMarker }) => {
      if (!name.container.startsWith('\0settings')) events.push([kind, name, versionId, madeMarker]);
    }),
  );
  await set('Enabled');
  const first = await put(key, 'a');
  await world.sleep(2000);
  const second = await put(key, 'bb');
  expect(await head(key)).toMatchObject({
    name: nameOf(key),
    version: second.version,
    versionId: second.versionId,
  });
  expect([await read(key), await read(key, first.versionId)]).toEqual(['bb', 'a']);
  expect((await run((caller) => door.listContainer(caller, CONTAINER, { limit: 0 }))).usage).toEqual({
    objects: 1,
    bytes: 3,
  });
  const [location] = await run((caller) =>
    door.locateObject(caller, nameOf(key), { versionId: first.versionId }),
  );
  expect(location.margin).toBe(2);

  const marker = await remove(key);
  expect(marker).toMatchObject({ isMarker: true, existed: true });
  await expect(head(key)).rejects.toMatchObject({
    code: 'not-found',
    marker: { versionId: marker.versionId },
  });
  const unknown = first.versionId.slice(0, -16) + '1'.repeat(16);
  expect(
    await Promise.all([undefined, marker.versionId, unknown, 'null', 'x'].map((id) => read(key, id))),
  ).toEqual(['latest-is-marker', 'is-marker', 'no-version', 'no-version', 'invalid-id']);
  expect(await outcome(remove(key, { versionId: unknown }))).toBe('no-version');
  expect([await rows(), await versions()]).toEqual([[], ['marker*', '2', '1']]);

  await remove(key, { versionId: marker.versionId });
  expect(await outcome(remove(key, { versionId: second.versionId }, () => false))).toBe(
    'precondition-failed',
  );
  await remove(key, { versionId: second.versionId });
  expect(await rows()).toMatchObject([
    { name: key, size: 1, etag: first.etag, version: first.version, modified: first.version },
  ]);
  const posted = await post(key, { contentType: 'new/type' });
  expect(posted.modified > second.version).toBe(true);
  expect(await rows()).toMatchObject([
    { contentType: 'new/type', version: first.version, modified: posted.modified },
  ]);
  await remove(key, { versionId: first.versionId });
  expect([await read(key), await rows(), await versions()]).toEqual(['not-found', [], []]);
  expect(events).toEqual(
    [
      ['stored', first],
      ['stored', second],
      ['deleted', marker, true],
      ['deleted', marker, false],
      ['deleted', second, false],
      ['updated', first],
      ['deleted', first, false],
    ].map(([kind, { versionId }, made]) => [kind, nameOf(key), versionId, made]),
  );
});

test('a plain object is the null version, which only a write under Suspended replaces', async () => {
  const { world, set, put, read, head, post, remove, versions } = await start();
  const plain = await put('k', 'p', { headers: { 'x-object-meta-a': '1' } });
  expect([plain.versionId, await read('k', 'null'), await versions()]).toEqual([undefined, 'p', ['null:1*']]);
  await set('Enabled');
  expect([await versions(), await listing(world, HIDDEN)]).toEqual([['null:1*'], []]);
  const second = await put('k', '22');
  expect(await head('k', 'null')).toMatchObject({
    version: plain.version,
    etag: plain.etag,
    headers: plain.headers,
  });

  await set('Suspended');
  expect((await put('k', '333')).versionId).toBe('null');
  expect(await versions()).toEqual(['null:3*', '2']);
  expect(await outcome(put('k', 'x', ifAbsent))).toBe('precondition-failed');
  expect(await remove('k')).toMatchObject({ versionId: 'null', isMarker: true });
  await put('k', '4444', ifAbsent);
  await set('Enabled');
  await put('k', '55555');
  expect(await versions()).toEqual(['5*', 'null:4', '2']);
  await remove('k', { versionId: second.versionId });
  await post('k', { headers: { 'x-object-meta-a': '2' } }, 'null');
  expect([(await head('k', 'null')).headers, (await head('k')).headers]).toEqual([
    { 'x-object-meta-a': '2' },
    {},
  ]);
});

test('a plain object is deleted or replaced where it lies, and a slow copy does not bring it back', async () => {
  const { world, set, put, read, remove, versions, other } = await start();
  for (const key of ['a', 'b']) await put(key, 'plain');
  await set('Enabled');
  const isNullCopy = ({ body }) =>
    body?.object?.name?.object === 'a\u00000' || body?.trailer?.object?.name?.object === 'a\u00000';
  let held = 0;
  const stop = world.onMessage((m) =>
    m.from === 'proxy2' && m.entries.some(isNullCopy) && ++held ? { delayMs: 500 } : undefined,
  );
  const slow = other.put('a', 'new');
  await world.sleep(200);
  await remove('a', { versionId: 'null' });
  await slow;
  stop();
  expect([held > 0, await read('a', 'null'), await read('a')]).toEqual([true, 'no-version', 'new']);
  await set('Suspended');
  await put('b', 'b');
  expect(await versions()).toEqual(['3*', 'null:1*']);
});

test('a PUT that began before versioning was enabled replaces nothing', async () => {
  const { put, read, other } = await start();
  await put('k', 'kept');
  async function* enabling() {
    await other.set('Enabled');
    yield Buffer.from('late');
  }
  expect(await outcome(put('k', '', { body: enabling() }))).toBe('busy');
  await other.set('Suspended');
  expect(await outcome(put('k', '', { body: enabling() }))).toBe('busy');
  expect(await read('k', 'null')).toBe('kept');
});

test('a PUT costs one lookup and two writes, and a GET two lookups', async () => {
  const { world, set, put, get } = await start({ nodes: undefined });
  await put('k', 'plain');
  const cost = async (work: () => Promise<unknown>) => {
    const calls = {};
    const stop = world.onMessage(({ from, entries }) => {
      for (const { name } of from === 'proxy1' ? entries : []) calls[name] = (calls[name] ?? 0) + 1;
      return undefined;
    });
    await work()
      .then(() => world.sleep(50))
      .finally(stop);
    return calls;
  };
  const [plainPut, plainGet] = [await cost(() => put('k', 'x')), await cost(() => get('k'))];
  await set('Enabled');
  await put('k', 'moves the plain object');
  const [versionedPut, versionedGet] = [await cost(() => put('k', 'x')), await cost(() => get('k'))];
  expect(versionedPut['object.look']).toBe(plainGet['object.look']);
  expect(versionedPut['catalog.record']).toBe(2 * plainPut['catalog.record']);
  expect(versionedGet['object.look']).toBe(2 * plainGet['object.look']);
  expect([versionedPut['catalog.look'], versionedGet['catalog.look']]).toEqual([undefined, undefined]);
});

test.each(['Enabled', 'Suspended'] as const)(
  'of racing conditional writers one wins, under %s',
  async (status) => {
    const { set, put, read, remove, page, other } = await start();
    await set(status);
    const race = async (...writes: Promise<unknown>[]) => (await Promise.all(writes.map(outcome))).sort();
    const LOST = 'precondition-failed';
    expect(
      await race(put('k', 'a', ifAbsent), other.put('k', 'b', ifAbsent), other.put('k', 'c', ifAbsent)),
    ).toEqual(['ok', LOST, LOST]);
    const [{ etag }] = (await page()).entries;
    const matches = (current) => current?.etag === etag;
    expect(
      await race(put('k', 'd', { condition: matches }), other.put('k', 'e', { condition: matches })),
    ).toEqual(['ok', LOST]);
    expect((await page()).entries).toHaveLength(status === 'Enabled' ? 2 : 1);

    async function* overtaken() {
      await other.put('k', 'unconditional');
      yield Buffer.from('f');
    }
    const [latest] = (await page()).entries;
    expect(
      await outcome(
        put('k', '', { body: overtaken(), condition: (current) => current.etag === latest.etag }),
      ),
    ).toBe(LOST);
    expect(await read('k')).toBe('unconditional');
    expect(
      await race(
        remove('k', {}, () => true),
        other.remove('k', {}, () => true),
      ),
    ).toEqual(['latest-is-marker', 'ok']);
  },
);

test('racing writers and deleters of one key all succeed, even with a slow clock', async () => {
  const { world, set, put, head, remove, rows, page, other } = await start({ scheme: '4+2' });
  await put('k', 'plain');
  await set('Enabled');
  world.proxies[1]!.skewMs = -60_000;
  const writer = async (write) => [await write('k', 'a'), await write('k', 'bb'), await write('k', 'ccc')];
  const written = (await Promise.all([put, put, other.put, other.put].map(writer))).flat();
  const ids = (await page()).entries.map(({ versionId }) => versionId);
  expect(ids.toSorted()).toEqual([...written.map(({ versionId }) => versionId), 'null'].sort());
  await Promise.all(
    ids.slice(0, 4).map((versionId, at) => (at % 2 ? remove : other.remove)('k', { versionId })),
  );
  expect([(await rows())[0].versionId, (await head('k')).versionId]).toEqual([ids[4], ids[4]]);
  const { versionId } = await other.put('k', 'last');
  expect((await page({ limit: 1 })).entries).toMatchObject([{ versionId, isLatest: true }]);
});

test('a conditional winner that died before its row blocks nobody', async () => {
  const { world, set, put, read } = await start();
  await set('Enabled');
  await unlisted(world, () => put('k', 'in doubt', ifAbsent));
  expect(await outcome(put('k', 'next', ifAbsent))).toBe('precondition-failed');
  expect(await read('k')).toBe('in doubt');
});

test.each([
  ['a PUT over a plain object', ({ put }) => put('k', '22'), [['null:1*'], ['2*', 'null:1']]],
  ['a DELETE of a plain object', ({ remove }) => remove('k'), [['null:1*'], ['marker*', 'null:1']]],
  [
    'a DELETE of the null version',
    ({ remove }) => remove('k', { versionId: 'null' }),
    [['null:1*'], ['null:marker*'], []],
  ],
  [
    'a DELETE of the latest version',
    ({ remove }, versionId) => remove('k', { versionId }),
    [['2*', 'null:1'], ['null:1*']],
    '22',
  ],
])('after a crash at any step of %s, GET and both listings agree', async (_, act, allowed, latest) => {
  const rig = await start();
  const { world, other } = rig;
  const STEPS = ['upload.commit', 'batch.commit', 'object.delete', 'catalog.record'];
  const keys = Array.from({ length: 12 }, (_, at) => `k${at}`);
  for (const key of keys) await other.put(key, '1');
  await other.set('Enabled');
  let crashes = 0;
  for (const key of keys) {
    const id = latest && (await other.put(key, latest)).versionId;
    const onKey = { put: (_, text) => rig.put(key, text), remove: (_, options) => rig.remove(key, options) };
    if (!(await rig.crashing(STEPS, 2 * crashes + 1, () => act(onKey, id)))) break;
    crashes++;
    await world.sleep(100);
    await other.read(key);
    const { entries } = await other.page({ prefix: key });
    const own = entries.filter(({ name }) => name === key);
    const shape = own.map(
      (one) =>
        `${one.versionId === 'null' ? 'null:' : ''}${one.isMarker ? 'marker' : one.size}${one.isLatest ? '*' : ''}`,
    );
    expect(allowed).toContainEqual(shape);
    const size = own[0] && !own[0].isMarker ? own[0].size : undefined;
    expect(
      await other.head(key).then(
        (info) => info.size,
        () => undefined,
      ),
    ).toBe(size);
    expect((await other.rows()).find(({ name }) => name === key)?.size).toBe(size);
  }
  expect(crashes).toBeGreaterThan(2);
  expect(crashes).toBeLessThan(keys.length);
});

test('pages of versions join up, whatever the delimiter, and even while each is deleted', async () => {
  const { set, put, remove, page } = await start();
  for (const key of ['a', 'b/1', 'c', 'd']) await put(key, 'plain');
  await set('Enabled');
  for (const key of ['a', 'a', 'b/1', 'b/2', 'c', 'x8y', 'x8z', 'z']) await put(key, 'x');
  await set('Suspended');
  await put('c', 'null in the middle');
  await set('Enabled');
  await remove('c');
  const label = (entry) =>
    entry.subdir ?? `${entry.name}${entry.versionId === 'null' ? '~' : ''}${entry.isLatest ? '*' : ''}`;
  const walk = async (query, each?) => {
    const labels = [];
    for (let after, isFirst = true; isFirst || after; isFirst = false) {
      const { entries, next } = await page({ ...query, after });
      labels.push(...entries.map(label));
      for (const entry of entries) await each?.(entry);
      after = next;
    }
    return labels.join(' ');
  };
  for (const limit of [1, 3, 100]) {
    expect(await walk({ limit, delimiter: '/' })).toBe('a* a a~ b/ c* c~ c d~* x8y* x8z* z*');
    expect(await walk({ limit, delimiter: '8' })).toBe('a* a a~ b/1* b/1~ b/2* c* c~ c d~* x8 z*');
  }
  expect(await walk({ limit: 1, prefix: 'b/' })).toBe('b/1* b/1~ b/2*');
  expect((await page({ limit: 1, after: { key: 'c', versionId: 'null' } })).entries.map(label)).toEqual([
    'c',
  ]);
  expect(await outcome(page({ prefix: 'a\0' }))).toBe('bad-request');
  expect(await walk({ limit: 1 }, ({ name, versionId }) => remove(name, { versionId }))).toBe(
    'a* a* a~* b/1* b/1~* b/2* c* c~* c* d~* x8y* x8z* z*',
  );
  expect(await page()).toEqual({ entries: [], next: undefined });
});

test('a deadline belongs to one version, and takes the right to delete that', async () => {
  const { world, set, put, read, remove, rows, versions, as } = await start();
  const headers = { 'x-delete-at': String(Math.ceil(world.now() / 1000) + 60) };
  await put('plain', 'p', { headers });
  await set('Enabled');
  const kept = await put('k', '1');
  const key = as(keyWithout('s3:DeleteObjectVersion'));
  const attempts = [
    key.put('k', 'x', { headers }),
    key.post('k', { headers }),
    key.post('k', { headers: { [door.DYNAMIC_MANIFEST]: 'other/prefix' } }),
    key.remove('k', { versionId: kept.versionId }),
    key.remove('plain', { versionId: 'null' }),
    as(keyWithout('s3:GetObjectVersion')).get('k', kept.versionId),
  ];
  expect(new Set(await Promise.all(attempts.map(outcome)))).toEqual(new Set(['forbidden']));
  expect(await outcome(remove('k', { notBefore: world.now() + DAY }, () => true))).toBe(
    'precondition-failed',
  );
  await put('k', '22', { headers });
  await put('later', '22', { headers });
  await key.put('later', '333');

  world.skip(120_000);
  expect([await read('k'), await read('later'), await read('plain')]).toEqual(['1', '333', 'not-found']);
  for (const { id } of world.devices)
    await world.proxy.run(({ expiry }) => expiry.expirePage(world.txn(), id, '', true));
  expect((await rows()).map(({ size }) => size)).toEqual([1, 3]);
  expect(await versions()).toEqual(['1*', '3*']);
});

test("an old version's parts stay until it is deleted, and a copy has its own", async () => {
  const { world, set, upload, read, remove, versions, run, other, crashing } = await start({
    multipart: true,
  });
  const parts = async () => {
    await world.sleep(65_000);
    return (await listing(world, PARTS_CONTAINER)).filter(door.parsePartName).length;
  };
  await (
    await upload('k', ['plain...', 'a'])
  )();
  await set('Enabled');
  const complete = await upload('k', ['second..', 'bb']);
  // The third row is the manifest's, after those of the claim and the targets.
  expect(await crashing(['catalog.record'], 6, complete)).toBe(true);
  const [second, twin] = await Promise.all([complete(), complete(other.run)]);
  expect([twin.versionId, (await complete()).versionId]).toEqual([second.versionId, second.versionId]);
  const marker = await remove('k');
  const copy = (id) =>
    run((caller) => door.copyVersion(caller, nameOf('k'), 'null', (latest) => latest.versionId === id));
  expect(await outcome(copy(second.versionId))).toBe('precondition-failed');
  expect(door.staticSummary(await copy(marker.versionId))).toEqual(
    door.staticSummary(await other.head('k', 'null')),
  );
  expect([await parts(), await versions()]).toEqual([6, ['9*', 'marker', '10', 'null:9']]);

  await remove('k', { versionId: 'null' });
  expect([await parts(), await read('k'), await read('k', second.versionId)]).toEqual([
    4,
    'plain...a',
    'second..bb',
  ]);
  await remove('k', { versionId: second.versionId });
  expect(await parts()).toBe(2);
});

test('a bucket is deleted only without versions, even if a write races, and leaves none behind', async () => {
  const { world, set, put, remove, page, run, other } = await start();
  const removeBucket = () => outcome(run((caller) => door.removeContainer(caller, CONTAINER)));
  const settings = door.versioningSettings('Enabled');
  await set('Enabled');
  const { versionId } = await remove('never there');
  expect(await removeBucket()).toBe('not-empty');
  await remove('never there', { versionId });
  const seen = new Set();
  for (const delay of [0, 1, 2, 3, 4, 6, 8, 12, 20]) {
    const [deleted, marked] = await Promise.all([
      delay ? removeBucket() : world.sleep(50).then(removeBucket),
      world.sleep(delay).then(() => outcome(other.remove('k'))),
    ]);
    seen.add(deleted);
    expect([deleted, marked]).not.toEqual(['ok', 'ok']);
    if (deleted === 'ok') {
      await run((caller) => door.createContainer(caller, CONTAINER, { metadata: {}, settings }));
      expect((await page()).entries).toEqual([]);
    }
    for (const { versionId } of (await page()).entries) await remove('k', { versionId });
  }
  expect(seen).toEqual(new Set(['ok', 'not-empty']));
  expect((await put('k', 'x')).versionId).toHaveLength(47);
});

test('a locked version stays, and only a bypass that is asked for and allowed ends governance', async () => {
  const { world, set, put, post, upload, remove, read, head, run, as } = await start({ multipart: true });
  const configure = (lock) => outcome(run((caller) => door.setLockConfiguration(caller, CONTAINER, lock)));
  const retain = (key, retention, options = {}) =>
    outcome(run((caller) => door.setRetention(caller, nameOf(key), retention, options)));
  const hold = (key, on) => run((caller) => door.setLegalHold(caller, nameOf(key), on));
  const until = Math.ceil(world.now()) + 2 * DAY;
  const lock = { retention: { mode: 'compliance', until } };
  await put('plain', 'p');
  expect([await configure({}), await outcome(put('k', 'x', { lock }))]).toEqual(['not-enabled', 'no-lock']);
  await set('Enabled');
  expect(await configure({ defaultRetention: { mode: 'governance', days: 0 } })).toBe('invalid-period');
  await configure({ defaultRetention: { mode: 'governance', days: 1 } });
  expect(await outcome(set('Suspended'))).toBe('has-lock');
  expect(await outcome(as(keyWithout('s3:PutObjectRetention')).put('k', 'x', { lock }))).toBe('forbidden');

  const { versionId } = await put('k', 'governed');
  expect(await run((caller) => door.readRetention(caller, nameOf('k')))).toMatchObject({
    mode: 'governance',
  });
  expect([
    await retain('k', null),
    await retain('k', lock.retention),
    await retain('k', { mode: 'governance', until: 1 }),
  ]).toEqual(['locked', 'locked', 'past-date']);
  expect(await outcome(post('k', { headers: { [door.DYNAMIC_MANIFEST]: 'other/prefix' } }))).toBe('locked');
  const marker = await remove('k');
  const bypass = { versionId, bypassGovernance: true };
  expect(await outcome(remove('k', { versionId }))).toBe('locked');
  expect(await outcome(as(keyWithout('s3:BypassGovernanceRetention')).remove('k', bypass))).toBe('forbidden');
  await remove('k', bypass);
  await remove('k', { versionId: marker.versionId });

  await hold('plain', true);
  expect(await run((caller) => door.readLegalHold(caller, nameOf('plain')))).toBe(true);
  expect(await outcome(remove('plain', { ...bypass, versionId: 'null' }))).toBe('locked');
  await hold('plain', false);
  await remove('plain', { versionId: 'null' });

  const complete = await upload('big', ['in parts'], { lock });
  const big = await complete();
  expect([(await complete()).versionId, (await head('big')).lock.compliance]).toEqual([big.versionId, until]);
  const copy = await run((caller) => door.copyVersion(caller, nameOf('big'), big.versionId, () => true));
  expect(copy.lock).toMatchObject({
    compliance: 0,
    governance: expect.toSatisfy((date) => date > until - 2 * DAY),
  });
  expect(await outcome(remove('big', { ...bypass, versionId: big.versionId }))).toBe('locked');
  expect(await read('big', big.versionId)).toBe('in parts');
  world.skip(3 * DAY);
  expect(await outcome(remove('big', { versionId: big.versionId }))).toBe('ok');
});
