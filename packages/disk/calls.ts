/** The system calls that a disk needs. Paths include the device's folder. A call that fails returns the negative errno. */
export interface FileCalls {
  stat(
    path: string,
  ): [size: number, modified: number, isFolder: number, device: number, inode: number, born: number];
  /** Returns the folder's names, each followed by a slash. */
  list(path: string): string;
  open(path: string): [fd: number, size: number];
  create(path: string): number;
  reopen(path: string): number;
  read(fd: number, position: number, target: Uint8Array): number;
  write(fd: number, position: number, ...pieces: Uint8Array[]): number;
  close(fd: number): 0;
  rename(from: string, to: string): 0;
  remove(path: string): 0;
  makeFolder(path: string): 0;
  removeFolder(path: string): 0;
  sync(fd: number): 0;
  syncFolder(path: string): 0;
  space(
    path: string,
  ): [blockBytes: number, blocks: number, freeBlocks: number, inodes: number, freeInodes: number];
  uncache(path: string): 0;
  /** Gives a descriptor that holds the lock until it is closed. EAGAIN means that somebody else has it. */
  lock(path: string): number;
}

/** A call is sent to the addon as its position here. */
export const CALL_NAMES = [
  'stat',
  'list',
  'open',
  'create',
  'read',
  'write',
  'close',
  'rename',
  'remove',
  'makeFolder',
  'removeFolder',
  'sync',
  'syncFolder',
  'space',
  'uncache',
  'lock',
  'reopen',
] as const;

export type FileCallName = keyof FileCalls;
export type Result<N extends FileCallName> = ReturnType<FileCalls[N]> | number;

/** Makes calls off the event loop. Calls that are under way together may be made in any order. */
export interface FileCaller {
  call<N extends FileCallName>(name: N, ...args: Parameters<FileCalls[N]>): Promise<Result<N>>;
}
