import fs from 'node:fs';
import { promisify } from 'node:util';
import { type Disk, type DiskSpace, errorCode, type FileStat } from './disk.js';
import type { ReadableFile, WritableFile } from './disk.js';

// Plain descriptors cost far less than the FileHandle objects of fs/promises.
const open = promisify(fs.open);
const close = promisify(fs.close);
const fstat = promisify(fs.fstat);
const fsync = promisify(fs.fsync);
const read = promisify(fs.read);
const writev = promisify(fs.writev);

async function unless<T>(codes: readonly string[], work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (codes.includes(errorCode(error) ?? '')) return undefined;
    throw error;
  }
}

export class RealDisk implements Disk {
  constructor(readonly root: string) {}

  async stat(path: string): Promise<FileStat | undefined> {
    const stats = await unless(['ENOENT', 'ENOTDIR'], fs.promises.stat(this.#at(path)));
    if (!stats) return undefined;
    const identity = `${stats.dev}:${stats.ino}:${stats.birthtimeMs}`;
    return { size: stats.size, modified: stats.mtimeMs, isFolder: stats.isDirectory(), identity };
  }

  async list(folder: string): Promise<string[]> {
    return (await unless(['ENOENT'], fs.promises.readdir(this.#at(folder)))) ?? [];
  }

  async open(path: string): Promise<ReadableFile> {
    const fd = await open(this.#at(path), 'r');
    const { size } = await fstat(fd).catch(async (error: unknown) => {
      await close(fd);
      throw error;
    });
    return {
      size,
      async read(position, length) {
        const buffer = Buffer.allocUnsafe(length);
        const { bytesRead } = await read(fd, buffer, 0, length, position);
        return buffer.subarray(0, bytesRead);
      },
      close: () => close(fd),
    };
  }

  async create(path: string): Promise<WritableFile> {
    const fd = await open(this.#at(path), 'wx');
    return {
      async write(position, parts) {
        const { bytesWritten } = await writev(fd, parts, position);
        if (bytesWritten < parts.reduce((sum, part) => sum + part.length, 0)) {
          throw Object.assign(new Error(`short write to ${path}`), { code: 'ENOSPC' });
        }
      },
      sync: () => fsync(fd),
      close: () => close(fd),
    };
  }

  rename(from: string, to: string): Promise<void> {
    return fs.promises.rename(this.#at(from), this.#at(to));
  }

  remove(path: string): Promise<void> {
    return unless(['ENOENT'], fs.promises.unlink(this.#at(path)));
  }

  makeFolder(path: string): Promise<void> {
    return unless(['EEXIST'], fs.promises.mkdir(this.#at(path)));
  }

  async removeFolder(path: string): Promise<boolean> {
    const removed = unless(['ENOENT'], fs.promises.rmdir(this.#at(path))).then(() => true);
    return (await unless(['ENOTEMPTY', 'EEXIST'], removed)) ?? false;
  }

  async syncFolder(path: string): Promise<void> {
    const fd = await open(this.#at(path), 'r');
    await fsync(fd).finally(() => close(fd));
  }

  async space(): Promise<DiskSpace> {
    const { bsize, blocks, bavail, files, ffree } = await fs.promises.statfs(this.root);
    return { totalBytes: bsize * blocks, freeBytes: bsize * bavail, freeInodes: files ? ffree : Infinity };
  }

  async isMountPoint(): Promise<boolean> {
    const [own, parent] = await Promise.all([fs.promises.stat(this.root), fs.promises.stat(this.#at('..'))]);
    return own.dev !== parent.dev || own.ino === parent.ino;
  }

  #at(path: string): string {
    return `${this.root}/${path}`;
  }
}
