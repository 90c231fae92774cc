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

export async function collect(body: Body): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of body) chunks.push(chunk);
  return Buffer.concat(chunks);
}
