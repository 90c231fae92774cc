// What the packed backend does beyond the contract: group commit, checkpoints, room, and lost files.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { contentsOf, readLabel } from '#archive';
import { decodeJournal, encodeFrame } from '../../services/storage/backends/packed/frames.js';
import { runsOf } from '../../services/storage/backends/packed/open-packs.js';
import { arrangeInSteps, arrangePacks } from '../../services/storage/backends/packed/pack-names.js';
import { rowFor } from '../../services/storage/backends/packed/rows.js';
import {
  add,
  BODY,
  bytesOf,
  contents,
  KEY,
  keyOf,
  NAME,
  put,
  scanAll,
  trailerOf,
  V1,
  V2,
} from './entries.js';
import { cutAtEachCall, joinedWith, packedWith, realDevice, simulatedDevice } from './rig.js';

const SMALL_PACKS = packedWith({ packBytes: 8000 });
const keyAt = (number: number) => keyOf((number * 7919).toString(16), number % 5);
const bodyAt = (number: number) => Buffer.from(BODY.subarray(0, 1000)).fill(number, 0, 8);
const upTo = (count: number, from = 0) => Array.from({ length: count - from }, (_, at) => from + at);
const putAll = (backend, numbers: number[]) =>
  Promise.all(numbers.map((at) => put(backend, keyAt(at), trailerOf(V1, 1, [bodyAt(at)]), [bodyAt(at)])));
const checkpoint = async (backend) => (await backend.packs.store()).checkpoint();
const packFiles = ({ medium }, ending = '') =>
  [...medium.files()].filter(([path]) => path.startsWith('packs-') && path.endsWith(ending));
const packedBytes = (device, ending = '') =>
  packFiles(device, ending).reduce((sum, [, { bytes }]) => sum + bytes.length, 0);

async function removeAll(backend, numbers: number[]) {
  for (const key of numbers.map(keyAt)) {
    const held = await backend.list(key);
    await backend.remove(key, held, held);
  }
}

/** Those of the objects that the backend has. Each must have its own bytes. */
async function heldOf(backend, numbers: number[]) {
  const held: number[] = [];
  for (const at of numbers) {
    const entry = (await backend.list(keyAt(at))).find(({ kind }) => kind === 'archive');
    if (!entry) continue;
    expect((await bytesOf(await backend.openArchive(keyAt(at), entry))).equals(bodyAt(at))).toBe(true);
    held.push(at);
  }
  return held;
}

/** The steps begin with 40 objects in several packs. */
const story = (title: string, steps: (backend, device) => Promise<void>) =>
  test(title, () => {
    const device = simulatedDevice(SMALL_PACKS);
    return device.run(
      device.restart().then(async (backend) => {
        await putAll(backend, upTo(40));
        await checkpoint(backend);
        await steps(backend, device);
      }),
    );
  });

test('all writes that wait share one sync, whichever packs they are for', async () => {
  const device = simulatedDevice(packedWith());
  const backend = await device.run(device.restart());
  await device.run(putAll(backend, [0]));
  const calls: string[] = [];
  device.onDisk(({ op }) => void calls.push(op));
  await device.run(putAll(backend, upTo(100, 1)));
  expect(calls).toEqual(['write', 'sync', 'write', 'sync']);
});

story('packs are split as they grow, and a first lookup reads one index and one entry', async (_, device) => {
  expect(packFiles(device, '.pack').length).toBeGreaterThan(5);
  for (const [, { bytes }] of packFiles(device, '.pack')) expect(bytes.length).toBeLessThan(8000);
  const backend = await device.restart();
  await backend.packs.store();
  const read: string[] = [];
  device.onDisk(({ op, path }) => void (op === 'read' && read.push(path.split('.').at(-1))));
  expect(await heldOf(backend, [17])).toEqual([17]);
  expect(read).toEqual(['index', 'pack']);
  expect(await scanAll(backend)).toHaveLength(40);
});

story('removals give back room and files', async (backend, device) => {
  const full = packedBytes(device);
  await removeAll(backend, upTo(20));
  await checkpoint(backend);
  expect(packedBytes(device)).toBeLessThan(0.7 * full);
  expect(await heldOf(backend, upTo(40))).toEqual(upTo(40, 20));
  await removeAll(backend, upTo(40, 20));
  await checkpoint(backend);
  expect(packFiles(device, '.pack').map(([, { bytes }]) => bytes.length)).toEqual([0]);
});

story('a disk without a free byte takes deletes, and gets their room back', async (backend, device) => {
  await backend.packs['reserve'].replenish();
  device.medium.freeBytes = 0;
  await backend.localDevice.check(0);
  await expect(putAll(backend, [50])).rejects.toMatchObject({ code: 'ENOSPC' });
  for (const key of upTo(30).map(keyAt)) {
    const held = await backend.addRecord(key, [], { kind: 'ts', content: { name: NAME, version: V2 } });
    await backend.remove(key, held, contentsOf(held).obsolete);
  }
  device.medium.freeBytes = 0;
  await checkpoint(backend).catch(() => checkpoint(backend));
  // Checkpoints may have freed some of it already, so this counts what is left: the live entries, and an empty journal.
  const entries = await Promise.all(upTo(40).map((at) => backend.list(keyAt(at))));
  expect(entries.flat()).toHaveLength(40);
  expect(packedBytes(device)).toBe(entries.flat().reduce((sum, entry) => sum + entry.packedBytes, 17));
  expect(await heldOf(await device.restart(), upTo(40))).toEqual(upTo(40, 30));
});

test('a power cut at any call of a checkpoint that appends, splits, compacts and merges changes nothing', () =>
  cutAtEachCall(
    packedWith({ packBytes: 6000 }),
    async (backend) => {
      await putAll(backend, upTo(10));
      await checkpoint(backend);
      // No checkpoint begins by itself from here on.
      (await backend.packs.store())['limits'].packBytes = 1e6;
      await removeAll(backend, [0, 5, 1, 6, 2, 7]);
      await putAll(backend, [14, 19, 24, 29]);
      (await backend.packs.store())['limits'].packBytes = 6000;
    },
    checkpoint,
    async (backend) => {
      await checkpoint(backend);
      expect(await heldOf(backend, upTo(30))).toEqual([3, 4, 8, 9, 14, 19, 24, 29]);
      expect(backend.localDevice.state).toBe('up');
    },
  ));

story(
  'a checkpoint that fails at any call loses nothing, and the next one completes',
  async (backend, device) => {
    for (let failing = 0; failing < 60; failing++) {
      await removeAll(backend, [failing]);
      await putAll(backend, [40 + failing]);
      let calls = 0;
      const stop = device.onDisk(({ op }) =>
        op !== 'close' && calls++ === failing % 30 ? { fail: 'EMFILE' } : undefined,
      );
      await checkpoint(backend).catch((error) => expect(error.code).toBe('EMFILE'));
      stop();
    }
    await checkpoint(backend);
    expect(packFiles(device, 'journal')[0][1].bytes).toHaveLength(17);
    backend = await device.restart();
    expect(await heldOf(backend, upTo(100))).toEqual(upTo(100, 60));
    expect(backend.localDevice.state).toBe('up');
  },
);

test('garbage that was left at a restart is freed without another write', async () => {
  const device = simulatedDevice(packedWith({ packBytes: 6000 }));
  const steps = async () => {
    const backend = await device.restart();
    await putAll(backend, upTo(30));
    await checkpoint(backend);
    const full = packedBytes(device, '.pack');
    // A pack that cannot be read is not rewritten, and takes its removals as an append.
    await removeAll(backend, upTo(30, 3));
    const stop = device.onDisk(({ op, path }) =>
      op === 'open' && path.endsWith('.pack') ? { fail: 'EMFILE' } : undefined,
    );
    await checkpoint(backend).catch((error) => expect(error.code).toBe('EMFILE'));
    stop();
    const left = packedBytes(device, '.pack');
    const store = await (await device.restart()).packs.store();
    expect([store.hasChanges, left > full / 3]).toEqual([false, true]);
    store.tick();
    await device.sleep(1000);
    expect(packedBytes(device, '.pack')).toBeLessThan(full / 6);
  };
  await device.run(steps());
});

describe('a lost file', () => {
  const flip = (bytes: Buffer) => void (bytes[bytes.length >> 1]! ^= 1);
  const LOSSES = {
    'a missing data file': (device) => device.medium.discard(packFiles(device, '.pack')[0][0]),
    'a missing index': (device) => device.medium.discard(packFiles(device, '.index')[0][0]),
    'a flipped bit in an index': (device) => device.medium.damage(packFiles(device, '.index')[0][0], flip),
    'an index that is cut short': (device) =>
      device.medium.damage(packFiles(device, '.index')[0][0], (bytes) => bytes.subarray(77)),
  };
  for (const [title, lose] of Object.entries(LOSSES)) {
    story(
      `${title} costs one pack, and the device is filling before it misses an object`,
      async (_, device) => {
        lose(device);
        let backend = await device.restart();
        const held = [];
        for (const at of upTo(40)) {
          if ((await heldOf(backend, [at])).length > 0) held.push(at);
          else expect(backend.localDevice.state).toBe('filling');
        }
        expect(held.length).toBeGreaterThan(33);
        expect(held.length).toBeLessThan(40);

        await checkpoint(backend);
        backend = await device.restart();
        expect(backend.localDevice.state).toBe('filling');
        expect(device.medium.files('quarantined').size).toBeGreaterThan(0);
        expect(await heldOf(backend, upTo(40))).toEqual(held);
        expect(backend.localDevice.losses).toBe(0);
      },
    );
  }

  story(
    'a missing journal costs only what was in it, and a missing folder is no new one',
    async (backend, device) => {
      await putAll(backend, [40]);
      device.medium.discard(packFiles(device, 'journal')[0][0]);
      backend = await device.restart();
      expect(await heldOf(backend, upTo(41))).toEqual(upTo(40));
      expect(backend.localDevice.state).toBe('filling');
      await putAll(backend, [40]);
      expect(await readLabel(backend.localDevice.disk)).toMatchObject({ filled: false });
      await backend.localDevice.setFilled(true, backend.localDevice.generation);

      device.medium.discard(packFiles(device)[0][0].split('/')[0]);
      backend = await device.restart();
      expect(await heldOf(backend, upTo(41))).toEqual([]);
      expect(backend.localDevice.state).toBe('filling');
      await putAll(backend, [1]);
      await checkpoint(backend);
      expect(await heldOf(await device.restart(), upTo(41))).toEqual([1]);
    },
  );

  story('a scrub finds damage that the cache hides', async (backend, device) => {
    LOSSES['a flipped bit in an index'](device);
    expect((await scanAll(backend, { troubles: { odd: 0, unreadable: 0 } })).length).toBeLessThan(40);
    expect(backend.localDevice.state).toBe('filling');
  });

  story('a flipped bit in a data file costs one entry', async (backend, device) => {
    device.medium.damage(packFiles(device, '.pack')[0][0], (bytes) => void (bytes[9]! ^= 1));
    const reads = await Promise.allSettled(upTo(40).map((at) => heldOf(backend, [at])));
    expect(reads.filter(({ status }) => status === 'rejected')).toMatchObject([
      { reason: { code: 'corrupt' } },
    ]);
    expect(backend.localDevice.state).toBe('up');
  });

  story('an index that gives I/O errors is an error, and lost only after five minutes', async (_, device) => {
    const [[bad]] = packFiles(device, '.index');
    device.onDisk(({ op, path }) => (op === 'read' && path === bad ? { fail: 'EIO' } : undefined));
    const backend = await device.restart();
    for (let attempt = 0; attempt < 3; attempt++)
      await expect(heldOf(backend, upTo(40))).rejects.toMatchObject({ code: 'EIO' });
    expect(backend.localDevice.state).toBe('up');
    await device.sleep(300_000);
    expect((await heldOf(backend, upTo(40))).length).toBeLessThan(40);
    expect(backend.localDevice.state).toBe('filling');
  });
});

test('only the last frame of a journal may be torn, and a flipped bit is damage in any frame', () => {
  let journal = encodeFrame([], 0);
  const starts = [1, 2].map((digit) => {
    const row = rowFor(
      'put',
      `${digit}`.repeat(50),
      { kind: 'ts', version: V1, index: null },
      { bytes: Buffer.alloc(1000, 'x') },
    );
    const start = journal.length;
    journal = Buffer.concat([journal, encodeFrame([row], start)]);
    return start;
  });
  const torn: Buffer[] = [];
  for (let at = 0; at < journal.length; at++) {
    const flipped = Buffer.from(journal).fill(journal[at]! ^ 1, at, at + 1);
    expect(decodeJournal(flipped).isDamaged).toBe(true);
    if (at >= starts[1]!) torn.push(journal.subarray(0, at), Buffer.from(journal).fill(0, at));
  }
  // Sectors reach the disk in any order.
  const holeAt = (sector: number) =>
    Buffer.from(journal).fill(0, Math.max(starts[1]!, 512 * sector), 512 * (sector + 1));
  for (const each of [...torn, holeAt(2), holeAt(3)])
    expect(decodeJournal(each)).toMatchObject({
      rows: [{ id: '1'.repeat(50) }],
      length: starts[1],
      isDamaged: false,
    });
  expect(decodeJournal(Buffer.from(journal).fill(0, 512, 1024)).isDamaged).toBe(true);
});

test.each([
  ['a split that was not committed', ['1-0-g', '2-0-5', '3-5-g'], [1]],
  ['a merge that was not committed', ['1-0-5', '2-5-g', '3-0-g'], [1, 2]],
  ['a merge that was half committed', ['2-5-g', '3-0-g'], [3]],
  ['a missing pack', ['1-0-5', '3-7-g'], [1, 0, 3]],
])('the packs that count after %s', (_, packs, numbers) => {
  const names = packs.flatMap((pack) => [`${pack}-0-0-0-0.index`, `${parseInt(pack)}.pack`]);
  expect(arrangePacks([...names, 'notes.txt']).packs.map(({ number }) => number)).toEqual(numbers);
});

test('the packs of a large disk are put in order in many short steps', () => {
  const bound = (at: number) => (at === 0 ? '0' : at === 20_000 ? 'g' : `${'0'.repeat(15)}${100_000 + at}`);
  const numbers = Array.from({ length: 20_000 }, (_, at) => at + 1);
  const names = numbers
    .flatMap((n) => [`${n}-${bound(n - 1)}-${bound(n)}-0-0-0-0.index`, `${n}.pack`])
    .sort();
  const steps = arrangeInSteps(names, new Set());
  let [step, pauses] = [steps.next(), 0];
  for (; !step.done; step = steps.next()) pauses++;
  expect(pauses).toBeGreaterThan(30);
  expect(step.value.packs.map(({ number }) => number)).toEqual(numbers);
  expect(step.value).toMatchObject({ strays: [], lastNumber: 20_000 });
});

test('entries that lie close together share a read of at most 1 MiB', () => {
  const runs = (...offsets: number[]) =>
    runsOf(offsets.map((offset) => ({ offset, length: 1000 }))).map(({ offset, length }) => [offset, length]);
  expect(runs(5000, 0, 1000, 50_000, 5000)).toEqual([
    [0, 6000],
    [50_000, 1000],
  ]);
  expect(runs(...Array.from({ length: 1100 }, (_, at) => 1000 * at))).toEqual([
    [0, 1_048_000],
    [1_048_000, 52_000],
  ]);
});

test('a copy of a stopped device has all that was packed, in the journal or not', async () => {
  const [device, copy] = [realDevice(SMALL_PACKS), realDevice(SMALL_PACKS)];
  const backend = await device.restart();
  await putAll(backend, upTo(20));
  await checkpoint(backend);
  await putAll(backend, [20]);
  await device.restart();
  await copy.restart();
  fs.cpSync(device.root, copy.root, { recursive: true });
  expect(await heldOf(await copy.restart(), upTo(21))).toEqual(upTo(21));
});

describe.each([
  ['a packed archive by a file', [bodyAt(1)], undefined],
  ['a file by a packed archive', undefined, [bodyAt(1)]],
])('an overwrite of %s', (_, before, after) => {
  const joined = joinedWith({ isOn: () => true, archiveBytes: 2000 });
  const write = async (backend, version, fragments) => {
    const held = await put(backend, KEY, trailerOf(version, 1, fragments), fragments);
    await backend.remove(KEY, held, contentsOf(held).obsolete);
  };

  test('leaves one truth, wherever the power is cut', () =>
    cutAtEachCall(
      joined,
      (backend) => write(backend, V1, before),
      (backend) => write(backend, V2, after),
      async (backend, isDone) => {
        const { floor, archives } = await contents(backend);
        expect(isDone ? [V2] : [V1, V2]).toContain(floor);
        const [committed, ...others] = archives.filter(({ durable }) => durable);
        const fragments = floor === V1 ? before : after;
        expect([others, backend.describe(KEY, committed).endsWith('(packed)')]).toEqual([[], !!fragments]);
        expect(
          (await bytesOf(await backend.openArchive(KEY, committed))).equals(fragments?.[0] ?? BODY),
        ).toBe(true);
      },
    ));

  test('never hides the object from a listing that it overtakes', async () => {
    const device = simulatedDevice(joined);
    const backend = await device.run(device.restart());
    await device.run(write(backend, V1, before));
    const slow = backend[before ? 'packed' : 'files'];
    const list = slow.list.bind(slow);
    slow.list = async (key) => {
      slow.list = list;
      await device.sleep(10);
      await write(backend, V2, after);
      return list(key);
    };
    expect((await device.run(contents(backend))).floor).toBe(V2);
  });

  test("puts the object's records where its archive is", async () => {
    const device = simulatedDevice(joined);
    const backend = await device.run(device.restart());
    await device.run(write(backend, V1, after));
    const held = await device.run(add(backend, 'ts', { name: NAME, version: V2 }));
    expect(held.map((entry) => backend.describe(KEY, entry).endsWith('(packed)'))).toEqual([
      !!after,
      !!after,
    ]);
  });
});
