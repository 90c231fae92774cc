// Lays the fragments of one segment out in a single buffer, the slab, so that a segment costs one allocation.
import { markAsUntransferable } from 'node:worker_threads';
import { CodecError } from './errors.js';
import { alignment } from './kernel.js';

const poolBytes = 64 * 1024;
let pool = Buffer.alloc(0);
let used = 0;

/**
 * Small buffers come from a pool of ours: allocating one costs more than coding a small segment, and Node's pool stops
 * at 4 KiB.
 */
function allocate(bytes: number): Buffer {
  if (bytes > poolBytes / 4) return Buffer.allocUnsafe(bytes);
  if (used + bytes > pool.length) {
    pool = Buffer.allocUnsafeSlow(poolBytes);
    markAsUntransferable(pool.buffer);
    used = 0;
  }
  return pool.subarray(used, (used += bytes));
}

/** How far apart a segment's fragments lie in the buffer that they share. */
export function strideOf(fragmentSize: number): number {
  return Math.ceil(fragmentSize / alignment) * alignment;
}

function overlap(a: Uint8Array, b: Uint8Array): boolean {
  return (
    a.buffer === b.buffer && a.byteOffset < b.byteOffset + b.length && b.byteOffset < a.byteOffset + a.length
  );
}

/** The caller's workspace if there is one, and it is fit for use; otherwise a new buffer. */
export function roomFor(bytes: number, inputs: readonly Uint8Array[], workspace: Buffer | undefined): Buffer {
  if (workspace === undefined) return allocate(bytes);
  if (!Buffer.isBuffer(workspace) || workspace.length < bytes) {
    throw new CodecError('bad-argument', `the workspace must be a Buffer of at least ${bytes} bytes`);
  }
  if (inputs.some((input) => overlap(input, workspace))) {
    throw new CodecError('bad-argument', 'the workspace must not overlap the input');
  }
  return workspace;
}

/** Fills the payloads in turn from the pieces, and then with zeros. */
export function scatter(pieces: readonly Uint8Array[], payloads: readonly Uint8Array[]): void {
  let piece = 0;
  let taken = 0;
  for (const payload of payloads) {
    let filled = 0;
    while (filled < payload.length && piece < pieces.length) {
      const part = pieces[piece]!.subarray(taken, taken + payload.length - filled);
      payload.set(part, filled);
      filled += part.length;
      taken += part.length;
      if (taken === pieces[piece]!.length) [piece, taken] = [piece + 1, 0];
    }
    payload.fill(0, filled);
  }
}
