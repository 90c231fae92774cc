// MD5 for ETags. With the native addon, up to eight streams are hashed at once in the lanes of a vector register, off
// the event loop.
import { createHash } from 'node:crypto';
import { loadAddon } from './addons.js';
import { deferred } from './concurrency.js';

/** The MD5 of one stream. Make one call at a time, and leave its bytes alone until it has settled. */
export interface Md5 {
  /** The work may wait for other streams' until `hurry` is called. */
  update(bytes: Uint8Array): Promise<void> | undefined;
  hurry(): void;
  digest(last: Uint8Array): Promise<string> | string;
  /** Always call it in the end, so that others do not wait for this stream. */
  close(): void;
}

export function plainMd5(): Md5 {
  const hash = createHash('md5');
  return {
    update: (bytes) => void hash.update(bytes),
    hurry() {},
    digest: (last) => hash.update(last).digest('hex'),
    close() {},
  };
}

interface Addon {
  kernels: number;
  absorb(kernel: number, streams: (Uint32Array | Uint8Array)[], done?: () => void): void;
}

interface Work {
  state: Uint32Array;
  blocks: Uint8Array;
  done: () => void;
}

const LANES = 8;
const BLOCK_BYTES = 64;
const LENGTH_BYTES = 8;
/** Fewer bytes than this are hashed at once, which takes less time than waking a pool thread. */
const MIN_POOLED_BYTES = 64 * 1024;
const FIRST_STATE = [0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476];
const NO_BYTES = new Uint8Array(0);

/** Hashes the streams of a process side by side, off the event loop. */
export class Md5Lanes {
  readonly #waiting: Work[] = [];
  #streams = 0;
  #hurried = false;
  #busy = false;

  constructor(
    private readonly addon: Addon,
    private readonly kernel = addon.kernels - 1,
  ) {}

  open(): Md5 {
    const state = new Uint32Array(new ArrayBuffer(16));
    state.set(FIRST_STATE);
    let length = 0;
    let rest: Uint8Array = NO_BYTES;
    let isOpen = true;
    this.#streams++;
    const update = (bytes: Uint8Array): Promise<void> | undefined => {
      length += bytes.length;
      const whole = rest.length > 0 ? Buffer.concat([rest, bytes]) : bytes;
      const end = whole.length - (whole.length % BLOCK_BYTES);
      rest = end < whole.length ? Buffer.from(whole.subarray(end)) : NO_BYTES;
      return this.#absorb(state, whole.subarray(0, end));
    };
    const hurry = (): void => {
      this.#hurried ||= this.#waiting.some((work) => work.state === state);
      this.#start();
    };
    return {
      update,
      hurry,
      digest: async (last) => {
        const absorbing = update(last);
        hurry();
        await absorbing;
        this.addon.absorb(this.kernel, [state, padded(rest, length)]);
        const digest = Buffer.allocUnsafe(16);
        state.forEach((word, at) => digest.writeUInt32LE(word, 4 * at));
        return digest.toString('hex');
      },
      close: () => {
        if (isOpen) this.#streams--;
        isOpen = false;
        hurry();
      },
    };
  }

  #absorb(state: Uint32Array, blocks: Uint8Array): Promise<void> | undefined {
    if (blocks.length < MIN_POOLED_BYTES) return void this.addon.absorb(this.kernel, [state, blocks]);
    const { promise, resolve } = deferred();
    this.#waiting.push({ state, blocks, done: resolve });
    this.#start();
    return promise;
  }

  #start(): void {
    const isFull = this.#waiting.length >= Math.min(LANES, this.#streams);
    if (this.#busy || this.#waiting.length === 0 || !(isFull || this.#hurried)) return;
    this.#busy = true;
    // Others may join in this turn of the event loop.
    setImmediate(() => {
      const batch = this.#waiting.splice(0, LANES);
      this.#hurried &&= this.#waiting.length > 0;
      const streams = batch.flatMap(({ state, blocks }) => [state, blocks]);
      this.addon.absorb(this.kernel, streams, () => {
        this.#busy = false;
        for (const { done } of batch) done();
        this.#start();
      });
    });
  }
}

function padded(rest: Uint8Array, length: number): Buffer {
  const blocks = Buffer.alloc(rest.length + LENGTH_BYTES < BLOCK_BYTES ? BLOCK_BYTES : 2 * BLOCK_BYTES);
  blocks.set(rest);
  blocks[rest.length] = 0x80;
  blocks.writeBigUInt64LE(BigInt(length) * 8n, blocks.length - LENGTH_BYTES);
  return blocks;
}

export const md5Addon = loadAddon<Addon>('runtime', 'md5');
const lanes = md5Addon && new Md5Lanes(md5Addon);

export const systemMd5 = (): Md5 => lanes?.open() ?? plainMd5();
