// What a small PUT and GET cost, counted in the simulator, and what becomes of a batch that meets trouble.
import { afterEach, describe, expect, test } from 'vitest';
import { DELETE_AT, type Upload } from '#objects';
import { versionTime } from '#protocol';
import type { Tracer } from '#runtime';
import { laggardsAmong } from '../../packages/objects/batch-upload.js';
import { nameOf } from '../../sim/index.js';
import { World, type WorldSettings } from '../../sim/world.js';
import { seededBytes } from '../support/index.js';

const [OLD, NEW] = [seededBytes(600, 'old'), seededBytes(600, 'new')];
const AT_HAND = { size: NEW.length, isBodyAtHand: true };
const YEAR_MS = 365 * 86_400_000;
const forever = { until: new Promise<void>(() => undefined) };

let world: World;
/** The states that the proxies' PUT machines have entered. */
let states: string[] = [];
afterEach(() => world?.close());

/** A store at level 2 whose devices have all made their journals. */
async function start(settings: WorldSettings = {}) {
  const tracer: Tracer = {
    begin: ({ machine }) => ({
      entered: (state) => void (machine === 'put' && states.push(state)),
      note() {},
    }),
  };
  world = await World.start({ level: 2, nodes: 1, tracer, ...settings });
  for (let at = 0; at < 8; at++) await world.put(`warm${at}`, OLD);
  await world.sleep(100);
  states = [];
}

const put = (body: Uint8Array, more: Partial<Upload> = {}, via = world.proxy) =>
  world.put('o', body, { ...AT_HAND, size: body.length, ...more }, via);
const filesOn = (devices = world.primaries('o')) =>
  devices.map((device) => world.filesOf(device, 'o').map((path) => path.split('/').at(-1)));
const committed = (version: string) => [0, 1, 2, 3, 4, 5].map((index) => [`${version}#${index}#d.data`]);
const onSync = (device: { name: string }, verdict: ReturnType<Parameters<World['onDisk']>[0]>) =>
  world.onDisk((call) => (call.device === device.name && call.op === 'sync' ? verdict : undefined));

/** The calls in each message of the proxy, in order, and the syncs and catalog commits of all disks. */
async function costOf(work: () => Promise<unknown>) {
  const cost = { messages: [] as string[], syncs: 0, catalogCommits: 0 };
  const watching = [
    world.onMessage(({ from, entries }) => {
      const calls = entries.filter(({ kind, txn }) => kind === 'call' && txn.startsWith('tx'));
      if (from === world.proxy.name && calls.length > 0)
        cost.messages.push(`${calls.length} ${calls[0]!.name}`);
    }),
    world.onDisk(({ op, path, writes }) => {
      if (op === 'sync' && path.endsWith('journal')) cost.syncs++;
      if (op === 'sql' && writes) cost.catalogCommits++;
    }),
  ];
  await work();
  await world.sleep(30);
  for (const cancel of watching) cancel();
  return cost;
}

describe('with all devices in one storage process', () => {
  const [STORE, COMMIT, ROW] = ['1 batch.store', '1 batch.commit', '5 catalog.record'];

  test('a new object takes three round trips, and two syncs on each device, even if it expires', async () => {
    await start();
    const headers = { [DELETE_AT]: String(Math.floor(world.now() / 1000) + 3600) };
    expect(await costOf(() => put(NEW, { headers }))).toEqual({
      messages: [STORE, COMMIT, ROW],
      syncs: 12,
      catalogCommits: 5,
    });
    expect(states).toEqual(['opening', 'batch', 'committing', 'listing', 'durable']);
  });

  test('an overwrite adds one lookup and no sync, and tells what it has replaced', async () => {
    await start();
    const old = await put(OLD);
    const upload = { body: [NEW], contentType: 'a/b', ...AT_HAND };
    const cost = await costOf(async () => {
      const { info, replaced } = await world.proxy.run(({ objects }) =>
        objects.put('tx', nameOf('o'), upload),
      );
      expect(replaced?.version).toBe(old.version);
      expect(filesOn()).toEqual(committed(info.version));
    });
    expect(cost).toEqual({ messages: [STORE, '4 object.look', COMMIT, ROW], syncs: 12, catalogCommits: 5 });
  });

  test('a delete syncs once on each device, and a GET takes one round trip', async () => {
    await start();
    await put(NEW);
    expect(await costOf(async () => expect(await world.get('o')).toEqual(NEW))).toEqual({
      messages: ['4 object.look'],
      syncs: 0,
      catalogCommits: 0,
    });
    expect((await costOf(() => world.delete('o'))).syncs).toBe(6);
  });

  test.each<[string, WorldSettings, Partial<Upload>]>([
    ['below feature level 2', { level: 1 }, {}],
    ['while its client waits for 100 Continue', {}, { isBodyAtHand: false }],
    ['with a condition', {}, { condition: (current) => !current }],
    ['of unknown size', {}, { size: undefined }],
  ])('a PUT opens each upload first %s', async (_, settings, more) => {
    await start(settings);
    const { messages } = await costOf(() => put(NEW, more));
    expect(messages).toContain('6 upload.open');
    expect(messages.join()).not.toContain('batch');
  });
});

test.each([
  { scheme: '4+2', body: NEW },
  { scheme: '4+2', body: Buffer.alloc(0) },
  { scheme: '4+2', body: seededBytes(1000, 'too large for the packs of this world') },
  { scheme: 'triple', body: NEW.subarray(0, 100) },
  { scheme: '4+2x2', body: NEW },
] as const)(
  'a batch outlasts a power cut at its answer ($scheme, $body.length bytes)',
  async ({ scheme, body }) => {
    await start({ scheme, nodes: 2 });
    await put(OLD);
    await put(body);
    expect(states).not.toContain('data');
    world.cutPower();
    await world.startAll();
    expect(await world.get('o')).toEqual(body);
  },
);

describe('a batch is withdrawn, and the PUT begins again,', () => {
  const AGAIN = ['opening', 'batch', 'opening', 'data', 'footer', 'committing', 'listing', 'durable'];

  test.each(['archive', 'tombstone'])('if a device holds a later %s', async (kind) => {
    await start();
    const ahead = world.proxies[1]!;
    ahead.skewMs = 60_000;
    await put(OLD, {}, ahead);
    if (kind === 'tombstone') await world.delete('o', ahead);
    states = [];
    const { version } = await put(NEW);
    expect(states).toEqual(AGAIN);
    expect(await world.get('o', ahead)).toEqual(NEW);
    await world.sleep(100);
    expect(filesOn()).toEqual(committed(version));
  });

  test("if the devices' clocks are far ahead, and then it goes by their time", async () => {
    await start();
    world.nodes[0]!.skewMs = YEAR_MS;
    let told = 0;
    const { version } = await put(NEW, { isDatedByDevices: true, finish: (_, now) => void (told = now) });
    expect(states).toEqual(AGAIN);
    expect(Math.min(told, versionTime(version))).toBeGreaterThan(world.now() + YEAR_MS - 1000);
  });

  test('if its version has grown old on the way', async () => {
    await start();
    const stop = world.onMessage((message) => (message.has('batch.store') ? world.skip(120_000) : undefined));
    const { version } = await put(NEW);
    stop();
    expect(states).toEqual(AGAIN);
    expect(versionTime(version)).toBeGreaterThan(world.now() - 1000);
  });

  test('if a primary has just been pulled, so that a handoff takes its archive', async () => {
    await start();
    const [pulled] = world.primaries('o');
    pulled!.medium = undefined;
    const { version } = await put(NEW);
    expect(states).toEqual(AGAIN.toSpliced(3, 0, 'handoffs'));
    await world.sleep(100);
    expect(filesOn([world.handoffs('o')[0]!, ...world.primaries('o').slice(1)])).toEqual(committed(version));
  });
});

test('a PUT that is refused after its batch leaves the old version, and nothing of its own', async () => {
  await start();
  const old = await put(OLD);
  const beforeCommit = () => Promise.reject(new Error('not now'));
  await expect(put(NEW, { beforeCommit })).rejects.toThrow('not now');
  await expect(put(NEW, { etag: '0'.repeat(32) })).rejects.toMatchObject({ code: 'bad-etag' });
  await world.sleep(100);
  expect(filesOn()).toEqual(committed(old.version));
});

test('a fragment that is damaged on its way is not stored', async () => {
  await start();
  world.onMessage((message) => {
    if (message.has('batch.store')) message.data[message.data.length - 1]! ^= 1;
  });
  const { version } = await put(NEW);
  await world.sleep(100);
  expect(states).toContain('footer');
  expect(filesOn()).toEqual(committed(version));
});

test('calls that arrive twice do no harm', async () => {
  await start();
  world.onMessage((message) =>
    message.has('batch.store') || message.has('batch.commit') ? { repeatMs: 1 } : undefined,
  );
  const { version } = await put(NEW);
  await world.sleep(100);
  expect(filesOn()).toEqual(committed(version));
});

test.each([1, 8])(
  'a disk whose sync hangs holds up one PUT briefly, and not the next (%i processes)',
  async (nodes) => {
    await start({ nodes });
    const [hung, ...others] = world.primaries('o');
    onSync(hung!, forever);
    const began = world.scheduler.now;
    const { version } = await put(OLD);
    expect(world.scheduler.now - began).toBeLessThan(500);
    expect(filesOn(others)).toEqual(committed(version).slice(1));
    states = [];
    await put(NEW);
    expect(states).not.toContain('batch');
    expect(await world.get('o')).toEqual(NEW);
  },
);

test('two disks whose syncs hang are no quorum, and nothing is committed before a handoff has synced', async () => {
  await start();
  const old = await put(OLD);
  for (const device of world.primaries('o').slice(0, 2)) onSync(device, forever);
  const writing = put(NEW);
  await world.sleep(10_000);
  expect(filesOn().map((files) => files.filter((file) => file!.includes('#d')))).toEqual(
    committed(old.version),
  );
  await writing;
  expect(await world.get('o')).toEqual(NEW);
});

test('a slow disk is left out of batches for a while, and then tried again', async () => {
  await start();
  const heal = onSync(world.primaries('o')[0]!, { delayMs: 80 });
  const isBatched = async () => (await costOf(() => put(NEW))).messages.includes('1 batch.store');
  expect([await isBatched(), await isBatched()]).toEqual([true, false]);
  heal();
  await world.sleep(10_000);
  expect(await isBatched()).toBe(true);
});

test('a device lags only if it is much slower than most, so load alone leaves none out', () => {
  const restsOf = (...times: number[]) => laggardsAmong(times.map((ms) => ({ ms }))).map(([, rest]) => rest);
  expect(restsOf(1, 1, 2, 2, 9, 15)).toEqual([]);
  expect(restsOf(300, 320, 350, 400, 450, 600)).toEqual([]);
  expect(restsOf(5, 5, 105)).toEqual([2000]);
  expect(restsOf(5, 5, 5000)).toEqual([10_000]);
});
