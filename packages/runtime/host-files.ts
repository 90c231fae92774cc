import fs from 'node:fs';
import path from 'node:path';
import type { Database } from 'better-sqlite3';
import { type Cancel, sleep, systemClock } from './clock.js';
import { errorCode } from './disk.js';
import { systemRandom } from './random.js';

// A host's own files, such as its configuration. Devices are reached through a Disk instead.

const LOCK_PATIENCE_MS = 60_000;
const LOCK_RETRY_MS = 20;
/** A database that is collected gives up its lock. */
const held = new Set<Database>();

export async function syncHostPath(file: string): Promise<void> {
  const handle = await fs.promises.open(file, 'r');
  await handle.sync().finally(() => handle.close());
}

export function readHostFile(file: string): Promise<Buffer | undefined> {
  return fs.promises.readFile(file).catch((error: unknown) => {
    if (errorCode(error) === 'ENOENT') return undefined;
    throw error;
  });
}

/** Replaces a file whole or not at all, durably, and for its owner's eyes only. */
export async function replaceHostFile(file: string, content: Uint8Array | string): Promise<void> {
  const folder = path.dirname(file);
  const draft = path.join(folder, `.draft-${systemRandom.hex(6)}`);
  await fs.promises.mkdir(folder, { recursive: true });
  try {
    await fs.promises.writeFile(draft, content, { mode: 0o600, flag: 'wx', flush: true });
    await fs.promises.rename(draft, file);
  } catch (error) {
    await fs.promises.rm(draft, { force: true });
    throw error;
  }
  await syncHostPath(folder);
}

/**
 * Locks a file, unless somebody has. The system frees the lock when its process ends, so a crash leaves
 * none behind. Node has no `fcntl`, so SQLite takes it for us.
 */
export async function tryLock(file: string, { makeFolder = true } = {}): Promise<Cancel | undefined> {
  const { default: Sqlite } = await import('better-sqlite3');
  if (makeFolder) await fs.promises.mkdir(path.dirname(file), { recursive: true });
  const database = new Sqlite(file, { timeout: 0 });
  try {
    database.exec('PRAGMA journal_mode = MEMORY; BEGIN IMMEDIATE');
  } catch (error) {
    database.close();
    if (errorCode(error) === 'SQLITE_BUSY') return undefined;
    throw error;
  }
  held.add(database);
  return () => void (held.delete(database) && database.close());
}

/** Like `tryLock`, but waits up to `patienceMs` for the holder. */
export async function awaitLock(
  file: string,
  patienceMs: number,
  options?: { makeFolder: boolean },
): Promise<Cancel | undefined> {
  const deadline = systemClock.elapsed() + patienceMs;
  for (;;) {
    const release = await tryLock(file, options);
    if (release || systemClock.elapsed() > deadline) return release;
    await sleep(systemClock, LOCK_RETRY_MS);
  }
}

export async function withLock<T>(file: string, work: () => Promise<T>): Promise<T> {
  const release = await awaitLock(file, LOCK_PATIENCE_MS);
  if (!release) throw new Error(`Another process has held ${file} for a minute.`);
  return work().finally(release);
}
