import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { afterAll, describe, expect, test } from 'vitest';
import { RealDisk } from '#disk';
import { readFile, writeFile } from '#runtime';
import { AlignedWriter } from '../../packages/disk/aligned-writer.js';
import { BatchingCaller, batchingCaller } from '../../packages/disk/batched.js';
import { CALL_NAMES } from '../../packages/disk/calls.js';
import { portableCaller } from '../../packages/disk/portable.js';
import { md5, MiB, seededBytes, tempFolder } from '../support/index.js';

const callers = [{ name: 'node:fs', caller: portableCaller }];
if (process.platform === 'linux') callers.push({ name: 'the addon', caller: batchingCaller('test')! });

test.runIf(process.platform === 'linux')('the addon reads without writing access times', async () => {
  const root = tempFolder();
  const disk = new RealDisk(root);
  await disk.makeFolder('folder');
  await writeFile(disk, 'folder/file', [seededBytes(MiB)]);
  const paths = ['folder', 'folder/file'].map((path) => `${root}/${path}`);
  for (const path of paths) fs.utimesSync(path, 1000, 2000);
  await Promise.all([
    disk.list('folder'),
    readFile(disk, 'folder/file', 10),
    readFile(disk, 'folder/file', MiB),
  ]);
  expect(paths.map((path) => fs.statSync(path).atimeMs)).toEqual([1e6, 1e6]);
  fs.rmSync(root, { recursive: true });
});

describe.each(callers)('a real disk through $name', ({ caller }) => {
  const root = tempFolder();
  const disk = new RealDisk(root, () => caller);
  afterAll(() => fs.rmSync(root, { recursive: true }));

  test('writes parts at their positions, and reads up to the end', async () => {
    const bytes = seededBytes(3 * MiB + 5);
    const file = await disk.create('é file');
    const crumbs = Array.from({ length: 2000 }, (_, at) => bytes.subarray(at, at + 1));
    await Promise.all([file.write(2000, [Buffer.alloc(0), bytes.subarray(2000)]), file.write(0, crumbs)]);
    await file.sync();
    await file.close();
    expect(md5(fs.readFileSync(`${root}/é file`))).toBe(md5(bytes));

    const open = await disk.open('é file');
    expect([open.size, await open.read(3 * MiB, 100)]).toEqual([bytes.length, bytes.subarray(3 * MiB)]);
    await open.close();
    const { size, mtimeMs } = fs.statSync(`${root}/é file`);
    expect(await disk.stat('é file')).toMatchObject({
      size,
      isFolder: false,
      modified: expect.closeTo(mtimeMs),
    });
  });

  test.each([1, 2, 3, 4, 5, 6])('large parts that straddle pages keep every byte (seed %i)', async (seed) => {
    const dice = seededBytes(64, seed);
    const partSize = 60_000 + dice.readUInt16LE(0) * (seed === 1 ? 20 : 3);
    const bytes = seededBytes(6 * partSize + dice.readUInt16LE(2), seed);
    const starts = [0, 1, 2, 3, 4, 5, 6].map((part) => part * partSize);
    if (seed > 2) starts.sort((a, b) => dice[4 + a / partSize]! - dice[4 + b / partSize]!);
    const file = await disk.create(`parts ${seed}`);
    const write = (at: number) =>
      file.write(at, [
        bytes.subarray(at, at + partSize - 7),
        bytes.subarray(at + partSize - 7, at + partSize),
      ]);
    if (seed % 2) await Promise.all(starts.map(write));
    else for (const at of starts) await write(at);
    await file.sync();
    expect(md5(fs.readFileSync(`${root}/parts ${seed}`))).toBe(md5(bytes));
    await file.close();

    const open = await disk.open(`parts ${seed}`);
    await disk.remove(`parts ${seed}`);
    for (const at of [...starts, bytes.length, bytes.length + 5000])
      expect(md5(await open.read(at, partSize))).toBe(md5(bytes.subarray(at, at + partSize)));
    await open.close();
  });

  test('in a large group, each sync gets its own outcome', async () => {
    await disk.makeFolder('many');
    const names = Array.from({ length: 1500 }, (_, at) => `${at}`.padStart(40, 'x'));
    for (const name of names) fs.writeFileSync(`${root}/many/${name}`, '');
    const outcomes = await Promise.allSettled(
      Array.from({ length: 64 }, (_, at) => disk.syncFolder(at % 2 ? 'many' : 'missing')),
    );
    expect(outcomes.map((outcome) => outcome.status === 'fulfilled' || outcome.reason.code)).toEqual(
      outcomes.map((_, at) => at % 2 === 1 || 'ENOENT'),
    );
    expect((await disk.list('many')).sort()).toEqual(names.sort());
  });

  test("fails with the system's codes, but not for what is already so", async () => {
    await disk.makeFolder('folder');
    await disk.makeFolder('folder');
    await writeFile(disk, 'folder/a', [Buffer.from('a')]);
    await expect(disk.create('folder/a')).rejects.toMatchObject({ code: 'EEXIST' });
    await expect(disk.makeFolder('no/parent')).rejects.toMatchObject({ code: 'ENOENT' });
    await expect(disk.list('folder/a')).rejects.toMatchObject({ code: 'ENOTDIR' });
    await expect(disk.open('folder/a\0b')).rejects.toThrow();
    expect([
      await disk.stat('folder/a/b'),
      await disk.list('none'),
      await disk.removeFolder('folder'),
    ]).toEqual([undefined, [], false]);
    await disk.rename('folder/a', 'b');
    await disk.remove('folder/a');
    expect([await disk.removeFolder('folder'), String(await readFile(disk, 'b', 9))]).toEqual([true, 'a']);
  });

  test('measures its space in the blocks that the file system counts in', async () => {
    const [blockBytes, blocks] = String(execFileSync('stat', ['-f', '-c', '%S %b', root])).split(' ');
    expect((await disk.space()).totalBytes).toBe(Number(blockBytes) * Number(blocks));
  });

  test('a lock has one holder at a time', async () => {
    const lock = await disk.lock('lock');
    expect(await disk.lock('lock')).toBeUndefined();
    await lock!.close();
    await (await disk.lock('lock'))!.close();
  });

  test('a pipe does not hang the reader', async () => {
    execFileSync('mkfifo', [`${root}/pipe`]);
    const pipe = await disk.open('pipe');
    expect(pipe.size).toBe(0);
    await pipe.close();
  });
});

test('a disk whose syncs hang is sent no more of them, and is still read', async () => {
  const stuck: (() => void)[] = [];
  const caller = new BatchingCaller((calls, done) => {
    const end = () => done(calls.map(() => 0));
    if (CALL_NAMES[calls[0]![0] as number] === 'sync') stuck.push(end);
    else end();
  });
  const sync = (count: number) =>
    Promise.all(Array.from({ length: count }, (_, fd) => caller.call('sync', fd)));
  const first = sync(3);
  await new Promise(setImmediate);
  const later = sync(100);
  expect(await caller.call('read', 0, 0, Buffer.alloc(1))).toBe(0);
  expect(stuck).toHaveLength(3);
  for (const end of stuck.splice(0)) end();
  await new Promise(setImmediate);
  stuck[0]!();
  expect([...(await first), ...(await later)]).toEqual(Array(103).fill(0));
});

test.each(['the next write', 'the sync'])('bytes held back that fail in %s fail the sync', async (where) => {
  let writes = 0;
  let synced = false;
  const file = new AlignedWriter({
    write: () => (++writes === 2 ? Promise.reject(new Error('EIO')) : Promise.resolve()),
    sync: () => Promise.resolve(void (synced = true)),
    close: () => Promise.resolve(),
  });
  await file.write(0, [Buffer.alloc(100_000)]);
  if (where === 'the next write') await expect(file.write(100_000, [Buffer.alloc(1)])).rejects.toThrow('EIO');
  await expect(file.sync()).rejects.toThrow('EIO');
  expect(synced).toBe(false);
});
