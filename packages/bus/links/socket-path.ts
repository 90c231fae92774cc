// Where the Unix sockets of links lie: in a folder of this user's own, and not in DIR. That may be full, read-only
// or too long for a socket's path, and binding or removing a socket in a frozen one would hang the main thread.
import { lstat, mkdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

/** Systems have room for 103 to 107 bytes, and Node would cut a longer path short without a word. */
const MAX_PATH_BYTES = 103;

export function linkSocketPath(name: string): string {
  return join(process.platform === 'linux' ? '/dev/shm' : tmpdir(), `apus-links-${process.getuid?.()}`, name);
}

/** Any user can make a folder of that name, and would get secrets and fragments through a socket in it. */
export async function expectPrivate(socket: string): Promise<void> {
  const folder = dirname(socket);
  const stats = await lstat(folder);
  if (!stats.isDirectory() || stats.uid !== process.getuid?.() || (stats.mode & 0o077) !== 0)
    throw new Error(`${folder} is not a folder that only this user can open`);
}

/** The path must be this process's alone: a socket that is there already is taken for one left by a crash. */
export async function prepareSocketPath(socket: string): Promise<void> {
  if (Buffer.byteLength(socket) > MAX_PATH_BYTES)
    throw new Error(`${socket} is longer than the ${MAX_PATH_BYTES} bytes that a socket's path may have`);
  await mkdir(dirname(socket), { recursive: true, mode: 0o700 });
  await expectPrivate(socket);
  await rm(socket, { force: true });
}
