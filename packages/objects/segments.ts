import { isFault, messageOf, StoreError } from '#protocol';
import { hold, type Md5, release, takeBuffer } from '#runtime';
import { type SizeAndEtag, MAX_OBJECT_BYTES, type Upload } from './types.js';

const NO_BYTES = Buffer.alloc(0);

export interface SegmentSink {
  segmentSize: number;
  md5: Md5;
  /** Ends the reading at once, even while the client is sending nothing. */
  signal: AbortSignal;
  /** `segment` is lent until the call settles. Only the last is shorter than `segmentSize`. */
  send(segment: Uint8Array, isWholeBody: boolean): Promise<void> | void;
}

async function* chunksOf(body: Upload['body'], subject: string): AsyncGenerator<Uint8Array, void> {
  try {
    yield* body;
  } catch (error) {
    throw isFault(error) ? error : new StoreError('short-body', `${subject} (${messageOf(error)})`, error);
  }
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

/** Cuts a body into segments, and checks its length and ETag. Chunks are copied, so that they die young. */
export async function cutSegments(
  upload: Pick<Upload, 'body' | 'size' | 'etag'>,
  subject: string,
  { segmentSize, md5, signal, send }: SegmentSink,
): Promise<SizeAndEtag> {
  const declared = upload.size ?? Infinity;
  let size = 0;
  let segment: Buffer = NO_BYTES;
  let hashing: Promise<void> | undefined;
  const hashed = (): Promise<void> | undefined => (md5.hurry(), hashing);
  try {
    for await (const chunk of untilAborted(chunksOf(upload.body, subject), signal)) {
      if (size + chunk.length > MAX_OBJECT_BYTES) throw new StoreError('too-large', subject);
      if (size + chunk.length > declared)
        throw new StoreError('bad-request', `${subject} is longer than was declared`);
      for (let at = 0; at < chunk.length;) {
        if (segment === NO_BYTES) segment = takeBuffer(Math.min(segmentSize, declared - size));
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
    if (size < (upload.size ?? 0))
      throw new StoreError('short-body', `${subject}, at ${size} of ${upload.size} bytes`);
    const last = segment.subarray(0, size % segmentSize);
    if (last.length > 0) await send(last, last.length === size);
    await hashed();
    const etag = await md5.digest(last);
    if (upload.etag !== undefined && upload.etag.toLowerCase() !== etag)
      throw new StoreError('bad-etag', subject);
    return { size, etag };
  } finally {
    release(segment);
    md5.close();
  }
}
