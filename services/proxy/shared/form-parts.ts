// Reads a `multipart/form-data` body as it streams, for the forms of both HTTP APIs. It holds no file in memory.
import { pipeline, Readable } from 'node:stream';
import busboy from 'busboy';
import type { HttpRequest } from '../http/types.js';

/** The limit on everything between two files that are read. */
const MAX_GAP_BYTES = 2 ** 20;

interface TextPart {
  name: string;
  value: string;
  /** Whether the value has reached the limit, so that the rest of it was dropped. */
  isCut: boolean;
}

/** A part that has a file name, or the type `application/octet-stream`. */
interface FilePart {
  name: string;
  filename: string | undefined;
  type: string;
  /** Read it to its end before asking for the next part, or not at all. */
  body: AsyncIterable<Uint8Array>;
}

export type FormPart = TextPart | FilePart;

export interface FormRules {
  maxTextParts: number;
  maxTextBytes: number;
  /** Gives what to throw when the form is damaged, or the request's body has failed. */
  invalid(error: unknown): unknown;
}

/** The form's parts in their order, with names in lower case. It ends without an error only if the form is whole. */
export async function* formParts(
  http: Pick<HttpRequest, 'headers' | 'body'>,
  { maxTextParts, maxTextBytes, invalid }: FormRules,
): AsyncGenerator<FormPart, void> {
  const waiting: { part: FormPart; file?: Readable }[] = [];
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

  /** The parser does not wait for small parts to be taken, so its input must. */
  async function* paced(): AsyncGenerator<Uint8Array, void> {
    for await (const chunk of http.body) {
      while (waiting.length > 0 && !end) await new Promise<void>((resolve) => (wakeFeeder = resolve));
      if (gap > MAX_GAP_BYTES) throw new Error(`over ${MAX_GAP_BYTES} bytes hold no file`);
      gap += Math.min(chunk.length, MAX_GAP_BYTES / 8);
      yield chunk;
    }
  }

  function add(part: FormPart, file?: Readable): void {
    waiting.push({ part, file });
    wakeReader();
  }

  function finish(error: unknown): void {
    end ??= { error };
    wakeReader();
    wakeFeeder();
  }

  let parser: busboy.Busboy | undefined;
  try {
    parser = busboy({
      headers: { 'content-type': http.headers['content-type'] },
      preservePath: true,
      defParamCharset: 'utf8',
      limits: { fields: maxTextParts, fieldSize: maxTextBytes },
    });
    parser.on('field', (name = '', value: string | undefined, { valueTruncated }) => {
      if (value === undefined) parser?.destroy(new Error('a field has an unknown charset'));
      else add({ name: name.toLowerCase(), value, isCut: valueTruncated });
    });
    parser.on('fieldsLimit', () => parser?.destroy(new Error(`more than ${maxTextParts} fields`)));
    parser.on('file', (name = '', file, { filename, mimeType }) => {
      // Whoever reads the file sees its failure. This listener is for a file that nobody reads.
      file.on('error', () => undefined);
      // A parser that has failed still goes through the rest of its chunk, but would never end a file from there.
      if (!parser?.destroyed)
        add({ name: name.toLowerCase(), filename, type: mimeType, body: contentOf(file) }, file);
    });
    parser.on('error', finish);
    pipeline(Readable.from(paced(), { objectMode: false }), parser, finish);
    while (waiting.length > 0 || !end) {
      const next = waiting.shift();
      wakeFeeder();
      if (next) yield next.part;
      else await new Promise<void>((resolve) => (wakeReader = resolve));
      next?.file?.resume();
    }
    if (end.error) throw end.error;
  } catch (error) {
    throw invalid(error);
  } finally {
    parser?.destroy();
  }
}
