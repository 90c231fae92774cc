import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { extract } from 'tar-stream';
import { lowerAscii, toBytes } from '#gateway';
import { MAX_OBJECT_BYTES } from '#objects';
import { messageOf, type Metadata } from '#protocol';
import type { Clock } from '#runtime';
import { bunzip } from './bunzip.js';
import { isFailure, SwiftError } from './replies.js';

export const ARCHIVE_FORMATS = ['tar', 'tar.gz', 'tar.bz2'];
/** The limit on everything between two files: headers, folders, links and padding. */
const MAX_GAP_BYTES = 64 * 2 ** 20;

export interface TarFile {
  path: string;
  size: number;
  /** The headers that the file's extended attributes stand for. */
  headers: Metadata;
  /** What is left unread of it is skipped. */
  body: AsyncIterable<Uint8Array>;
}

function invalid(error: unknown): unknown {
  return isFailure(error) ? error : new SwiftError(400, `Invalid Tar File: ${messageOf(error)}`);
}

function unpacked(body: AsyncIterable<Uint8Array>, format: string, clock: Clock): AsyncIterable<Uint8Array> {
  if (format === 'tar.bz2') return bunzip(body, clock);
  if (format !== 'tar.gz') return body;
  // A failure at either end comes out of the iteration.
  return pipeline(
    Readable.from(body, { objectMode: false }),
    createGunzip({ chunkSize: 128 * 1024 }),
    () => undefined,
  );
}

function headersOf(pax: unknown): Metadata {
  const headers: Metadata = {};
  for (const [key, value] of Object.entries(pax ?? {})) {
    const [, attribute, meta] =
      /^(?:SCHILY|LIBARCHIVE)\.xattr\.user\.(mime_type$|meta\.(.*))/s.exec(key) ?? [];
    if (!attribute) continue;
    const name = meta === undefined ? 'content-type' : `x-object-meta-${lowerAscii(meta)}`;
    headers[toBytes(name)] = toBytes(String(value));
  }
  return headers;
}

/** The regular files of an archive, as it streams. A damaged archive throws a SwiftError. */
export async function* tarFiles(
  body: AsyncIterable<Uint8Array>,
  format: string,
  clock: Clock,
): AsyncGenerator<TarFile, void> {
  let allowance = MAX_GAP_BYTES;
  async function* metered(): AsyncGenerator<Uint8Array, void> {
    for await (const chunk of unpacked(body, format, clock)) {
      if ((allowance -= chunk.length) < 0) throw new Error(`over ${MAX_GAP_BYTES} bytes hold no file`);
      yield chunk;
    }
  }
  // The library's types lack the option that admits the oldest kind of tar.
  const entries = extract({ allowUnknownFormat: true } as Parameters<typeof extract>[0]);
  const source = Readable.from(metered(), { objectMode: false });
  source.on('error', (error) => entries.destroy(error)).pipe(entries);
  try {
    for await (const entry of entries) {
      const { name, type, size = 0 } = entry.header;
      const chunks = entry[Symbol.asyncIterator]() as AsyncIterator<Uint8Array>;
      // The body's iterator has no `return`, because leaving an entry early would end the whole archive.
      const next = (): Promise<IteratorResult<Uint8Array>> =>
        chunks.next().catch((error) => Promise.reject(invalid(error)));
      if (type === 'file' || type === 'contiguous-file') {
        if (size > MAX_OBJECT_BYTES) throw new SwiftError(413, `${name} has over ${MAX_OBJECT_BYTES} bytes.`);
        allowance = size + MAX_GAP_BYTES;
        const headers = headersOf((entry.header as { pax?: unknown }).pax);
        yield { path: name, size, headers, body: { [Symbol.asyncIterator]: () => ({ next }) } };
      }
      while (!(await next()).done);
    }
  } catch (error) {
    throw invalid(error);
  } finally {
    source.destroy();
  }
}
