import { createHash } from 'node:crypto';
import { isFault, messageOf, StoreError } from '#protocol';
import { type Digest, MAX_OBJECT_BYTES, type Upload } from './types.js';

/** A sender of single bytes must not make a segment cost a million objects. */
const MAX_PIECES = 512;

async function* chunksOf(body: Upload['body'], subject: string): AsyncGenerator<Uint8Array, void> {
  try {
    yield* body;
  } catch (error) {
    throw isFault(error) ? error : new StoreError('short-body', `${subject} (${messageOf(error)})`, error);
  }
}

/** Cuts a body into segments, each a list of pieces, and checks its length and ETag. */
export async function cutSegments(
  upload: Pick<Upload, 'body' | 'size' | 'etag'>,
  segmentSize: number,
  subject: string,
  send: (pieces: Uint8Array[]) => Promise<void>,
): Promise<{ digest: Digest; rest: Uint8Array[] }> {
  const md5 = createHash('md5');
  let size = 0;
  let pieces: Uint8Array[] = [];
  let joined = 0;
  for await (let chunk of chunksOf(upload.body, subject)) {
    if (size + chunk.length > MAX_OBJECT_BYTES) throw new StoreError('too-large', subject);
    if (size + chunk.length > (upload.size ?? Infinity))
      throw new StoreError('bad-request', `${subject} is longer than was declared`);
    md5.update(chunk);
    while (chunk.length > 0) {
      const piece = chunk.subarray(0, segmentSize - (size % segmentSize));
      chunk = chunk.subarray(piece.length);
      size += piece.length;
      if (pieces.push(piece) - joined > MAX_PIECES)
        joined = pieces.push(Buffer.concat(pieces.splice(joined)));
      if (size % segmentSize > 0) continue;
      await send(pieces);
      pieces = [];
      joined = 0;
    }
  }
  if (size < (upload.size ?? 0))
    throw new StoreError('short-body', `${subject}, at ${size} of ${upload.size} bytes`);
  const etag = md5.digest('hex');
  if (upload.etag !== undefined && upload.etag.toLowerCase() !== etag)
    throw new StoreError('bad-etag', subject);
  return { digest: { size, etag }, rest: pieces };
}
