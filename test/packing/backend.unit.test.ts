// What the backends do for packing and purging that a whole store seldom shows.
import { expect, test } from 'vitest';
import { contentsOf, encodePackedTrailer } from '#archive';
import { BODY, keyOf, put, trailerOf, V1 } from '../storage/entries.js';
import { joinedWith, packedWith, simulatedDevice } from '../storage/rig.js';

const keys = Array.from({ length: 40 }, (_, at) => keyOf((0x100 + at).toString(16)));
const FRAGMENT = BODY.subarray(0, 100);
const TRAILER = trailerOf(V1!, 1, [FRAGMENT]);

test('a scan finds each object once and in order, although all are packed under it', async () => {
  const device = simulatedDevice(joinedWith({ isOn: () => false, archiveBytes: 1000 }));
  const story = async () => {
    const backend = await device.restart();
    for (const key of keys) await put(backend, key, TRAILER, [FRAGMENT]);
    const found = [];
    for await (const object of backend.scan(keys[0]!)) {
      for (const key of found.length === 0 ? keys : []) {
        const held = await backend.list(key);
        const bytes = Buffer.concat([FRAGMENT, encodePackedTrailer(TRAILER)]);
        expect(await backend.addTwins(key, held, [])).toBeUndefined();
        const both = await backend.addTwins(key, held, [{ entry: held[0], bytes, arrivedAt: 1 }]);
        await backend.remove(key, both, contentsOf(both).obsolete);
      }
      found.push([object.key, (await object.list()).entries]);
    }
    expect(found).toMatchObject(keys.map((key) => [key, [{ durable: true, isPacked: true }]]));
  };
  await device.run(story());
});

test('a purge takes a little garbage, and what torn writes have left behind the ends of files', async () => {
  const device = simulatedDevice(packedWith({ packBytes: 4000 }));
  const pathsWith = (text: string) =>
    [...device.medium.files()].filter(([, { bytes }]) => bytes.includes(text)).map(([path]) => path);
  const story = async () => {
    let backend = await device.restart();
    const secret = Buffer.from('REMOVED');
    for (const key of keys.slice(1)) await put(backend, key, TRAILER, [FRAGMENT]);
    const held = await put(backend, keys[0]!, trailerOf(V1!, 1, [secret]), [secret]);
    await (await backend.packs.store()).checkpoint();
    await backend.remove(keys[0], held, held);
    await (await backend.packs.store()).checkpoint();
    const [dirty] = pathsWith('REMOVED');
    const clean = pathsWith('').find((path) => path.endsWith('.pack') && path !== dirty)!;
    for (const path of [clean, ...pathsWith('APJ1')])
      device.medium.damage(path, (bytes) => Buffer.concat([bytes, Buffer.from('TORN')]));
    backend = await device.restart();
    expect([pathsWith('REMOVED').length, pathsWith('TORN').length]).toEqual([1, 2]);

    const store = await backend.packs.store();
    expect(await store.purge('')).toMatchObject({ next: null, progress: 1 });
    expect(await store.purge('')).toMatchObject({ bytesRewritten: 0 });
    backend = await device.restart();
    expect([pathsWith('REMOVED'), pathsWith('TORN')]).toEqual([[], []]);
    for (const key of keys.slice(1)) expect(await backend.list(key)).toHaveLength(1);
  };
  await device.run(story());
});
