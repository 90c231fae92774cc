// Locks between the processes of one host. The system frees them when a process ends, so a crash leaves none behind.
// A lock has two halves. The lock on its file is seen from other containers, but needs a file that can be opened for
// writing. The name of an abstract socket, which only Linux has, needs no disk at all.
import { hash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { type Cancel, errorCode, sleep, systemClock } from '#runtime/light';
import { writeProblem } from './write-probe.js';

const LOCK_TIMEOUT_MS = 60_000;
const LOCK_RETRY_MS = 20;
/** Versions of Node pad a shorter name in different ways. */
const SOCKET_NAME_CHARACTERS = 107;
const READ_ONLY = ['EROFS', 'EACCES', 'EPERM'];

/** A database or file handle that is collected gives up its lock, so each is kept here until its release. */
const held = new Set<object>();
/** The releases of the locks that are held in DIR. */
const releases = new Set<Cancel>();

function hold(handle: object, letGo: () => void): Cancel {
  held.add(handle);
  return () => {
    if (held.delete(handle)) letGo();
  };
}

/** Node has no `fcntl`, so SQLite takes the lock for us. It writes nothing to a file that exists. */
async function lockFile(file: string, fileMustExist: boolean): Promise<Cancel | undefined> {
  const { default: Sqlite } = await import('better-sqlite3');
  const database = new Sqlite(file, { timeout: 0, fileMustExist });
  try {
    database.exec('PRAGMA journal_mode = MEMORY; BEGIN IMMEDIATE');
  } catch (error) {
    database.close();
    if (errorCode(error) === 'SQLITE_BUSY') return undefined;
    throw error;
  }
  return hold(database, () => database.close());
}

const rootOf = (file: string): string => path.dirname(path.dirname(file));

/** The socket is named after DIR, since the file's own folder may be impossible to make. */
async function lockName(file: string): Promise<Cancel | undefined> {
  if (process.platform !== 'linux') return () => undefined;
  const root = rootOf(file);
  // While DIR is held open, no other folder gets its inode number.
  const folder = await fs.promises.open(root, 'r');
  const server = net.createServer((socket) => socket.destroy()).unref();
  try {
    const { dev, ino } = await folder.stat({ bigint: true });
    const name = `apus-${hash('sha512', `${dev}:${ino}:${path.relative(root, file)}`)}`;
    await once(
      server.listen({ path: `\0${name.slice(0, SOCKET_NAME_CHARACTERS)}`, exclusive: true }),
      'listening',
    );
  } catch (error) {
    await folder.close();
    if (errorCode(error) === 'EADDRINUSE') return undefined;
    throw error;
  }
  return hold(folder, () => {
    server.close();
    void folder.close();
  });
}

async function stateOf(file: string): Promise<'there' | 'can-be-made' | 'unwritable'> {
  try {
    await fs.promises.access(file, fs.constants.W_OK);
    return 'there';
  } catch (error) {
    if (READ_ONLY.includes(errorCode(error) ?? '')) return 'unwritable';
    if (errorCode(error) !== 'ENOENT') throw error;
    const problem = await writeProblem(path.dirname(file));
    if (problem && !fs.existsSync(rootOf(file))) throw problem;
    return problem ? 'unwritable' : 'can-be-made';
  }
}

/**
 * Takes the lock `DIR/FOLDER/NAME`, unless somebody holds it. It works where DIR is full, frozen or read-only.
 * With `makeFolder: false` it locks just the file, in a folder that exists, and throws if it cannot.
 */
export async function tryLock(file: string, { makeFolder = true } = {}): Promise<Cancel | undefined> {
  if (!makeFolder) return lockFile(file, false);
  const state = await stateOf(file);
  const releaseName = await lockName(file);
  if (!releaseName) return undefined;
  let releaseFile: Cancel | undefined;
  try {
    releaseFile = state === 'unwritable' ? () => undefined : await lockFile(file, state === 'there');
  } finally {
    if (!releaseFile) releaseName();
  }
  if (!releaseFile) return undefined;
  const release = (): void => {
    releases.delete(release);
    releaseFile();
    releaseName();
  };
  releases.add(release);
  return release;
}

/** Gives up all locks once the process has stopped its work. With a thread in a hung disk, it might never exit. */
export function releaseLocks(): void {
  for (const release of releases) release();
}

/** Like `tryLock`, but waits up to `timeoutMs` for the holder. */
export async function awaitLock(
  file: string,
  timeoutMs: number,
  options?: { makeFolder: boolean },
): Promise<Cancel | undefined> {
  const deadline = systemClock.elapsed() + timeoutMs;
  for (;;) {
    const release = await tryLock(file, options);
    if (release || systemClock.elapsed() > deadline) return release;
    await sleep(systemClock, LOCK_RETRY_MS);
  }
}

export async function withLock<T>(file: string, work: () => Promise<T>): Promise<T> {
  const release = await awaitLock(file, LOCK_TIMEOUT_MS);
  if (!release) throw new Error(`Another process has held ${file} for a minute.`);
  return work().finally(release);
}
