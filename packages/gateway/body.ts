export type Body = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** Throws as soon as more than `limit` bytes have come. */
export async function* capped(
  body: Body,
  limit: number,
  refusal: () => Error,
): AsyncGenerator<Uint8Array, void> {
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > limit) throw refusal();
    yield chunk;
  }
}

/** Chunks are copied as they come, because keeping a million tiny ones would cost far more than their bytes. */
export async function collect(body: Body): Promise<Buffer> {
  let buffer = Buffer.alloc(0);
  let size = 0;
  for await (const chunk of body) {
    if (size + chunk.length > buffer.length)
      buffer = Buffer.concat([buffer], Math.max(size + chunk.length, 2 * buffer.length));
    buffer.set(chunk, size);
    size += chunk.length;
  }
  return buffer.subarray(0, size);
}
