// Cuts a stream of chunks into segments of one size, which is the unit of erasure coding, and hashes it on the way.
import { hold, type Md5, release, takeBuffer } from '#runtime';
import type { SizeAndEtag } from './types.js';

const NO_BYTES = Buffer.alloc(0);

export interface SegmentSink {
  segmentSize: number;
  md5: Md5;
  /** Ends the reading at once, even while the client is sending nothing. */
  signal: AbortSignal;
  /** `segment` is lent until the call settles. Only the last is shorter than `segmentSize`. */
  send(segment: Uint8Array, isWholeBody: boolean): Promise<void> | void;
}

function untilAborted<T>(
  source: AsyncGenerator<T, void>,
  signal: AbortSignal,
): AsyncIterableIterator<T, void> {
  let interrupt: ((reason: unknown) => void) | undefined;
  const onAbort = (): void => {
    interrupt?.(signal.reason);
    // A generator takes this only after the chunk that it is waiting for.
    source.return().catch(() => undefined);
  };
  signal.addEventListener('abort', onAbort);
  const iterator: AsyncIterableIterator<T, void> = {
    [Symbol.asyncIterator]: () => iterator,
    next: () =>
      new Promise((resolve, reject) => {
        signal.throwIfAborted();
        interrupt = reject;
        source.next().then(resolve, reject);
      }),
    return: () => source.return(),
  };
  return iterator;
}

/**
 * Gives the size and MD5 of what it cut. `maxBytes` is the most that `chunks` can yield, so that a small body gets a
 * small buffer. Chunks are copied into the segment, so that the garbage collector can free them at once.
 */
export async function cutSegments(
  chunks: AsyncGenerator<Uint8Array, void>,
  maxBytes: number,
  { segmentSize, md5, signal, send }: SegmentSink,
): Promise<SizeAndEtag> {
  let size = 0;
  let segment: Buffer = NO_BYTES;
  let hashing: Promise<void> | undefined;
  const hashed = (): Promise<void> | undefined => {
    md5.hurry();
    return hashing;
  };
  try {
    for await (const chunk of untilAborted(chunks, signal)) {
      for (let at = 0; at < chunk.length;) {
        if (segment === NO_BYTES) segment = takeBuffer(Math.min(segmentSize, maxBytes - size));
        const piece = chunk.subarray(at, at + segmentSize - (size % segmentSize));
        segment.set(piece, size % segmentSize);
        at += piece.length;
        size += piece.length;
        if (size % segmentSize > 0) continue;
        await hashed();
        const held = hold(segment);
        hashing = Promise.resolve(md5.update(held)).then(() => release(held));
        await send(segment, false);
        release(segment);
        segment = NO_BYTES;
      }
    }
    const last = segment.subarray(0, size % segmentSize);
    if (last.length > 0) await send(last, last.length === size);
    await hashed();
    return { size, etag: await md5.digest(last) };
  } finally {
    release(segment);
    md5.close();
  }
}
