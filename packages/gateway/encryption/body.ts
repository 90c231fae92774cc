// Encrypts a body as it streams by, and hashes the client's bytes on the way. It holds two batches at most.
import { FRAME_BYTES, type FrameSealer } from '#encryption';
import { hold, type Md5, release, takeBuffer } from '#runtime';

/** As large as a usual segment, so that the hashes of the plain and the stored bytes run side by side. */
const BATCH_BYTES = 16 * FRAME_BYTES;
const NO_BYTES = Buffer.alloc(0);

/**
 * Yields the stored bytes, and returns the size of the plain ones, with their MD5 if there is an `md5`. `maxBytes` is
 * the most that `chunks` can yield, so that a small body gets a small buffer.
 */
export async function* encryptBody(
  chunks: AsyncIterable<Uint8Array>,
  maxBytes: number,
  sealer: FrameSealer,
  md5: Md5 | undefined,
): AsyncGenerator<Uint8Array, { size: number; md5: string | undefined }> {
  let batch: Buffer = NO_BYTES;
  let [size, filled] = [0, 0];
  let hashing: Promise<void> | undefined;
  const hashed = (): Promise<void> | undefined => {
    md5?.hurry();
    return hashing;
  };
  try {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length;) {
        // A full batch waits for the next byte, which shows that its last frame is not the body's.
        if (filled === BATCH_BYTES) {
          await hashed();
          const held = hold(batch);
          hashing = Promise.resolve(md5?.update(held)).then(() => release(held));
          yield* sealer.seal(batch, false);
          release(batch);
          filled = 0;
        }
        if (filled === 0) batch = takeBuffer(Math.min(BATCH_BYTES, maxBytes - size));
        const piece = chunk.subarray(at, at + BATCH_BYTES - filled);
        batch.set(piece, filled);
        at += piece.length;
        filled += piece.length;
        size += piece.length;
      }
    }
    const last = batch.subarray(0, filled);
    yield* sealer.seal(last, true);
    await hashed();
    return { size, md5: await md5?.digest(last) };
  } finally {
    release(batch);
    md5?.close();
  }
}
