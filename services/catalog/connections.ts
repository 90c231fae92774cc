// Where a device's database lies, and how its SQL is run: in worker threads in production, and on the calling thread in
// tests and the simulator.
import '#disk/light';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import type { Database } from 'better-sqlite3';
import type { LocalDevice } from '#archive';
import { Engine, type Operation } from './engine.js';
import { databaseError } from './errors.js';
import type { WorkerRequest, WorkerReply } from './worker.js';

export const DATABASE_FOLDER = 'catalog';
export const DATABASE_FILE = `${DATABASE_FOLDER}/catalog.db`;
/**
 * An empty file which shows that the disk has had a database, so that a missing database counts as lost and not as new.
 */
export const MARKER_FILE = 'apus-catalog';

/** A thread costs about 10 MiB, so devices on one file system share threads, and wait for each other's syncs. */
const DEVICES_PER_THREAD = 4;
/** Each device has one request under way, so only a thread that is stuck in a disk collects more. */
const MAX_WAITING_REQUESTS = 16 * DEVICES_PER_THREAD;

export interface DatabaseConnection {
  /** Runs the batch as one transaction, which is on disk before the results are given. */
  run(batch: Operation[]): Promise<unknown[]> | unknown[];
  close(): Promise<void> | void;
}

/** Opens the database of the disk that the device has now, and migrates it no further than `maxSchemaVersion`. */
export type DatabaseOpener = (
  localDevice: LocalDevice,
  maxSchemaVersion: number,
) => Promise<DatabaseConnection>;

function pathOn(localDevice: LocalDevice): string {
  return join(localDevice.disk.root, DATABASE_FILE);
}

/** Runs SQL on the calling thread: on the databases that `open` gives, or else on the devices' files. */
export function inProcessDatabases(open?: (localDevice: LocalDevice) => Database): DatabaseOpener {
  return async (localDevice, maxVersion) => {
    if (open) return new Engine(open(localDevice), { maxVersion });
    const { DatabaseFile } = await import('./database-file.js');
    return new DatabaseFile(pathOn(localDevice), { maxVersion });
  };
}

/** A worker thread that answers requests in order, and runs only while it has a database open. */
class DatabaseThread {
  readonly #waiting: { resolve: (results: unknown[]) => void; reject: (error: Error) => void }[] = [];
  readonly #handles = new Set<number>();
  #worker: Worker | undefined;
  #lastHandle = 0;

  get isIdle(): boolean {
    return this.#handles.size === 0 && this.#waiting.length === 0;
  }

  async open(path: string, maxVersion: number): Promise<DatabaseConnection> {
    if (this.#waiting.length >= MAX_WAITING_REQUESTS)
      throw databaseError('EBUSY', 'its thread is stuck in the disk');
    const handle = ++this.#lastHandle;
    this.#handles.add(handle);
    const close = async (): Promise<void> => {
      await this.#send({ handle, close: true }).finally(() => this.#release(handle));
    };
    await this.#send({ handle, open: path, maxVersion }).catch(async (error: unknown) => {
      await close();
      throw error;
    });
    return { run: (batch) => this.#send({ handle, batch }), close };
  }

  async #release(handle: number): Promise<void> {
    this.#handles.delete(handle);
    if (!this.isIdle) return;
    const worker = this.#worker;
    this.#worker = undefined;
    await worker?.terminate();
  }

  #send(request: WorkerRequest): Promise<unknown[]> {
    return new Promise((resolve, reject) => {
      this.#worker ??= this.#start();
      this.#worker.postMessage(request);
      this.#waiting.push({ resolve, reject });
    });
  }

  #start(): Worker {
    const worker = new Worker(new URL('./worker.js', import.meta.url), {
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    });
    worker.on('message', (reply: WorkerReply) => {
      const waiter = this.#waiting.shift();
      if ('results' in reply) waiter?.resolve(reply.results);
      else waiter?.reject(databaseError(reply.code ?? 'SQLITE_ERROR', reply.message));
    });
    worker.on('error', (error) => {
      if (this.#worker !== worker) return;
      this.#worker = undefined;
      for (const { reject } of this.#waiting.splice(0)) reject(error);
    });
    return worker;
  }
}

/**
 * Runs SQL in worker threads, none of which serves two file systems, so that a disk that hangs holds up no other.
 * TypeScript source cannot start a thread, so there it runs in process.
 */
export function threadedDatabases(localDevices: readonly LocalDevice[]): DatabaseOpener {
  if (import.meta.url.endsWith('.ts')) return inProcessDatabases();
  const threadsPerFileSystem = Math.ceil(localDevices.length / DEVICES_PER_THREAD);
  const threads = new Map<string, DatabaseThread>();
  return (localDevice, maxSchemaVersion) => {
    for (const [key, thread] of threads) if (thread.isIdle) threads.delete(key);
    const key = `${localDevice.report().fileSystem ?? localDevice.id} ${localDevices.indexOf(localDevice) % threadsPerFileSystem}`;
    const thread = threads.get(key) ?? new DatabaseThread();
    threads.set(key, thread);
    return thread.open(pathOn(localDevice), maxSchemaVersion);
  };
}
