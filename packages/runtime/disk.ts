import { AssertionError } from 'node:assert';

export interface FileStat {
  size: number;
  /** Milliseconds since 1970. A rename keeps it. */
  modified: number;
  isFolder: boolean;
  /** Differs when another file has taken the name. */
  identity: string;
}

export interface ReadableFile {
  readonly size: number;
  /** Shorter than `length` only at the end of the file. */
  read(position: number, length: number): Promise<Buffer>;
  close(): Promise<void>;
}

export interface WritableFile {
  write(position: number, parts: readonly Uint8Array[]): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

export interface FileLock {
  close(): Promise<void>;
}

/**
 * One device's folder. Paths are relative to it, with `/` between names; `''` is the folder itself.
 * Failures carry POSIX's `code`. Bytes survive a power cut once their file is synced, and a name
 * once its folder is.
 */
export interface Disk {
  /** Where it is, for people and for SQLite. */
  readonly root: string;
  stat(path: string): Promise<FileStat | undefined>;
  /** Empty when the folder is missing. */
  list(folder: string): Promise<string[]>;
  open(path: string): Promise<ReadableFile>;
  /** Fails when the file exists. */
  create(path: string): Promise<WritableFile>;
  /** Opens a file that exists for writing. Its synced bytes survive a power cut, unless they are written over. */
  reopen(path: string): Promise<WritableFile>;
  rename(from: string, to: string): Promise<void>;
  /** Succeeds when the file is missing. */
  remove(path: string): Promise<void>;
  /** Succeeds when the folder exists; fails when its parent does not. */
  makeFolder(path: string): Promise<void>;
  /** Removes the folder if it is empty, and says whether it is gone. */
  removeFolder(path: string): Promise<boolean>;
  syncFolder(path: string): Promise<void>;
  /** Drops a synced file's pages from the cache, so that the next read goes to the disk. */
  uncache(path: string): Promise<void>;
  /** Makes the file if need be, and locks it until the lock is closed or the process ends. Undefined if it is taken. */
  lock(path: string): Promise<FileLock | undefined>;
  space(): Promise<DiskSpace>;
  isMountPoint(): Promise<boolean>;
}

export interface DiskSpace {
  totalBytes: number;
  freeBytes: number;
  /** Infinite on file systems that have no fixed number. */
  freeInodes: number;
}

/** An id that is the same for all files of one file system. */
export function fileSystemOf({ identity }: Pick<FileStat, 'identity'>): string {
  return identity.slice(0, identity.indexOf(':'));
}

/** The code of a fault of the outside world. A failed assertion has none, since it is our bug and must not pass for one. */
export function errorCode(error: unknown): string | undefined {
  if (error instanceof AssertionError) return undefined;
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

/** The first `limit` bytes of a file. */
export async function readFile(disk: Disk, path: string, limit: number): Promise<Buffer> {
  const file = await disk.open(path);
  try {
    return await file.read(0, Math.min(file.size, limit));
  } finally {
    await file.close();
  }
}

/** Creates a file and syncs its bytes. Its name is not synced. */
export async function writeFile(disk: Disk, path: string, parts: readonly Uint8Array[]): Promise<void> {
  await fillFile(await disk.create(path), parts);
}

/** Writes, syncs and closes a file. */
export async function fillFile(
  file: WritableFile,
  parts: readonly Uint8Array[],
  position = 0,
): Promise<void> {
  try {
    await file.write(position, parts);
    await file.sync();
  } finally {
    await file.close();
  }
}
