// Reads an S3 form: its fields, which are kept, and then its one file, which is streamed.
import { type Body, capped, collect } from '#gateway';
import { MAX_OBJECT_NAME_BYTES } from '#objects';
import { isFault, messageOf } from '#protocol';
import type { HttpRequest } from '../../http/types.js';
import { type FormPart, formParts, type FormRules } from '../../shared/form-parts.js';
import { invalidArgument, S3Error } from '../errors.js';

const MAX_FIELDS = 200;
/** The limit on the names and values of all fields together. S3's is 20 KB. */
const MAX_FIELDS_BYTES = 64 * 1024;
const FILENAME = '${filename}';

/** By name in lower case, with `${filename}` filled in, and without the `x-ignore-` ones. */
export type FormFields = ReadonlyMap<string, string>;

export interface UploadForm {
  fields: FormFields;
  /** It ends only once the rest of the form has arrived whole, and throws otherwise. */
  file: AsyncIterable<Uint8Array>;
}

const malformed = (why: string): S3Error =>
  new S3Error('MalformedPOSTRequest', `The form is refused: ${why}.`);

const fieldsTooLarge = (): S3Error =>
  new S3Error(
    'MaxPostPreDataLengthExceededError',
    `A form has at most ${MAX_FIELDS} fields before its file, with ${MAX_FIELDS_BYTES} bytes in all.`,
  );

const RULES: FormRules = {
  // The file may come as text too, and the parser cuts a value that reaches its limit.
  maxTextParts: MAX_FIELDS + 1,
  maxTextBytes: MAX_FIELDS_BYTES + 1,
  invalid: (error) => (isFault(error) ? error : malformed(messageOf(error))),
};

const sizeOf = (name: string, value: string): number => Buffer.byteLength(name) + Buffer.byteLength(value);

/** Bytes that are not UTF-8 have been decoded to U+FFFD, and what was sent cannot be told from that. */
function checkText(name: string, text: string): string {
  if (text.includes('\ufffd')) throw invalidArgument(name, 'must be UTF-8');
  return text;
}

/** Some libraries send every field as if it were a file. */
async function textOf(part: FormPart): Promise<string> {
  if ('body' in part) return (await collect(capped(part.body, MAX_FIELDS_BYTES, fieldsTooLarge))).toString();
  if (part.isCut) throw fieldsTooLarge();
  return part.value;
}

function addField(fields: Map<string, string>, name: string, value: string): void {
  if (name.startsWith('x-ignore-')) return;
  const earlier = fields.get(name);
  if (earlier !== undefined && !name.startsWith('x-amz-meta-')) throw invalidArgument(name, 'is given twice');
  fields.set(name, checkText(name, earlier === undefined ? value : `${earlier},${value}`));
}

function withFilename(fields: FormFields, path = ''): FormFields {
  const filename = path.split(/[/\\]/).at(-1) ?? '';
  if (Buffer.byteLength(filename) > MAX_OBJECT_NAME_BYTES)
    throw invalidArgument('filename', `has at most ${MAX_OBJECT_NAME_BYTES} bytes`);
  const filled = new Map<string, string>();
  let bytes = 0;
  for (const [name, template] of fields) {
    const value = template.replaceAll(FILENAME, () => checkText('filename', filename));
    if ((bytes += sizeOf(name, value)) > MAX_FIELDS_BYTES) throw fieldsTooLarge();
    filled.set(name, value);
  }
  return filled;
}

function contentOf(file: FormPart): Body {
  if ('body' in file) return file.body;
  if (file.isCut || file.value.includes('\ufffd'))
    throw invalidArgument('file', `needs a filename, unless it is text of at most ${MAX_FIELDS_BYTES} bytes`);
  return [Buffer.from(file.value)];
}

/** As in S3, the fields after the file are ignored. A second file is refused, since ignoring it would lose it. */
async function* untilEnd(content: Body, rest: AsyncIterable<FormPart>): AsyncGenerator<Uint8Array, void> {
  yield* content;
  for await (const { name } of rest) {
    if (name === 'file') throw invalidArgument('file', 'is given twice, but a form uploads one file');
  }
}

/** Calls `use` as soon as the file begins. Whatever of the form is unread when `use` ends is dropped. */
export async function withForm<T>(
  request: Pick<HttpRequest, 'headers' | 'body'>,
  use: (form: UploadForm) => Promise<T>,
): Promise<T> {
  const parts = formParts(request, RULES);
  const fields = new Map<string, string>();
  let [count, bytes] = [0, 0];
  for await (const part of parts) {
    if (part.name === 'file') {
      const filled = withFilename(fields, 'body' in part ? part.filename : undefined);
      return await use({ fields: filled, file: untilEnd(contentOf(part), parts) });
    }
    const value = await textOf(part);
    bytes += sizeOf(part.name, value);
    if (++count > MAX_FIELDS || bytes > MAX_FIELDS_BYTES) throw fieldsTooLarge();
    addField(fields, part.name, value);
  }
  throw invalidArgument('file', 'is missing from the form');
}
