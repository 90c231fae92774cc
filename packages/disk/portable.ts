// Makes file calls through node:fs, for systems where the addon is not built. All disks then share Node's thread pool.
import fs from 'node:fs';
import { constants } from 'node:os';
import { promisify } from 'node:util';
import type { Cancel } from '#runtime';
import type { FileCaller, FileCallName, FileCalls, Result } from './calls.js';
import { tryLock } from './host-locks.js';

const open = promisify(fs.open);
const close = promisify(fs.close);
const fstat = promisify(fs.fstat);
const fsync = promisify(fs.fsync);
const read = promisify(fs.read);
const writev = promisify(fs.writev);

/** The releases of the locks that are held, by descriptor. Node has no `fcntl`, so SQLite holds the locks. */
const locks = new Map<number, Cancel>();

const calls: { [N in FileCallName]: (...args: Parameters<FileCalls[N]>) => Promise<Result<N> | void> } = {
  async stat(path) {
    const stats = await fs.promises.stat(path);
    return [stats.size, stats.mtimeMs, Number(stats.isDirectory()), stats.dev, stats.ino, stats.birthtimeMs];
  },
  list: async (path) => (await fs.promises.readdir(path)).map((name) => `${name}/`).join(''),
  async open(path) {
    const fd = await open(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
    try {
      return [fd, (await fstat(fd)).size];
    } catch (error) {
      await close(fd);
      throw error;
    }
  },
  create: (path) => open(path, 'wx'),
  reopen: (path) => open(path, fs.constants.O_WRONLY | fs.constants.O_NONBLOCK),
  // The system also stops short before a bad sector. Only the next read tells that from the end of the file.
  async read(fd, position, target) {
    let done = 0;
    while (done < target.length) {
      const { bytesRead } = await read(fd, target, done, target.length - done, position + done);
      if (bytesRead === 0) break;
      done += bytesRead;
    }
    return done;
  },
  write: async (fd, position, ...pieces) => (await writev(fd, pieces, position)).bytesWritten,
  close(fd) {
    locks.get(fd)?.();
    locks.delete(fd);
    return close(fd);
  },
  rename: fs.promises.rename,
  remove: fs.promises.unlink,
  makeFolder: (path) => fs.promises.mkdir(path),
  removeFolder: fs.promises.rmdir,
  sync: fsync,
  async syncFolder(path) {
    const fd = await open(path, 'r');
    await fsync(fd).finally(() => close(fd));
  },
  async space(path) {
    const { bsize, blocks, bavail, files, ffree } = await fs.promises.statfs(path);
    return [bsize, blocks, bavail, files, ffree];
  },
  // Node cannot drop cached pages, so a probe finds a dead disk by its write alone.
  uncache: fs.promises.access,
  async lock(path) {
    const fd = await open(path, 'a');
    let release: Cancel | undefined;
    try {
      release = await tryLock(path, { makeFolder: false });
    } finally {
      if (!release) await close(fd);
    }
    if (!release) return -constants.errno.EAGAIN;
    locks.set(fd, release);
    return fd;
  },
};

export const portableCaller: FileCaller = {
  async call(name, ...args) {
    try {
      return (await calls[name](...args)) ?? 0;
    } catch (error) {
      const { errno } = error as NodeJS.ErrnoException;
      if (errno === undefined) throw error;
      return errno;
    }
  },
};
