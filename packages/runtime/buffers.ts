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
  holds: number;
}

const MIN_BYTES = 64 * 1024;
const MAX_BYTES = 4 * 2 ** 20;
const MAX_FREE_BYTES = 32 * 2 ** 20;
const IDLE_MS = 5000;

const slabs = new WeakMap<ArrayBufferLike, Slab>();
const holders = new WeakSet<Uint8Array>();
const free = new Map<number, Slab[]>();
let freeBytes = 0;
let wasUsed = false;
let idleCheck: NodeJS.Timeout | undefined;

function emptyIfIdle(): void {
  if (!wasUsed) {
    free.clear();
    freeBytes = 0;
    clearInterval(idleCheck);
    idleCheck = undefined;
  }
  wasUsed = false;
}

/** A buffer with arbitrary content, which holds itself. */
export function takeBuffer(length: number): Buffer {
  if (length < MIN_BYTES || length > MAX_BYTES) return Buffer.allocUnsafe(length);
  const step = 2 ** (30 - Math.clz32(length));
  const size = Math.ceil(length / step) * step;
  let slab = free.get(size)?.pop();
  if (slab) freeBytes -= size;
  else {
    slab = { memory: Buffer.allocUnsafeSlow(size).buffer, holds: 0 };
    slabs.set(slab.memory, slab);
  }
  wasUsed = true;
  slab.holds = 1;
  const buffer = Buffer.from(slab.memory, 0, length);
  holders.add(buffer);
  return buffer;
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
  const size = slab.memory.byteLength;
  if (freeBytes + size > MAX_FREE_BYTES) return;
  freeBytes += size;
  free
    .set(size, free.get(size) ?? [])
    .get(size)
    ?.push(slab);
  idleCheck ??= setInterval(emptyIfIdle, IDLE_MS).unref();
}

export function releaseAll(views: readonly Uint8Array[]): void {
  for (const view of views) release(view);
}
