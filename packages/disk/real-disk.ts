// The runtime's `Disk` on a real folder. It turns errnos into errors, and leaves the system calls to a `FileCaller`.
import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';
import {
  type Disk,
  type DiskSpace,
  type FileLock,
  type FileStat,
  fileSystemOf,
  type ReadableFile,
  takeBuffer,
  totalLength,
  type WritableFile,
} from '#runtime';
import { AlignedWriter } from './aligned-writer.js';
import { batchingCaller } from './batched.js';
import type { FileCaller } from './calls.js';
import { portableCaller } from './portable.js';

const { ENOENT, ENOTDIR, EEXIST, ENOTEMPTY, ENOSPC, EAGAIN } = constants.errno;
const ERROR_NAMES = new Map(Object.entries(constants.errno).map(([name, errno]) => [-errno, name]));

function failure(errno: number, path: string): Error {
  const code = ERROR_NAMES.get(errno) ?? getSystemErrorName(errno);
  return Object.assign(new Error(`${code}: ${path}`), { code });
}

function checked(result: number, path: string): number {
  if (result < 0) throw failure(result, path);
  return result;
}

async function expectSuccess(call: Promise<number>, path: string): Promise<void> {
  checked(await call, path);
}

export class RealDisk implements Disk {
  /** Only a `stat` of the root uses this caller, because only that tells which file system is mounted there. */
  readonly #rootCaller: FileCaller;
  #system: FileCaller;

  /** `callerFor` returns the caller for a file system, given its device number. */
  constructor(
    readonly root: string,
    private readonly callerFor = (fileSystem: number | string): FileCaller =>
      batchingCaller(fileSystem) ?? portableCaller,
  ) {
    this.#system = this.#rootCaller = callerFor(root);
  }

  async stat(path: string): Promise<FileStat | undefined> {
    const result = await (path === '' ? this.#rootCaller : this.#system).call('stat', this.#at(path));
    if (result === -ENOENT || result === -ENOTDIR) return undefined;
    if (typeof result === 'number') throw failure(result, this.#at(path));
    const [size, modified, isFolder, device, inode, born] = result;
    if (path === '') this.#system = this.callerFor(device);
    return { size, modified, isFolder: isFolder === 1, identity: `${device}:${inode}:${born}` };
  }

  async list(folder: string): Promise<string[]> {
    const result = await this.#system.call('list', this.#at(folder));
    if (result === -ENOENT) return [];
    if (typeof result === 'number') throw failure(result, this.#at(folder));
    return result.split('/').slice(0, -1);
  }

  async open(path: string): Promise<ReadableFile> {
    const [system, fullPath] = [this.#system, this.#at(path)];
    const result = await system.call('open', fullPath);
    if (typeof result === 'number') throw failure(result, fullPath);
    const [fd, size] = result;
    return {
      size,
      async read(position, length) {
        const buffer = takeBuffer(length);
        const bytes = checked(await system.call('read', fd, position, buffer), fullPath);
        return bytes === length ? buffer : buffer.subarray(0, bytes);
      },
      close: () => expectSuccess(system.call('close', fd), fullPath),
    };
  }

  create(path: string): Promise<WritableFile> {
    return this.#openToWrite('create', path);
  }

  reopen(path: string): Promise<WritableFile> {
    return this.#openToWrite('reopen', path);
  }

  async #openToWrite(how: 'create' | 'reopen', path: string): Promise<WritableFile> {
    const [system, fullPath] = [this.#system, this.#at(path)];
    const fd = checked(await system.call(how, fullPath), fullPath);
    return new AlignedWriter({
      async write(position, pieces) {
        const bytes = checked(await system.call('write', fd, position, ...pieces), fullPath);
        if (bytes < totalLength(pieces)) throw failure(-ENOSPC, fullPath);
      },
      sync: () => expectSuccess(system.call('sync', fd), fullPath),
      close: () => expectSuccess(system.call('close', fd), fullPath),
    });
  }

  async rename(from: string, to: string): Promise<void> {
    checked(await this.#system.call('rename', this.#at(from), this.#at(to)), this.#at(from));
  }

  async remove(path: string): Promise<void> {
    const result = await this.#system.call('remove', this.#at(path));
    if (result !== -ENOENT) checked(result, this.#at(path));
  }

  async makeFolder(path: string): Promise<void> {
    const result = await this.#system.call('makeFolder', this.#at(path));
    if (result !== -EEXIST) checked(result, this.#at(path));
  }

  async removeFolder(path: string): Promise<boolean> {
    const result = await this.#system.call('removeFolder', this.#at(path));
    if (result === -ENOTEMPTY || result === -EEXIST) return false;
    if (result !== -ENOENT) checked(result, this.#at(path));
    return true;
  }

  async syncFolder(path: string): Promise<void> {
    checked(await this.#system.call('syncFolder', this.#at(path)), this.#at(path));
  }

  async uncache(path: string): Promise<void> {
    checked(await this.#system.call('uncache', this.#at(path)), this.#at(path));
  }

  async lock(path: string): Promise<FileLock | undefined> {
    const [system, fullPath] = [this.#system, this.#at(path)];
    const result = await system.call('lock', fullPath);
    if (result === -EAGAIN) return undefined;
    const fd = checked(result, fullPath);
    return { close: () => expectSuccess(system.call('close', fd), fullPath) };
  }

  async space(): Promise<DiskSpace> {
    const result = await this.#system.call('space', this.root);
    if (typeof result === 'number') throw failure(result, this.root);
    const [blockBytes, blocks, freeBlocks, inodes, freeInodes] = result;
    return {
      totalBytes: blockBytes * blocks,
      freeBytes: blockBytes * freeBlocks,
      freeInodes: inodes > 0 ? freeInodes : Infinity,
    };
  }

  async isMountPoint(): Promise<boolean> {
    const [own, parent] = [await this.stat(''), await this.stat('..')];
    if (!own || !parent) throw failure(-ENOENT, this.root);
    return fileSystemOf(own) !== fileSystemOf(parent) || own.identity === parent.identity;
  }

  #at(path: string): string {
    return `${this.root}/${path}`;
  }
}
