import { loadAddon } from './addons.js';
import { totalLength } from './bus.js';

/**
 * Reuses the large buffers that object bytes pass through. Left to the collector they cost more than the
 * network does: V8 runs a full collection for every 64 MiB of them.
 *
 * A buffer goes back to the pool when its last hold is released. A hold belongs to one view object, so
 * releasing twice, or releasing a view that holds nothing, does nothing; and a hold that is never released
 * only leaves its buffer to the collector. The one rule: do not touch a view after releasing it.
 */
interface Slab {
  memory: ArrayBuffer;
  size: number;
  holds: number;
  freedIn: number;
}

const MIN_BYTES = 64 * 1024;
const MAX_BYTES = 4 * 2 ** 20;
const MAX_FREE_BYTES = 32 * 2 ** 20;
const TRIM_MS = 2000;
const POISON = 0xdb;

const system = loadAddon<{ discard(bytes: Uint8Array): void; trim(): void }>('runtime', 'memory');
const slabs = new WeakMap<ArrayBufferLike, Slab>();
const holders = new WeakSet<Uint8Array>();
/** The free buffers, with the one that has been unused longest first. */
const free: Slab[] = [];
let freeBytes = 0;
let period = 0;
let trimmer: NodeJS.Timeout | undefined;
let poisons = process.env.APUS_POISON_BUFFERS === '1';

/**
 * From now on a buffer is overwritten at its last release, so that a late reader always gets wrong bytes, and
 * not only when the buffer happens to be reused. APUS_POISON_BUFFERS=1 does the same for a whole process.
 */
export function poisonReleasedBuffers(): void {
  poisons = true;
}

/** The collector may not come to an old buffer for minutes, so its pages go back now. */
function dropOldest(): void {
  const { memory, size } = free.shift()!;
  freeBytes -= size;
  system?.discard(new Uint8Array(memory));
}

/** Drops the buffers that nobody has needed for a whole period. */
function trim(): void {
  const before = freeBytes;
  while (free[0] && free[0].freedIn < period) dropOldest();
  period++;
  if (freeBytes < before) system?.trim();
  if (freeBytes > 0) return;
  clearInterval(trimmer);
  trimmer = undefined;
}

/** A buffer with arbitrary content. The caller has a hold on it, and must release it. */
export function takeBuffer(length: number): Buffer {
  // Small buffers are never reused. They are tracked only to be poisoned, since the simulator has no others.
  if (length < (poisons ? 1 : MIN_BYTES) || length > MAX_BYTES) return Buffer.allocUnsafe(length);
  const step = 2 ** (30 - Math.clz32(length));
  const size = Math.ceil(length / step) * step;
  const at = free.findLastIndex((slab) => slab.size === size);
  let slab = at < 0 ? undefined : free.splice(at, 1)[0];
  if (slab) freeBytes -= size;
  else {
    slab = { memory: Buffer.allocUnsafeSlow(size).buffer, size, holds: 0, freedIn: 0 };
    slabs.set(slab.memory, slab);
  }
  slab.holds = 1;
  const buffer = Buffer.from(slab.memory, 0, length);
  holders.add(buffer);
  return buffer;
}

/** A copy of the parts in one buffer. The caller has a hold on it, and must release it. */
export function pooledCopy(parts: readonly Uint8Array[]): Buffer {
  const whole = takeBuffer(totalLength(parts));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

/** A view of the same bytes that keeps them in place until it is released. Somebody must hold them now. */
export function hold<View extends Uint8Array>(view: View): View {
  const slab = slabs.get(view.buffer);
  if (!slab) return view;
  if (slab.holds === 0) throw new Error('a buffer was used after its release');
  slab.holds++;
  const holder = view.subarray() as View;
  holders.add(holder);
  return holder;
}

export function release(view: Uint8Array): void {
  const slab = holders.delete(view) ? slabs.get(view.buffer) : undefined;
  if (!slab || --slab.holds > 0) return;
  if (poisons) new Uint8Array(slab.memory).fill(POISON);
  if (slab.size < MIN_BYTES) return;
  slab.freedIn = period;
  freeBytes += slab.size;
  free.push(slab);
  // The sizes in use change with the work, and the old ones must not keep the new out.
  while (freeBytes > MAX_FREE_BYTES) dropOldest();
  trimmer ??= setInterval(trim, TRIM_MS).unref();
}

export function releaseAll(views: readonly Uint8Array[]): void {
  for (const view of views) release(view);
}
