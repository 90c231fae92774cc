import {
  type Clock,
  type Disk,
  type DiskSpace,
  type FileLock,
  type FileStat,
  type ReadableFile,
  totalLength,
  type WritableFile,
} from '#runtime';
import type { SimRandom } from './random.js';
import { Hooks } from './hooks.js';
import { FileNode, FolderNode, type Medium, type Node, posixError } from './medium.js';
import type { Incarnation, Scheduler } from './scheduler.js';

export interface DiskOperation {
  /** The device's name, such as `d1`. */
  device: string;
  /** `sql` is one transaction of the catalog. */
  op: Exclude<keyof Disk, 'root'> | 'read' | 'write' | 'sync' | 'close' | 'sql';
  path: string;
  /** Where a rename leads. */
  to?: string;
  /** What a write writes. */
  parts?: readonly Uint8Array[];
  /** Whether it has to write to the disk. */
  writes: boolean;
}

/** `fail` is a code such as `EIO`. An operation that is delayed, or held `until` something, is not shown again. */
export type DiskVerdict = { fail: string; afterMs?: number } | { delayMs: number } | { until: Promise<void> };

/** The drive bay behind a device's folder. It holds a disk, or is empty. */
export class DriveBay {
  constructor(
    readonly name: string,
    public medium: Medium | undefined,
  ) {}
}

export class DiskController {
  readonly hooks = new Hooks<DiskOperation, DiskVerdict>();

  constructor(
    readonly scheduler: Scheduler,
    readonly random: SimRandom,
  ) {}
}

const STEP_MS = 0.25;
const SYNCING = new Set<DiskOperation['op']>(['sync', 'syncFolder', 'sql']);
const WRITING = new Set<DiskOperation['op']>([
  ...(['create', 'reopen', 'write', 'sync', 'rename', 'remove', 'lock'] as const),
  ...(['makeFolder', 'removeFolder', 'syncFolder'] as const),
]);

/** One process's access to one bay. Operations take a little while, and may overtake each other. */
export class SimDisk implements Disk {
  readonly root: string;

  constructor(
    private readonly controller: DiskController,
    readonly bay: DriveBay,
    private readonly incarnation: Incarnation,
    private readonly clock: Clock,
  ) {
    this.root = `/sim/${bay.name}`;
  }

  /** Runs `effect` when the operation's turn comes, unless a hook fails it or the process dies first. */
  perform<T>(
    op: DiskOperation['op'],
    path: string,
    effect: () => T,
    { to, parts, writes = WRITING.has(op) }: Partial<Pick<DiskOperation, 'to' | 'parts' | 'writes'>> = {},
  ): Promise<T> {
    const { scheduler, random, hooks } = this.controller;
    const takeTurn = (step: () => void): void =>
      void scheduler.after(STEP_MS * random.between(1, SYNCING.has(op) ? 12 : 2), step, this.incarnation);
    return new Promise((resolve, reject) => {
      const finish = (): void => {
        try {
          resolve(effect());
        } catch (error) {
          reject(error);
        }
      };
      const begin = (): void => {
        const verdict = hooks.ask({ device: this.bay.name, op, path, to, parts, writes });
        if (this.incarnation.dead) return;
        if (!verdict) finish();
        else if ('delayMs' in verdict) scheduler.after(verdict.delayMs, finish, this.incarnation);
        else if ('until' in verdict) void verdict.until.then(() => takeTurn(finish));
        else if (!verdict.afterMs) reject(posixError(verdict.fail, path));
        else scheduler.after(verdict.afterMs, () => reject(posixError(verdict.fail, path)), this.incarnation);
      };
      takeTurn(begin);
    });
  }

  stat(path: string): Promise<FileStat | undefined> {
    return this.perform('stat', path, () => {
      const node = this.bay.medium?.find(path);
      if (!node) return undefined;
      const isFolder = node instanceof FolderNode;
      return {
        size: isFolder ? 0 : node.bytes.length,
        modified: node.modified,
        isFolder,
        identity: node.identity,
      };
    });
  }

  list(folder: string): Promise<string[]> {
    return this.perform('list', folder, () => {
      const node = this.bay.medium?.find(folder);
      if (node instanceof FileNode) throw posixError('ENOTDIR', folder);
      return node ? [...node.entries.keys()].sort() : [];
    });
  }

  open(path: string): Promise<ReadableFile> {
    return this.perform('open', path, () => {
      const file = this.#medium.find(path);
      if (!(file instanceof FileNode)) throw posixError(file ? 'EISDIR' : 'ENOENT', path);
      const use = this.#descriptor(path);
      return {
        size: file.bytes.length,
        read: (position, length) =>
          use('read', () => Buffer.from(file.bytes.subarray(position, position + length))),
        close: () => use('close', () => undefined),
      };
    });
  }

  create(path: string): Promise<WritableFile> {
    return this.perform('create', path, () => {
      const medium = this.#medium;
      const [folder, name] = medium.parentOf(path);
      if (folder.entries.has(name)) throw posixError('EEXIST', path);
      const file = new FileNode(medium.takeInode(path), this.clock.now());
      folder.change([name, file]);
      return this.#writable(path, file);
    });
  }

  reopen(path: string): Promise<WritableFile> {
    return this.perform('reopen', path, () => {
      const file = this.#medium.find(path);
      if (!(file instanceof FileNode)) throw posixError(file ? 'EISDIR' : 'ENOENT', path);
      return this.#writable(path, file);
    });
  }

  rename(from: string, to: string): Promise<void> {
    const effect = (): void => {
      const [source, oldName] = this.#medium.parentOf(from);
      const [target, newName] = this.#medium.parentOf(to);
      const node = source.entries.get(oldName);
      const replaced = target.entries.get(newName);
      if (!node) throw posixError('ENOENT', from);
      if (replaced instanceof FolderNode && node instanceof FileNode) throw posixError('EISDIR', to);
      if (replaced instanceof FolderNode && replaced.entries.size > 0) throw posixError('ENOTEMPTY', to);
      if (replaced) this.#medium.free(replaced);
      if (source === target) return source.change([oldName, undefined], [newName, node]);
      source.change([oldName, undefined]);
      target.change([newName, node]);
    };
    return this.perform('rename', from, effect, { to });
  }

  remove(path: string): Promise<void> {
    return this.perform('remove', path, () => {
      const node = this.bay.medium?.find(path);
      if (node instanceof FolderNode) throw posixError('EISDIR', path);
      if (node) this.#unlink(path, node);
    });
  }

  makeFolder(path: string): Promise<void> {
    return this.perform('makeFolder', path, () => {
      const [folder, name] = this.#medium.parentOf(path);
      if (!folder.entries.has(name))
        folder.change([name, new FolderNode(this.#medium.takeInode(path), this.clock.now())]);
    });
  }

  removeFolder(path: string): Promise<boolean> {
    return this.perform('removeFolder', path, () => {
      const node = this.bay.medium?.find(path);
      if (node instanceof FileNode) throw posixError('ENOTDIR', path);
      if (node && node.entries.size > 0) return false;
      if (node) this.#unlink(path, node);
      return true;
    });
  }

  syncFolder(path: string): Promise<void> {
    return this.perform('syncFolder', path, () => {
      const node = this.#medium.find(path);
      if (!node) throw posixError('ENOENT', path);
      if (node instanceof FolderNode) node.sync();
      else node.synced = node.bytes;
    });
  }

  uncache(path: string): Promise<void> {
    return this.perform('uncache', path, () => {
      if (!this.#medium.find(path)) throw posixError('ENOENT', path);
    });
  }

  /** A drive bay has one owner, so the lock is always free. */
  lock(path: string): Promise<FileLock> {
    return this.perform('lock', path, () => {
      const use = this.#descriptor(path);
      return { close: () => use('close', () => undefined) };
    });
  }

  space(): Promise<DiskSpace> {
    return this.perform('space', '', () => {
      const { totalBytes, freeBytes, freeInodes } = this.#medium;
      return { totalBytes, freeBytes, freeInodes };
    });
  }

  isMountPoint(): Promise<boolean> {
    return this.perform('isMountPoint', '', () => this.#medium.mounted);
  }

  get #medium(): Medium {
    if (!this.bay.medium) throw posixError('ENOENT', this.root);
    return this.bay.medium;
  }

  #unlink(path: string, node: Node): void {
    const [folder, name] = this.#medium.parentOf(path);
    folder.change([name, undefined]);
    this.#medium.free(node);
  }

  #writable(path: string, file: FileNode): WritableFile {
    const [medium, use] = [this.#medium, this.#descriptor(path)];
    return {
      write: (position, parts) => use('write', () => this.#write(medium, file, position, parts), parts),
      sync: () => use('sync', () => void (file.synced = file.bytes)),
      close: () => use('close', () => undefined),
    };
  }

  /** An open file goes on working after its name, or its whole disk, is taken away. */
  #descriptor(
    path: string,
  ): <T>(op: DiskOperation['op'], effect: () => T, parts?: readonly Uint8Array[]) => Promise<T> {
    const { openFiles } = this.#medium;
    const descriptor = { incarnation: this.incarnation, path, openedAt: this.controller.scheduler.now };
    openFiles.add(descriptor);
    return (op, effect, parts) =>
      this.perform(
        op,
        path,
        () => {
          if (!openFiles.has(descriptor)) throw posixError('EBADF', path);
          if (op === 'close') openFiles.delete(descriptor);
          return effect();
        },
        { parts },
      );
  }

  #write(medium: Medium, file: FileNode, position: number, parts: readonly Uint8Array[]): void {
    const wanted = position + totalLength(parts);
    const end = Math.min(wanted, file.bytes.length + medium.freeBytes);
    const bytes = Buffer.allocUnsafe(Math.max(end, file.bytes.length)).fill(0, file.bytes.length);
    bytes.set(file.bytes);
    if (position < end) bytes.set(Buffer.concat(parts, end - position), position);
    medium.freeBytes -= bytes.length - file.bytes.length;
    file.bytes = bytes;
    file.modified = this.clock.now();
    if (end < wanted) throw posixError('ENOSPC', this.root);
  }
}
