import { createHash } from 'node:crypto';
import { type ApiRequest, type ObjectDescription, UPLOAD_WINDOW } from '#api';
import { ApusError } from './errors.js';
import { abortable, type Transport } from './transport.js';

export type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export interface TransferOptions {
  signal?: AbortSignal;
  /** `done` starts again at 0 when an upload does. */
  onProgress?: (done: number, total: number | undefined) => void;
}

/** Cuts the source into chunks of `size`. It copies the bytes, so a source may reuse its buffer. */
async function* rechunk(source: Chunks, size: number): AsyncGenerator<Uint8Array, void> {
  let [chunk, filled] = [Buffer.allocUnsafe(size), 0];
  for await (const piece of source) {
    if (!(piece instanceof Uint8Array)) throw new TypeError('A body must give bytes, not text or objects.');
    for (let at = 0; at < piece.length;) {
      const part = piece.subarray(at, at + size - filled);
      chunk.set(part, filled);
      at += part.length;
      filled += part.length;
      if (filled < size) continue;
      yield chunk;
      [chunk, filled] = [Buffer.allocUnsafe(size), 0];
    }
  }
  if (filled > 0) yield chunk.subarray(0, filled);
}

/** One attempt at a streamed upload. `open` is called only once the store is ready for the bytes. */
export async function streamUp(
  transport: Transport,
  request: ApiRequest<'upload'>,
  open: () => Chunks,
  { signal, onProgress }: TransferOptions,
): Promise<ObjectDescription> {
  const { session, chunkBytes } = (await transport.call('upload', request, signal)).json;
  const md5 = createHash('md5');
  const unanswered: Promise<unknown>[] = [];
  let chunks: AsyncGenerator<Uint8Array, void> | undefined;
  let size = 0;
  try {
    chunks = rechunk(open(), chunkBytes);
    for (let chunk; (chunk = (await abortable(chunks.next(), signal)).value);) {
      if (unanswered.length === UPLOAD_WINDOW) await unanswered.shift();
      const write = transport.inSession(session, { do: 'write', offset: size }, signal, chunk);
      md5.update(chunk);
      size += chunk.length;
      const done = size;
      const answered = write.then(() => onProgress?.(done, request.size));
      // If the write fails, the error is thrown where it is awaited.
      answered.catch(() => undefined);
      unanswered.push(answered);
    }
    await Promise.all(unanswered);
    return (
      await transport.inSession<ObjectDescription>(
        session,
        { do: 'finish', size, etag: md5.digest('hex') },
        signal,
      )
    ).json;
  } catch (error) {
    const wasLost = error instanceof ApusError && error.code === 'conflict';
    throw wasLost
      ? new ApusError('unavailable', 503, 'A part of the upload was lost on the bus.', error)
      : error;
  } finally {
    chunks?.return().catch(() => undefined);
    transport.closeSession(session);
  }
}
