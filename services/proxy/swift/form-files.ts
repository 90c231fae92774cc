import { pipeline, Readable } from 'node:stream';
import busboy from 'busboy';
import { messageOf } from '#protocol';
import type { HttpRequest } from '../http/types.js';
import { isFailure, SwiftError } from './replies.js';

const MAX_FIELDS = 100;
const MAX_FIELD_BYTES = 4096;
/** The limit on everything between two files. */
const MAX_GAP_BYTES = 2 ** 20;

export interface FormFile {
  filename: string;
  type: string;
  /** The fields that came before it, by their lower-case names. */
  fields: ReadonlyMap<string, string>;
  /** Read it to its end before asking for the next file. */
  body: AsyncIterable<Uint8Array>;
}

function invalid(error: unknown): unknown {
  return isFailure(error) ? error : new SwiftError(400, `FormPost: ${messageOf(error)}`);
}

/** The files of a multipart form, as it streams; `fields` fills meanwhile. A damaged form throws a SwiftError. */
export async function* formFiles(
  http: HttpRequest,
  fields: Map<string, string>,
): AsyncGenerator<FormFile, void> {
  const waiting: FormFile[] = [];
  let gap = 0;
  let wakeReader = (): void => undefined;
  let wakeFeeder = (): void => undefined;
  let end: { error: unknown } | undefined;

  async function* contentOf(file: Readable): AsyncGenerator<Uint8Array, void> {
    try {
      for await (const chunk of file as AsyncIterable<Uint8Array>) {
        gap = 0;
        yield chunk;
      }
    } catch (error) {
      throw invalid(end?.error ?? error);
    }
  }

  /** The parser does not wait for small files to be taken, so its input must. */
  async function* paced(): AsyncGenerator<Uint8Array, void> {
    for await (const chunk of http.body) {
      while (waiting.length > 0 && !end) await new Promise<void>((resolve) => (wakeFeeder = resolve));
      if (gap > MAX_GAP_BYTES) throw new Error(`over ${MAX_GAP_BYTES} bytes hold no file`);
      gap += Math.min(chunk.length, MAX_GAP_BYTES / 8);
      yield chunk;
    }
  }

  let parser: busboy.Busboy | undefined;
  try {
    parser = busboy({
      headers: { 'content-type': http.headers['content-type'] },
      preservePath: true,
      defParamCharset: 'utf8',
      limits: { fields: MAX_FIELDS, fieldSize: MAX_FIELD_BYTES },
    });
    parser.on('field', (name = '', value) => fields.set(name.toLowerCase(), value));
    parser.on('fieldsLimit', () => parser?.destroy(new Error(`more than ${MAX_FIELDS} fields`)));
    parser.on('file', (_name, file, { filename, mimeType }) => {
      // Whoever reads the file sees its failure. This listener is for a file that nobody reads.
      file.on('error', () => undefined);
      if (!filename) {
        file.resume();
        return;
      }
      waiting.push({ filename, type: mimeType, fields: new Map(fields), body: contentOf(file) });
      wakeReader();
    });
    const finish = (error: unknown): void => {
      end ??= { error };
      wakeReader();
      wakeFeeder();
    };
    parser.on('error', finish);
    pipeline(Readable.from(paced(), { objectMode: false }), parser, finish);
    while (waiting.length > 0 || !end) {
      const file = waiting.shift();
      wakeFeeder();
      if (file) yield file;
      else await new Promise<void>((resolve) => (wakeReader = resolve));
    }
    if (end.error) throw end.error;
  } catch (error) {
    throw invalid(error);
  } finally {
    parser?.destroy();
  }
}
