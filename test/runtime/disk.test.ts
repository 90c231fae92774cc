import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { afterAll, describe, expect, test } from 'vitest';
import { readFile, RealDisk, writeFile } from '#runtime';
import { BatchingCaller, batchingCaller } from '../../packages/runtime/files/batched.js';
import { portableCaller } from '../../packages/runtime/files/portable.js';
import { md5, MiB, seededBytes, tempFolder } from '../support/index.js';

const callers = [{ name: 'node:fs', caller: portableCaller }];
if (process.platform === 'linux') callers.push({ name: 'the addon', caller: batchingCaller('test')! });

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

  test('a pipe does not hang the reader', async () => {
    execFileSync('mkfifo', [`${root}/pipe`]);
    const pipe = await disk.open('pipe');
    expect(pipe.size).toBe(0);
    await pipe.close();
  });
});

test('a disk that hangs in its syncs takes only a few of the threads that it shares', async () => {
  const trips: (() => void)[] = [];
  const caller = new BatchingCaller(
    { run: (calls, done) => trips.push(() => done(calls.map(() => 0))) },
    () => true,
  );
  const syncs = Array.from({ length: 20 }, (_, fd) => caller.call('sync', fd));
  for (let round = 0; round < 5; round++) {
    await new Promise(setImmediate);
    expect(trips).toHaveLength(4);
    for (const end of trips.splice(0)) end();
  }
  expect(await Promise.all(syncs)).toEqual(Array(20).fill(0));
});
