// What services/storage/backend.ts promises, asked of every backend through that interface alone.
import { describe, expect, test } from 'vitest';
import { contentsOf } from '#archive';
import { MetaRecord, Tombstone } from '#protocol';
import { isEntryGone, type StorageBackend } from '../../services/storage/backend.js';
import {
  add,
  BODY,
  bytesOf,
  contents,
  finished,
  FRAGMENT,
  FRAGMENTS,
  holding,
  KEY,
  keyOf,
  metaOf,
  NAME,
  NOTHING,
  publish,
  put,
  scanAll,
  summary,
  trailerOf,
  V1,
  V2,
  V3,
} from './entries.js';
import { BACKENDS, cutAtEachCall, realDevice, simulatedDevice } from './rig.js';

describe.each(Object.entries(BACKENDS))('the backend: %s', (name, makeBackend) => {
  describe.each([
    ['a real folder', realDevice],
    ['a simulated disk, where each restart is a power cut', simulatedDevice],
  ])('on %s', (_, makeDevice) => {
    const story = (title: string, steps: (backend: StorageBackend, device) => Promise<void>) =>
      test(title, () => {
        const device = makeDevice(makeBackend);
        return device.run(device.restart().then((backend) => steps(backend, device)));
      });

    for (const index of [0, 5, null]) {
      story(
        `archive ${index} is kept once published, and is committed once committed`,
        async (backend, device) => {
          const published = await publish(backend, KEY, trailerOf(V1, index));
          backend = await device.restart();
          const held = await backend.list(KEY);
          expect(held).toMatchObject([{ kind: 'archive', version: V1, index, durable: false }]);
          expect(published).toEqual(held);

          const committed = await backend.commit(KEY, held, contentsOf(held).archives[0]!, false);
          backend = await device.restart();
          expect(await backend.list(KEY)).toEqual(committed);
          expect(committed).toMatchObject([{ kind: 'archive', version: V1, index, durable: true }]);
          expect(await bytesOf(await backend.openArchive(KEY, contentsOf(committed).archives[0]!))).toEqual(
            BODY,
          );
        },
      );
    }

    story('an empty archive is stored like any other', async (backend, device) => {
      await put(backend, KEY, trailerOf(V1, 1, []), []);
      backend = await device.restart();
      const archive = await backend.openArchive(KEY, (await contents(backend)).archives[0]!);
      expect(archive.entry.durable).toBe(true);
      expect(await bytesOf(archive)).toHaveLength(0);
    });

    story(
      'a write that is not published leaves nothing, and a late discard takes nothing',
      async (backend, device) => {
        const [dropped, forgotten] = [
          await finished(backend, KEY, trailerOf(V1)),
          await finished(backend, KEY, trailerOf(V2)),
        ];
        await dropped.discard();
        expect(await backend.list(KEY)).toEqual([]);
        expect(await scanAll(backend)).toEqual([]);
        await forgotten.publish([], { version: V2, index: 1 });
        await forgotten.discard();
        await finished(backend, KEY, trailerOf(V3));
        expect(await (await device.restart()).list(KEY)).toMatchObject([{ version: V2 }]);
      },
    );

    story('it removes nothing by itself, and only what it is told to', async (backend, device) => {
      await put(backend, KEY, trailerOf(V1));
      await add(backend, 'meta', metaOf(V2));
      const held = await add(backend, 'ts', { name: NAME, version: V3 });
      backend = await device.restart();
      expect(summary(held)).toEqual([`archive ${V1} true`, `meta ${V2} undefined`, `ts ${V3} undefined`]);
      expect(summary(await backend.list(KEY))).toEqual(summary(held));
      expect(summary(await add(backend, 'ts', { name: NAME, version: V3 }))).toEqual(summary(held));

      const left = await backend.remove(KEY, held, contentsOf(held).obsolete);
      expect(left).toMatchObject([{ kind: 'ts', version: V3 }]);
      expect(await backend.list(KEY)).toEqual(left);
      expect(await backend.remove(KEY, left, left)).toEqual([]);
      expect(await backend.list(KEY)).toEqual([]);
      expect(await backend.partitions()).toEqual([]);
    });

    story('fields that it does not know come back unchanged', async (backend, device) => {
      const later = { retention: { mode: 'compliance', until: 2 ** 41, holds: ['legal', null] } };
      const known = trailerOf(V1);
      const trailer = { ...known, ...later, object: { ...known.object, wrappedKey: 'k', ...later } };
      const meta = { ...metaOf(V2), ...later };
      const tombstone = { name: NAME, version: V3, ...later };
      await put(backend, KEY, trailer);
      await add(backend, 'meta', meta);
      await add(backend, 'ts', tombstone);

      backend = await device.restart();
      const held = await backend.list(KEY);
      const entry = (kind: string) => held.find((one) => one.kind === kind);
      const archive = await backend.openArchive(KEY, entry('archive'));
      archive.release();
      expect({ ...archive.trailer, checksums: Buffer.from(archive.trailer.checksums) }).toEqual(trailer);
      expect(await backend.readRecord(KEY, entry('meta'), MetaRecord)).toEqual(meta);
      expect(await backend.readRecord(KEY, entry('ts'), Tombstone)).toEqual(tombstone);
    });

    story('an open archive outlives its entry, which is then known to be gone', async (backend) => {
      const held = await put(backend, KEY, trailerOf(V1));
      const entry = contentsOf(held).archives[0]!;
      const archive = await backend.openArchive(KEY, entry);
      await backend.remove(KEY, held, held);
      expect(await bytesOf(archive)).toEqual(BODY);
      expect(await backend.stat(KEY, entry)).toBeUndefined();
      await expect(backend.openArchive(KEY, entry)).rejects.toSatisfy(isEntryGone);
    });

    story(
      'a fragment that differs from its checksum is corrupt, and its neighbours are not',
      async (backend) => {
        const held = await put(backend, KEY, trailerOf(V1), FRAGMENTS.with(1, Buffer.alloc(FRAGMENT)));
        const archive = await backend.openArchive(KEY, contentsOf(held).archives[0]!);
        await expect(archive.read(1)).rejects.toMatchObject({ code: 'corrupt' });
        expect((await archive.read(2)).bytes).toEqual(FRAGMENTS[2]);
        archive.release();
      },
    );

    story(
      'an entry keeps the time of its arrival through a commit and a restart',
      async (backend, device) => {
        const before = device.now();
        const held = await publish(backend, KEY, trailerOf(V1));
        const { arrivedAt } = (await backend.stat(KEY, held[0]!))!;
        // A file system's clock ticks coarsely.
        expect(arrivedAt).toBeGreaterThan(before - 2000);
        expect(arrivedAt).toBeLessThan(device.now() + 2000);
        await backend.commit(KEY, held, contentsOf(held).archives[0]!, true);
        backend = await device.restart();
        expect(await backend.stat(KEY, (await backend.list(KEY))[0]!)).toEqual({ arrivedAt });
      },
    );

    story('quarantine takes one entry out, and loss markers stay', async (backend, device) => {
      await put(backend, KEY, trailerOf(V1));
      const { archives, meta } = contentsOf(await add(backend, 'meta', metaOf(V2)));
      expect(backend.describe(KEY, archives[0]!)).not.toBe(backend.describe(KEY, meta!));
      await backend.addLossMarker(KEY, 'lost', V1);
      expect(await backend.quarantine(KEY, archives[0]!)).toContain(KEY.hash);
      expect(await holding(backend)).toEqual({ ...NOTHING, meta: V2, lost: V1 });
      await backend.addLossMarker(KEY, 'lostmeta', V2);
      await backend.quarantine(KEY, meta!);
      await backend.sync(KEY);
      const held = await (await device.restart()).list(KEY);
      expect(summary(held)).toEqual([`lost ${V1} undefined`, `lostmeta ${V2} undefined`]);
    });

    story(
      'a scan gives each object once, and goes on from any cursor after a restart',
      async (backend, device) => {
        const keys = [
          keyOf('1abc'),
          keyOf('2abc'),
          keyOf('def'),
          keyOf('abc', 70),
          keyOf('abc', 10),
          keyOf('a', 7, 1),
        ];
        for (const key of keys) await put(backend, key, trailerOf(V1));
        const all = await scanAll(backend);
        const keysOf = (objects) => objects.map(({ key }) => key);
        expect(all).toHaveLength(keys.length);
        expect(keysOf(all)).toEqual(expect.arrayContaining(keys));
        expect((await backend.suffixes(KEY)).sort()).toEqual(['abc', 'def']);
        expect(keysOf(await scanAll(backend, { suffixes: new Set(['def']) }))).toEqual([keyOf('def')]);
        const suffixes = new Set(['fff', 'def', '000', 'ab0']);
        expect(keysOf(await scanAll(backend, { suffixes }))).toEqual([keyOf('def')]);
        for (const { key, list } of all)
          expect(await list()).toEqual({ entries: await backend.list(key), isVacant: false });

        backend = await device.restart();
        for (const [at, { cursor }] of all.entries())
          expect(keysOf(await scanAll(backend, { from: cursor }))).toEqual(keysOf(all.slice(at)));
        const held = await backend.list(all[2].key);
        const [resumed, next] = await scanAll(backend, { from: all[2].cursorWithin(held[0], 2) });
        const { entries, resumeAt } = await resumed.list();
        expect([resumed.key, resumeAt.segment]).toEqual([all[2].key, 2]);
        expect(resumeAt.entry).toBe(entries[0]);
        expect((await next.list()).resumeAt).toBeUndefined();

        await backend.remove(all[2].key, held, held);
        expect(keysOf(await scanAll(backend, { from: all[2].cursor }))).toEqual(keysOf(all.slice(3)));
      },
    );
  });

  describe('on a simulated disk with faults', () => {
    test('a power cut in an overwrite leaves a committed version, and no torn one', () =>
      cutAtEachCall(
        makeBackend,
        (backend) => put(backend, KEY, trailerOf(V1)),
        async (backend) => {
          const held = await put(backend, KEY, trailerOf(V2));
          await backend.remove(KEY, held, contentsOf(held).obsolete);
        },
        async (backend, isDone) => {
          const { floor, archives } = await contents(backend);
          expect(isDone ? [V2] : [V1, V2]).toContain(floor);
          for (const entry of archives)
            expect((await bytesOf(await backend.openArchive(KEY, entry))).equals(BODY)).toBe(true);
        },
      ));

    test('a power cut in the quarantine of a tombstone leaves the object deleted', () =>
      cutAtEachCall(
        makeBackend,
        (backend) => add(backend, 'ts', { name: NAME, version: V1 }),
        async (backend) =>
          backend.quarantine(KEY, (await contents(backend)).tombstone!, { name: null, version: V1 }),
        async (backend, isDone) => {
          const record = await backend.readRecord(KEY, (await contents(backend)).tombstone!, Tombstone);
          expect(record).toMatchObject(isDone ? { name: null, version: V1 } : { version: V1 });
        },
      ));

    test('an archive that the disk does not take is not published', async () => {
      const device = simulatedDevice(makeBackend);
      const backend = await device.run(device.restart());
      await device.run(put(backend, keyOf('def'), trailerOf(V1)));
      const stop = device.onDisk(({ op }) => (op === 'write' ? { fail: 'EIO' } : undefined));
      await expect(device.run(publish(backend, KEY, trailerOf(V1)))).rejects.toMatchObject({ code: 'EIO' });
      stop();
      expect(await device.run(backend.list(KEY))).toEqual([]);
    });

    // The others hold the first fragments in memory.
    if (name === 'files')
      test('an archive with a failed write cannot be finished', async () => {
        const device = simulatedDevice(makeBackend);
        const backend = await device.run(device.restart());
        const writer = backend.beginWrite(KEY);
        const stop = device.onDisk(({ op }) => (op === 'write' ? { fail: 'EIO' } : undefined));
        await expect(device.run(writer.write(0, FRAGMENTS[0]!))).rejects.toMatchObject({ code: 'EIO' });
        stop();
        const trailer = trailerOf(V1, 1, FRAGMENTS.slice(0, 2));
        await expect(device.run(writer.finish(trailer, FRAGMENTS[1]!))).rejects.toMatchObject({
          code: 'EIO',
        });
      });

    test('a scan fails on what it cannot read, unless it is given counts to put that in', async () => {
      const device = simulatedDevice(makeBackend);
      await device.run(put(await device.run(device.restart()), KEY, trailerOf(V1)));
      const backend = await device.run(device.restart());
      device.onDisk(() => ({ fail: 'EIO' }));
      const first = (options) => device.run(backend.scan(KEY, options)[Symbol.asyncIterator]().next());
      await expect(first({})).rejects.toMatchObject({ code: 'EIO' });
      const troubles = { odd: 0, unreadable: 0 };
      expect(await first({ troubles })).toMatchObject({ done: true });
      expect(troubles).toEqual({ odd: 0, unreadable: name.startsWith('joined') ? 2 : 1 });
    });
  });
});
