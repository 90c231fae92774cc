// `apus pack` deletes files, and a purge deletes packs. So the power is cut before each write that they make on a device.
import { expect, test } from 'vitest';
import { SimRandom } from '../../sim/parts/random.js';
import { names } from '../repair/rig.js';
import { KINDS, putKinds, startWithFiles, textOf } from './rig.js';

const SETTINGS = { scheme: 'triple', code: { k: 2, m: 1 }, devices: 3, partPower: 1 } as const;
type Store = Awaited<ReturnType<typeof startWithFiles>>;

/** Gives the number of cuts. Every other one lets some of what was not synced survive. */
async function cutAtEachWrite(
  prepare: () => Promise<Store>,
  work: (store: Store) => Promise<unknown>,
  check: (store: Store) => Promise<void>,
) {
  for (let cut = 0; ; cut++) {
    const store = await prepare();
    const { world } = store;
    const { name, node } = world.devices[0]!;
    let writes = 0;
    const stop = world.onDisk(({ device, op, path, writes: isWrite }) => {
      if (device !== name || !isWrite || op === 'sql' || path.includes('probe')) return;
      if (writes++ === cut) world.cutPower([node], cut % 2 === 0 ? undefined : new SimRandom(cut));
    });
    await work(store);
    stop();
    const isAfterTheLast = node.alive;
    if (isAfterTheLast) world.cutPower([node]);
    await node.start();
    await world.sleep(10);
    await check(store);
    expect(node.parts.localDevices[0]).toMatchObject({ state: 'up', losses: 0 });
    expect([store.pathsOn(/^quarantined/), store.rig.errors]).toEqual([[], []]);
    world.close();
    if (isAfterTheLast) return cut;
  }
}

/** What the first device itself answers, so that no other replica can stand in for it. */
function lookUp({ world, rig }: Store, list: string[]) {
  const { id: device } = world.devices[0]!;
  return rig.operator.run(({ context }) =>
    Promise.all(
      list.map(async (name) => {
        const { key } = world.placement(name);
        const { holding, records, meta, bytes } = await context.callDevice(device, 'object.look', {
          device,
          key,
          eager: true,
        });
        return { holding, records, meta, text: Buffer.from(bytes).toString() };
      }),
    ),
  );
}

test('a power cut at any step of packing loses nothing, and a repeat finishes it', async () => {
  let before;
  const cuts = await cutAtEachWrite(
    async () => {
      const store = await startWithFiles(putKinds, SETTINGS);
      // A read would give the adopted archive its checksums, so what to expect comes from a twin of this store.
      before ??= await lookUp(await startWithFiles(putKinds, SETTINGS), KINDS);
      await store.allowPacking();
      return store;
    },
    (store) => store.pack(),
    async (store) => {
      expect(await lookUp(store, KINDS)).toEqual(before);
      expect([(await store.pack()).unfinished, store.looseFiles()]).toEqual([[], []]);
      expect(await lookUp(store, KINDS)).toEqual(before);
      store.world.skip(2 * 86_400_000);
      const { id: device } = store.world.devices[0]!;
      const due = await store.rig.operator.run(({ context }) =>
        context.callDevice(device, 'audit.expired', { device, after: '', tidy: false }),
      );
      expect(due.names).toMatchObject([{ object: 'expiring' }]);
    },
  );
  expect(before.map(({ text }) => text)).toEqual(
    KINDS.map((name) => (name === 'deleted' ? '' : textOf(name))),
  );
  expect(cuts).toBeGreaterThan(30);
});

test('a power cut at any step of a purge loses nothing, and a repeat leaves no removed byte', async () => {
  const kept = names(4);
  const withSecret = ({ world }: Store) =>
    [...world.devices[0]!.medium!.files()]
      .filter(([, { bytes }]) => bytes.includes('S3CR3T'))
      .map(([path]) => path);
  const cuts = await cutAtEachWrite(
    async () => {
      const store = await startWithFiles(async () => undefined, { ...SETTINGS, packs: undefined });
      const { world } = store;
      for (const name of kept) await world.put(name, textOf(name));
      await world.put('in a pack', 'S3CR3T');
      await world.sleep(3000);
      await world.put('in the journal', 'S3CR3T');
      for (const name of ['in a pack', 'in the journal']) await world.delete(name);
      await world.sleep(20);
      expect(withSecret(store)).toHaveLength(2);
      return store;
    },
    (store) => store.purge(),
    async (store) => {
      expect([await store.purge(), withSecret(store)]).toEqual([[], []]);
      expect((await lookUp(store, kept)).map(({ text }) => text)).toEqual(kept.map(textOf));
    },
  );
  expect(cuts).toBeGreaterThan(10);
});
