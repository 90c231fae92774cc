// Makes file calls through the native addon. Each file system has threads of its own, so a disk that hangs holds up
// no other, and syncs that wait together are made as one.
import { loadAddon, totalLength } from '#runtime';
import { CALL_NAMES, type FileCaller, type FileCallName, type FileCalls, type Result } from './calls.js';

/** Makes the calls on a thread of one pool. */
type Run = (calls: unknown[][], done: (results: unknown[]) => void) => void;

interface Waiting {
  call: unknown[];
  bytes: number;
  resolve: (result: never) => void;
}

const MAX_BATCH_CALLS = 64;
const MAX_BATCH_BYTES = 1100 * 1024;
const MAX_BATCHES = 8;
/** Fewer syncs than this are made one by one, side by side. More are cheaper as one pass over the file system. */
const MIN_SYNC_GROUP = 32;
/** A pass also waits for what other programs wrote. That is little when passes follow closely, so smaller groups pay. */
const MIN_BUSY_SYNC_GROUP = 4;
const BUSY_MS = 1000;
const MAX_SYNC_GROUP = 2048;
const KINDS = Object.fromEntries(CALL_NAMES.map((name, kind) => [name, kind]));

/**
 * Gathers one file system's calls for a turn of the event loop and makes them in one trip to its threads,
 * since the trip costs several times what most calls do.
 */
export class BatchingCaller implements FileCaller {
  readonly #calls: Waiting[] = [];
  readonly #syncs: Waiting[] = [];
  #batches = 0;
  #syncing = 0;
  #scheduled = false;
  #busyUntil = 0;

  constructor(private readonly run: Run) {}

  call<N extends FileCallName>(name: N, ...args: Parameters<FileCalls[N]>): Promise<Result<N>> {
    return new Promise((resolve) => {
      const bytes = name === 'read' || name === 'write' ? totalLength(args.slice(2) as Uint8Array[]) : 0;
      const queue = name === 'sync' || name === 'syncFolder' ? this.#syncs : this.#calls;
      queue.push({ call: [KINDS[name], ...args], bytes, resolve });
      this.#schedule();
    });
  }

  #schedule(): void {
    if (this.#scheduled || this.#calls.length + this.#syncs.length === 0) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      while (this.#calls.length > 0 && this.#batches < MAX_BATCHES) this.#startBatch();
      if (this.#syncs.length > 0 && this.#syncing === 0) this.#startSyncs();
    });
  }

  #startBatch(): void {
    let bytes = 0;
    let count = 0;
    for (const waiting of this.#calls) {
      bytes += waiting.bytes;
      if (count === MAX_BATCH_CALLS || (bytes > MAX_BATCH_BYTES && count > 0)) break;
      count++;
    }
    this.#batches++;
    this.#run(this.#calls.splice(0, count), () => this.#batches--);
  }

  /** Syncs that arrive while these are under way wait, and so make up the next group. */
  #startSyncs(): void {
    const now = performance.now();
    if (this.#syncs.length >= MIN_SYNC_GROUP) this.#busyUntil = now + BUSY_MS;
    const together = this.#syncs.length >= (now < this.#busyUntil ? MIN_BUSY_SYNC_GROUP : MIN_SYNC_GROUP);
    const syncs = this.#syncs.splice(0, MAX_SYNC_GROUP);
    for (const group of together ? [syncs] : syncs.map((sync) => [sync])) {
      this.#syncing++;
      this.#run(group, () => this.#syncing--);
    }
  }

  #run(batch: readonly Waiting[], ended: () => void): void {
    const calls = batch.map(({ call }) => call);
    this.run(calls, (results) => {
      ended();
      batch.forEach(({ resolve }, at) => resolve(results[at] as never));
      this.#schedule();
    });
  }
}

const addon = loadAddon<{ newPool(): Run }>('disk', 'disk');
const callers = new Map<number | string, FileCaller>();

/** Devices on one file system share a caller and its threads. There is none where the addon is not built. */
export function batchingCaller(fileSystem: number | string): FileCaller | undefined {
  if (addon && !callers.has(fileSystem)) callers.set(fileSystem, new BatchingCaller(addon.newPool()));
  return callers.get(fileSystem);
}
