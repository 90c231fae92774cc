// An encrypted body is a row of frames: up to 64 KiB of ciphertext, and then its tag. A frame's nonce holds its number
// and whether it is the last, and its key and associated data are the object's. So a frame opens only in its own place.
import assert from 'node:assert';
import { createCipheriv, createDecipheriv } from 'node:crypto';
import { pathOf } from '#protocol';
import { pooledCopy, release } from '#runtime';
import { contextOf, type DataKey } from './envelope.js';
import { notAuthentic } from './errors.js';
import { associatedDataOf, CIPHER, deriveKey, NONCE_BYTES, TAG_BYTES } from './seal.js';

export const FRAME_BYTES = 64 * 1024;
export const STORED_FRAME_BYTES = FRAME_BYTES + TAG_BYTES;

/** An empty body has one frame, so that no body can be cut down to nothing unnoticed. */
const framesIn = (size: number): number => Math.max(1, Math.ceil(size / FRAME_BYTES));

export const encryptedSizeOf = (size: number): number => size + framesIn(size) * TAG_BYTES;

function nonceOf(index: number, isLast: boolean): Buffer {
  const nonce = Buffer.allocUnsafe(NONCE_BYTES).fill(0);
  nonce.writeUInt32BE(index, NONCE_BYTES - 5);
  nonce[NONCE_BYTES - 1] = isLast ? 1 : 0;
  return nonce;
}

const frameKeyOf = ({ secret }: DataKey): Buffer => deriveKey(secret, 'frames');

/** Encrypts one body. It only counts upwards, so it cannot use a nonce twice. Make only one for a data key. */
export class FrameSealer {
  readonly #key: Buffer;
  readonly #associated: Buffer;
  #index = 0;
  #hasEnded = false;

  constructor(key: DataKey) {
    this.#key = frameKeyOf(key);
    this.#associated = associatedDataOf(contextOf(key, 'frame'));
  }

  /** Gives each frame's ciphertext and then its tag. Unless `bytes` end the body, they must be whole frames. */
  *seal(bytes: Uint8Array, endsBody: boolean): Generator<Uint8Array, void> {
    assert(!this.#hasEnded, 'Nothing follows the last frame.');
    assert(endsBody || bytes.length % FRAME_BYTES === 0, 'Only the last frame is short.');
    assert(bytes.length > 0 || (endsBody && this.#index === 0), 'Only an empty body has an empty frame.');
    this.#hasEnded = endsBody;
    const count = framesIn(bytes.length);
    for (let at = 0; at < count; at++) {
      const nonce = nonceOf(this.#index++, endsBody && at === count - 1);
      const cipher = createCipheriv(CIPHER, this.#key, nonce).setAAD(this.#associated);
      yield cipher.update(bytes.subarray(at * FRAME_BYTES, (at + 1) * FRAME_BYTES));
      cipher.final();
      yield cipher.getAuthTag();
    }
  }
}

/** Gives the stored bytes from `start` up to, but without, `end`. Each chunk is released once it has been used. */
export type StoredReader = (start: number, end: number) => AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/**
 * The bytes from `start` up to, but without, `end` of a body that has `size` bytes. It reads only the frames that they
 * lie in, and gives no byte of a frame before the whole frame has proved authentic.
 */
export async function* openFrames(
  key: DataKey,
  size: number,
  readStored: StoredReader,
  start = 0,
  end = size,
): AsyncGenerator<Uint8Array, void> {
  assert(start >= 0 && start <= end && end <= size, 'The range lies within the body.');
  if (start === end && size > 0) return;
  const [frameKey, associated] = [frameKeyOf(key), associatedDataOf(contextOf(key, 'frame'))];
  const [last, stop] = [framesIn(size) - 1, framesIn(end)];
  let index = Math.floor(start / FRAME_BYTES);
  const refusal = (): Error => notAuthentic(`Frame ${index} of ${pathOf(key.name)}`);
  const open = (frame: Uint8Array): Uint8Array => {
    const decipher = createDecipheriv(CIPHER, frameKey, nonceOf(index, index === last));
    decipher.setAAD(associated).setAuthTag(frame.subarray(-TAG_BYTES));
    const bytes = decipher.update(frame.subarray(0, -TAG_BYTES));
    try {
      decipher.final();
    } catch {
      throw refusal();
    }
    const offset = index++ * FRAME_BYTES;
    return bytes.subarray(Math.max(0, start - offset), end - offset);
  };

  const storedEnd = Math.min(stop * STORED_FRAME_BYTES, encryptedSizeOf(size));
  // A frame that lies across chunks is put together here.
  let joined: Buffer | undefined;
  let filled = 0;
  for await (const chunk of readStored(index * STORED_FRAME_BYTES, storedEnd)) {
    const opened: Uint8Array[] = [];
    for (let at = 0; at < chunk.length;) {
      if (index === stop) throw refusal();
      const length = Math.min(STORED_FRAME_BYTES, storedEnd - index * STORED_FRAME_BYTES);
      let frame = chunk.subarray(at, at + length - filled);
      at += frame.length;
      if (frame.length < length) {
        (joined ??= Buffer.allocUnsafe(length)).set(frame, filled);
        filled += frame.length;
        if (filled < length) continue;
        [frame, filled] = [joined.subarray(0, length), 0];
      }
      const bytes = open(frame);
      if (bytes.length > 0) opened.push(bytes);
    }
    release(chunk);
    // A copy costs less than a write to the client's socket for each frame.
    if (opened[0]) yield opened.length > 1 ? pooledCopy(opened) : opened[0];
  }
  if (index < stop) throw refusal();
}
