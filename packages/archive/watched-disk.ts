// The disk as a device's actors see it: every call has a deadline, every error is reported, and all open files can be
// closed at once, so that a device that is down can be unmounted.
import type { Disk, DiskSpace, FileLock, FileStat, ReadableFile, WritableFile } from '#runtime';
import type { DiskWatchdog } from './watchdog.js';

export interface DiskError {
  error: unknown;
  path: string;
  isWrite: boolean;
}

export interface DiskOwner {
  /** The error with which calls are refused for now, if they are. */
  refusal(): Error | undefined;
  onError?(failure: DiskError): void;
}

interface OpenFile {
  path: string;
  handle: FileLock;
  /** The calls on this file that the system has not answered yet. */
  underWay: Set<Promise<unknown>>;
  closed?: Promise<void>;
}

export class WatchedDisk implements Disk {
  readonly root: string;
  readonly #files = new Set<OpenFile>();
  /** Rises when all files are closed, which a file that is being opened just then must not escape. */
  #epoch = 0;

  constructor(
    private readonly disk: Disk,
    private readonly watchdog: Pick<DiskWatchdog, 'watch'>,
    private readonly owner: DiskOwner,
  ) {
    this.root = disk.root;
  }

  stat(path: string): Promise<FileStat | undefined> {
    return this.#call(path, false, () => this.disk.stat(path));
  }

  list(folder: string): Promise<string[]> {
    return this.#call(folder, false, () => this.disk.list(folder));
  }

  async open(path: string): Promise<ReadableFile> {
    const [handle, file] = await this.#open(path, false, () => this.disk.open(path));
    return {
      size: handle.size,
      read: (position, length) => this.#use(file, false, () => handle.read(position, length)),
      close: () => this.#close(file),
    };
  }

  create(path: string): Promise<WritableFile> {
    return this.#openToWrite(path, () => this.disk.create(path));
  }

  reopen(path: string): Promise<WritableFile> {
    return this.#openToWrite(path, () => this.disk.reopen(path));
  }

  async #openToWrite(path: string, start: () => Promise<WritableFile>): Promise<WritableFile> {
    const [handle, file] = await this.#open(path, true, start);
    return {
      write: (position, pieces) => this.#use(file, true, () => handle.write(position, pieces)),
      sync: () => this.#use(file, true, () => handle.sync()),
      close: () => this.#close(file),
    };
  }

  async lock(path: string): Promise<FileLock | undefined> {
    const [handle, file] = await this.#open(path, true, () => this.disk.lock(path));
    return handle && { close: () => this.#close(file) };
  }

  rename(from: string, to: string): Promise<void> {
    return this.#call(to, true, () => this.disk.rename(from, to));
  }

  remove(path: string): Promise<void> {
    return this.#call(path, true, () => this.disk.remove(path));
  }

  makeFolder(path: string): Promise<void> {
    return this.#call(path, true, () => this.disk.makeFolder(path));
  }

  removeFolder(path: string): Promise<boolean> {
    return this.#call(path, true, () => this.disk.removeFolder(path));
  }

  syncFolder(path: string): Promise<void> {
    return this.#call(path, true, () => this.disk.syncFolder(path));
  }

  uncache(path: string): Promise<void> {
    return this.#call(path, false, () => this.disk.uncache(path));
  }

  space(): Promise<DiskSpace> {
    return this.#call('', false, () => this.disk.space());
  }

  isMountPoint(): Promise<boolean> {
    return this.#call('', false, () => this.disk.isMountPoint());
  }

  /** Whoever still holds one of the files gets an error for anything but closing it. This never fails. */
  async closeAll(): Promise<void> {
    this.#epoch++;
    await Promise.allSettled([...this.#files].map((file) => this.#close(file)));
  }

  #call<T>(path: string, isWrite: boolean, start: () => Promise<T>): Promise<T> {
    const refusal = this.owner.refusal();
    if (refusal) return Promise.reject(refusal);
    const work = start();
    work.catch((error: unknown) => this.owner.onError?.({ error, path, isWrite }));
    return this.watchdog.watch(work);
  }

  #open<Handle extends FileLock | undefined>(
    path: string,
    isWrite: boolean,
    start: () => Promise<Handle>,
  ): Promise<[Handle, OpenFile]> {
    const epoch = this.#epoch;
    return this.#call(path, isWrite, async () => {
      const handle = await start();
      const file: OpenFile = {
        path,
        handle: handle ?? { close: async () => undefined },
        underWay: new Set(),
      };
      if (handle) this.#files.add(file);
      if (epoch !== this.#epoch) await this.#close(file);
      return [handle, file];
    });
  }

  #use<T>(file: OpenFile, isWrite: boolean, start: () => Promise<T>): Promise<T> {
    if (file.closed)
      return Promise.reject(Object.assign(new Error(`EBADF: ${file.path}`), { code: 'EBADF' }));
    return this.#call(file.path, isWrite, () => {
      const work = start();
      const end = (): unknown => file.underWay.delete(work);
      file.underWay.add(work);
      work.then(end, end);
      return work;
    });
  }

  #close(file: OpenFile): Promise<void> {
    if (file.closed) return file.closed;
    this.#files.delete(file);
    // A descriptor that is closed under a waiting write could be given to another file, which would get the bytes.
    const closing =
      file.underWay.size === 0
        ? file.handle.close()
        : Promise.allSettled(file.underWay).then(() => file.handle.close());
    return (file.closed = this.watchdog.watch(closing));
  }
}
