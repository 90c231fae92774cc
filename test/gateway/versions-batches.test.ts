// Which writes of a small version go in batches, and that a batch which meets trouble changes no outcome.
import { expect, test } from 'vitest';
import { versionTime } from '#protocol';
import { DAY, start as startRig } from './versions-rig.js';

const AT_HAND = { size: 1, isBodyAtHand: true };
const BATCH = ['batch.store', 'batch.commit'];
const OPENED = ['upload.open', 'upload.footer', 'upload.commit'];

async function start(status: 'Enabled' | 'Suspended' = 'Enabled') {
  const rig = await startRig({ nodes: 1 });
  await rig.set(status);
  for (let at = 0; at < 4; at++) await rig.put(`warm${at}`, 'w');
  await rig.world.sleep(15_000);
  /** The phases of the writes that the work makes, in order. */
  async function phasesOf(work: () => Promise<unknown>) {
    const phases: string[] = [];
    const stop = rig.world.onMessage((message) => {
      phases.push(...[...BATCH, ...OPENED].filter((call) => message.from === 'proxy1' && message.has(call)));
    });
    await work();
    stop();
    // The calls of one phase may leave in several messages.
    return phases.filter((phase, at) => phase !== phases[at - 1]);
  }
  return { ...rig, phasesOf };
}

test('a new version, its pointer and a delete marker each take one batch', async () => {
  const { put, remove, read, versions, phasesOf } = await start();
  for (const text of ['a', 'b']) {
    expect(await phasesOf(() => put('k', text, AT_HAND))).toEqual([...BATCH, ...BATCH]);
    expect(await read('k')).toBe(text);
  }
  expect(await phasesOf(() => remove('k'))).toEqual(BATCH);
  expect((await versions()).slice(0, 3)).toEqual(['marker*', '1', '1']);
});

test('a version whose name other writers know opens its uploads, so that the devices guard its lock', async () => {
  const suspended = await start('Suspended');
  expect((await suspended.phasesOf(() => suspended.put('k', 'a', AT_HAND))).slice(0, 3)).toEqual(OPENED);
  const { put, phasesOf } = await start();
  const ifAbsent = { ...AT_HAND, condition: (current) => !current };
  expect((await phasesOf(() => put('k', 'a', ifAbsent))).slice(0, 3)).toEqual(OPENED);
});

test('the pointer of an upload that took minutes opens its uploads', async () => {
  const { world, put, read, phasesOf } = await start();
  async function* slowly() {
    for (let piece = 0; piece < 6; piece++) yield await world.sleep(20_000).then(() => Buffer.from('s'));
  }
  expect(await phasesOf(() => put('k', '', { body: slowly() }))).toEqual([...OPENED, ...OPENED]);
  expect(await read('k')).toBe('ssssss');
});

test('a pointer whose batch is overtaken leaves the later version as the latest', async () => {
  const { world, put, read, other, rows } = await start();
  let batches = 0;
  world.onMessage((message) =>
    message.from === 'proxy1' && message.has('batch.store') && ++batches === 2 ? { delayMs: 100 } : undefined,
  );
  const slow = put('k', 'a', AT_HAND);
  await world.sleep(30);
  expect(batches).toBe(2);
  await other.put('k', 'bb');
  await slow;
  expect(await read('k')).toBe('bb');
  expect((await rows())[0]).toMatchObject({ name: 'k', size: 2 });
});

test("a slow proxy's version is dated by the devices, even if its batch was refused", async () => {
  const { world, put } = await start();
  world.proxy.skewMs = -365 * DAY;
  world.onMessage((message) => {
    if (message.has('batch.store')) message.data[message.data.length - 1]! ^= 1;
  });
  const { version } = await put('k', 'a', AT_HAND);
  expect(versionTime(version)).toBeGreaterThan(world.now() - 60_000);
});

test.each([
  ['batch.store', 0],
  ['batch.store', 120_000],
  ['upload.abort', 0],
])('a version is dated rightly if a slow clock is set at its %s (%i ms later)', async (call, idleMs) => {
  const { world, put } = await start();
  await world.sleep(idleMs);
  world.proxy.skewMs = -365 * DAY;
  world.onMessage((message) => void (message.has(call) && (world.proxy.skewMs = 0)));
  const { version } = await put('k', 'a', AT_HAND);
  expect(world.proxy.skewMs).toBe(0);
  expect(versionTime(version)).toBeGreaterThan(world.now() - 10_000);
});
