// `apus encrypt` replaces the only copy of an object. These tests stop it, or a client, at each step, and let the other run.
import { expect, test } from 'vitest';
import * as door from '#gateway';
import { Core, quorumLookup } from '#objects';
import { justAfter, lastCopyOf, rewriteVersion, successorOf } from '#protocol';
import { beginMigration, finishMigration } from '../../services/lifecycle/index.js';
import { CONTAINER, nameOf, PARTS_CONTAINER, SimRandom } from '../../sim/index.js';
import { outcome } from '../gateway/versions-rig.js';
import { isWrite, noted, secret, startEncrypting, stepCounter, unlessCrashed } from './rewrite-rig.js';

const OLD = secret('old', 150);
/** Too large for the core to repeat a conditional PUT by itself. */
const LARGE = 'n'.repeat(300_000);

/** Stores an object and its POST, so that a rewrite takes both of its steps. */
async function putPosted({ put, post }, key: string) {
  await put(key, OLD, noted('put'));
  await post(key, noted('post'));
}

/**
 * Runs `first` until it sends its `step`th write, holds that and all later ones back while `second` runs, and then lets
 * it go on. Gives how both ended, or nothing if `first` has fewer steps.
 */
async function interleave(world, from: string, step: number, first, second, holdMs = 700) {
  const isStep = stepCounter();
  let heldUntil: number | undefined;
  let other: Promise<unknown> | undefined;
  const stop = world.onMessage((message) => {
    if (message.from !== from || !isWrite(message)) return undefined;
    if (heldUntil === undefined && isStep(message) && step-- === 0) {
      heldUntil = world.now() + holdMs;
      other = Promise.resolve().then(second);
      other.catch(() => undefined);
    }
    return heldUntil > world.now() ? { delayMs: heldUntil - world.now() } : undefined;
  });
  const ended = await first();
  const both = other && [ended, await other];
  if (heldUntil > world.now()) await world.sleep(heldUntil - world.now() + 100);
  stop();
  return both;
}

test('the version of a rewrite lies behind every client, and apart from every copy and earlier attempt', () => {
  const random = new SimRandom(1);
  for (const seen of [
    '1700000000.00000',
    '1700000000.00000_000000000000000f',
    '1700000000.00000_12345678ffffffff',
  ]) {
    const held = [seen];
    for (let version; (version = rewriteVersion({ random }, seen, held)); held.push(version)) {
      expect(version > successorOf(held.at(-1)) && version <= lastCopyOf(seen) && version.endsWith('0')).toBe(
        true,
      );
      expect(lastCopyOf(lastCopyOf(version)) < justAfter({ random: { hex: () => '0' } }, seen)).toBe(true);
    }
    expect(held.length).toBeGreaterThan(20);
  }
});

test.each(['object', 'multipart'])(
  'a run that is killed at any step loses no %s, and a repeat finishes it',
  async (kind) => {
    const rig = await startEncrypting(
      kind === 'object' ? { nodes: 3, multipart: false } : { scheme: 'triple' },
    );
    const { world, encrypt, shown } = rig;
    let step = 0;
    for (let isOver = false; !isOver; step++) {
      const key = `key${step}`;
      if (kind === 'object') await putPosted(rig, key);
      else await (await rig.upload(key, [OLD], noted('parts')))();
      const before = await shown(key);
      let left = step;
      const isStep = stepCounter();
      const stop = world.onMessage((message) => {
        if (message.from !== 'proxy1') return undefined;
        if (isStep(message) && left-- === 0) world.proxy.crash();
        return world.proxy.alive ? undefined : 'drop';
      });
      isOver = !!(await encrypt().catch(unlessCrashed));
      await world.sleep(100);
      stop();
      await world.startAll();
      expect(await shown(key)).toEqual(before);
      expect((await encrypt()).totals).toMatchObject({ checked: 1, failed: 0, lingering: 0 });
      expect(await shown(key)).toEqual(before);
      const isRelisted = async () => (await rig.rows())[0].version === (await rig.head(key)).version;
      // A row that has reached one replica of the listing is left to the catalog's own replication.
      if (!(await isRelisted())) await world.sleep(15_000);
      expect([await isRelisted(), await rig.keyNameOf(key), rig.plainFiles()]).toEqual([true, 'first', []]);
      await rig.remove(key);
    }
    expect(step).toBeGreaterThan(8);
  },
);

test('a power cut at any write to a disk leaves the object readable without any two devices', async () => {
  const rig = await startEncrypting({ nodes: 8, multipart: false });
  const { world, encrypt, shown } = rig;
  const random = new SimRandom(2);
  let step = 0;
  for (let isOver = false; !isOver; step += 3) {
    const key = `key${step}`;
    await putPosted(rig, key);
    await world.sleep(100);
    const before = await shown(key);
    let left = step;
    const stop = world.onDisk(({ op, path }) => {
      const isChange = ['rename', 'remove'].includes(op) || (op === 'write' && path.endsWith('/journal'));
      if (isChange && left-- === 0) world.cutPower(world.processes, random);
    });
    isOver = !!(await encrypt().catch(unlessCrashed));
    stop();
    await world.startAll();
    expect(await shown(key)).toEqual(before);
    for (const { node } of random.shuffled(world.primaries(key)).slice(0, 2)) node.crash();
    expect(await shown(key)).toEqual(before);
    await world.startAll();
    await world.sleep(1500);
    expect((await encrypt()).totals).toMatchObject({ checked: 1, failed: 0, lingering: 0 });
    expect(await shown(key)).toEqual(before);
    await rig.expectAllEncrypted();
    await rig.remove(key);
  }
  expect(step).toBeGreaterThan(20);
});

test('two runs that draw the same version never mix their fragments', async () => {
  const rig = await startEncrypting({ nodes: 3, proxies: 3 });
  const { world, encrypt, shown } = rig;
  const third = world.proxies[2];
  for (const proxy of [world.proxy, third]) proxy.parts.context.random.fraction = () => 0.001;
  const random = new SimRandom(3);
  world.onMessage((message) =>
    message.has('upload.footer') ? { delayMs: random.between(1, 40) } : undefined,
  );
  for (let round = 0; round < 4; round++) {
    const key = `key${round}`;
    await putPosted(rig, key);
    const before = await shown(key);
    await Promise.all([encrypt(), encrypt({ via: third })]);
    await encrypt();
    const { answers } = await lookUpEverywhere(world, key);
    const etags = answers.flatMap(({ stat }) => stat.records.map(({ object }) => object.etag));
    expect([etags.length, new Set(etags).size]).toEqual([6, 1]);
    expect(await shown(key)).toEqual(before);
    await rig.expectAllEncrypted();
    await rig.remove(key);
  }
});

const lookUpEverywhere = (world, key: string) =>
  world.proxy.run(({ context }) =>
    quorumLookup(new Core(context).begin(world.txn(), nameOf(key)), world.placement(key), { everyone: true }),
  );

const isListed = async (rows, key: string) => (await rows()).some(({ name }) => name === key);
const isOld = ({ size }) => size === OLD.length;
const postOf = async ({ shown }, key: string, versionId?: string) =>
  (await shown(key, versionId)).headers['x-object-meta-note'];

/** What a client does while the object is being rewritten, and what must hold afterwards. */
const RACES = {
  PUT: {
    act: ({ put }, key) => put(key, 'new'),
    check: async ({ shown }, key) => expect(await shown(key)).toMatchObject({ text: 'new', headers: {} }),
  },
  'conditional PUT': {
    act: ({ put }, key) => put(key, LARGE, { condition: isOld }),
    check: async ({ head }, key) => expect((await head(key)).size).toBe(LARGE.length),
  },
  POST: {
    act: ({ post }, key) => post(key, noted('raced')),
    check: async (rig, key) => expect(await rig.shown(key)).toMatchObject({ text: OLD, ...noted('raced') }),
  },
  tagging: {
    act: ({ run }, key) =>
      run((caller) =>
        door.updateObject(
          caller,
          's3:PutObjectTagging',
          nameOf(key),
          ({ headers }) => ({ headers: { ...headers, [door.TAGS]: 'a=b' } }),
          { partial: true },
        ),
      ),
    check: async ({ shown }, key) =>
      expect((await shown(key)).headers).toEqual({ ...noted('post').headers, [door.TAGS]: 'a=b' }),
  },
  DELETE: {
    act: ({ remove }, key) => remove(key),
    check: async ({ read, rows }, key) =>
      expect([await read(key), await isListed(rows, key)]).toEqual(['not-found', false]),
  },
  'DELETE by a lifecycle rule': {
    act: ({ remove, world }, key) => remove(key, { notBefore: world.now() - 1 }, isOld),
    check: async ({ read, rows }, key) =>
      expect([await read(key), await isListed(rows, key)]).toEqual(['not-found', false]),
  },
  'PUT that moves the null version': {
    isPlainInVersioned: true,
    act: ({ put }, key) => put(key, 'new'),
    check: async (rig, key) =>
      expect([await rig.read(key), await rig.read(key, 'null'), await postOf(rig, key, 'null')]).toEqual([
        'new',
        OLD,
        noted('post').headers['x-object-meta-note'],
      ]),
  },
  'DELETE of the null version': {
    isPlainInVersioned: true,
    act: ({ remove }, key) => remove(key, { versionId: 'null' }),
    check: async ({ read }, key) =>
      expect([await read(key), await read(key, 'null')]).toEqual(['not-found', 'no-version']),
  },
  'DELETE of a version': {
    isVersion: true,
    act: async ({ remove, head }, key) => remove(key, { versionId: (await head(key)).versionId }),
    check: async ({ read, page }, key) =>
      expect([await read(key), (await page({ prefix: key })).entries]).toEqual(['not-found', []]),
  },
  'legal hold': {
    isVersion: true,
    act: ({ run }, key) => run((caller) => door.setLegalHold(caller, nameOf(key), true)),
    async check({ shown, remove }, key) {
      const { versionId, ...fields } = await shown(key);
      expect(fields).toMatchObject({ text: OLD, ...noted('post'), lock: { legalHold: true } });
      expect(await outcome(remove(key, { versionId }))).toBe('locked');
    },
  },
};

/** The longest request makes three writes of eight steps each, if no two of its calls share a message. */
const MAX_STEPS = 25;

test.each(Object.entries(RACES))(
  "a client's %s wins, whichever of the two is held up at whichever step",
  async (_, race) => {
    const rig = await startEncrypting({ scheme: 'triple', segmentSize: 512 * 1024, multipart: false });
    const keyOf = (held: string, step: number) => `${held}/${step}/`;
    const sides = ['proxy1', 'proxy2'];
    if (race.isPlainInVersioned)
      await Promise.all(
        sides.flatMap((held) =>
          Array.from({ length: MAX_STEPS }, (_, step) => putPosted(rig, keyOf(held, step))),
        ),
      );
    if (race.isPlainInVersioned || race.isVersion) await rig.set('Enabled');
    if (race.isVersion) await rig.run((caller) => door.setLockConfiguration(caller, CONTAINER, {}));

    for (const held of sides) {
      let step = 0;
      for (; step < MAX_STEPS; step++) {
        const key = keyOf(held, step);
        if (!race.isPlainInVersioned) await putPosted(rig, key);
        const both = [() => rig.encrypt({ prefix: key }), () => race.act(rig, key)];
        const ended = await interleave(
          rig.world,
          held,
          step,
          ...(held === 'proxy1' ? both : both.toReversed()),
        );
        if (!ended) break;
        expect(ended[sides.indexOf(held)].totals.failed).toBe(0);
        await race.check(rig, key);
      }
      expect(step).toBeGreaterThan(1);
      expect(step).toBeLessThan(MAX_STEPS);
    }
  },
);

test('a run that sleeps through a DELETE and the reclaim of its tombstone brings nothing back', async () => {
  // The tombstones are files, so that the test can take them away at once.
  const rig = await startEncrypting({ scheme: 'triple', nodes: 3, multipart: false, packs: false });
  const { world, encrypt, put, remove, read, rows } = rig;
  await put('key', secret('key'));
  const reclaim = async () => {
    await remove('key');
    await world.sleep(100);
    for (const device of world.devices)
      for (const path of world.filesOf(device, 'key')) {
        const [folder, name] = device.medium.parentOf(path);
        folder.entries.delete(name);
      }
  };
  const [{ keys }] = await interleave(world, 'proxy1', 0, encrypt, reclaim);
  expect([keys, await read('key'), await rows()]).toEqual([{ key: 'gone' }, 'not-found', []]);
});

test('a migration that begins at any step moves the object, and a repeat encrypts it', async () => {
  const rig = await startEncrypting({ nodes: 2, multipart: false });
  const { world, encrypt, shown } = rig;
  let step = 0;
  for (let isOver = false; !isOver; step++) {
    const [key, policy] = [`key${step}`, (step + 1) % 2];
    await putPosted(rig, key);
    const before = await shown(key);
    const migrate = () =>
      world.proxies[1].run(async ({ context, gateway }) => {
        for (const name of await beginMigration(context, gateway, CONTAINER, policy))
          await finishMigration(context, gateway, name);
      });
    if (!(await interleave(world, 'proxy1', step, encrypt, migrate, step % 2 ? 3000 : 20_000))) break;
    expect([await shown(key), (await rig.head(key)).policy]).toEqual([before, policy]);
    expect((await encrypt()).totals).toMatchObject({ checked: 1, failed: 0 });
    expect([await shown(key), await rig.keyNameOf(key)]).toEqual([before, 'first']);
    await rig.remove(key);
  }
  expect(step).toBeGreaterThan(6);
});

test('a read that is under way ends with the right bytes, in an object and across parts', async () => {
  const { run, put, upload, encrypt, expectAllEncrypted } = await startEncrypting();
  const texts = ['one', 'two', 'three'].map((label) => secret(label, 2000));
  await put('whole', texts.join(''));
  await (
    await upload('parts', texts)
  )();
  const reads = await Promise.all(
    ['whole', 'parts'].map((key) =>
      run(async (caller) => {
        const content = await door.openContent(caller, nameOf(key));
        const chunks = content.read();
        return { content, chunks, first: String(Buffer.from((await chunks.next()).value)) };
      }),
    ),
  );
  expect((await encrypt()).totals.encrypted).toBe(2);
  for (const { content, chunks, first } of reads)
    expect(first + (await run(() => door.collect(chunks).finally(content.close)))).toBe(texts.join(''));
  await expectAllEncrypted();
});

test.each([
  ['Complete', false],
  ['DELETE, and the clean-up of its parts,', true],
])('a multipart %s wins at any step', async (_, isDelete) => {
  const rig = await startEncrypting({ scheme: 'triple', nodes: 2 });
  const { world, encrypt, upload, remove } = rig;
  let step = 0;
  for (; ; step++) {
    const key = `key${step}`;
    const complete = await upload(key, [OLD], noted('parts'));
    if (isDelete) await complete();
    const ended = await interleave(
      world,
      'proxy1',
      step,
      encrypt,
      isDelete ? () => remove(key) : () => complete(),
    );
    if (!ended) break;
    expect(ended[0].totals.failed).toBe(0);
    if (isDelete) expect(await rig.read(key)).toBe('not-found');
    else {
      await encrypt();
      expect(await rig.shown(key)).toMatchObject({ text: OLD, ...noted('parts') });
      await rig.expectAllEncrypted();
      await remove(key);
    }
  }
  await rig.remove(`key${step}`).catch(() => undefined);
  await world.sleep(50_000);
  const parts = await world.proxy.run(({ catalog }) =>
    catalog.listObjects('t', PARTS_CONTAINER, { limit: 100 }),
  );
  expect([step > 6, parts.entries.length]).toEqual([true, isDelete ? 0 : 2]);
});
