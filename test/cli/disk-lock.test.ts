import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { awaitLock } from '#runtime';
import { LOCK_FILE, lockDisk } from '../../cli/run/disk-lock.js';

vi.mock('../../packages/runtime/index.ts', { spy: true });

function disk() {
  const root = fs.mkdtempSync(path.join(os.tmpdir(), 'apus-lock-'));
  onTestFinished(() => fs.rmSync(root, { recursive: true }));
  const lines: string[] = [];
  const log = pino({}, { write: (line) => lines.push(line) });
  return { root, lines, lock: () => lockDisk(log, root) };
}

const failOnce = (code: string) =>
  vi.mocked(awaitLock).mockRejectedValueOnce(Object.assign(new Error(code), { code }));

test('a passing error does not count as the lock, which is taken at the next try', async () => {
  const { lock } = disk();
  // What SQLite makes of EMFILE.
  failOnce('SQLITE_CANTOPEN');
  await expect(lock()).rejects.toThrow('cannot be locked');
  const release = await lock();
  expect(await lock()).toBeUndefined();
  release!();
});

test('a lock file that cannot be opened is refused with the reason', async () => {
  const { root, lock } = disk();
  fs.mkdirSync(path.join(root, LOCK_FILE));
  await expect(lock()).rejects.toThrow('EISDIR');
});

test.each(['SQLITE_FULL', 'SQLITE_IOERR_WRITE'])(
  'a disk is served without its lock after %s',
  async (code) => {
    const { lines, lock } = disk();
    failOnce(code);
    expect(await lock()).toBeTypeOf('function');
    expect(lines).toEqual([expect.stringContaining(code)]);
  },
);
