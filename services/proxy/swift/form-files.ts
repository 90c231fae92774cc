import { messageOf } from '#protocol';
import type { HttpRequest } from '../http/types.js';
import { formParts, type FormRules } from '../shared/form-parts.js';
import { isFailure, SwiftError } from './replies.js';

const RULES: FormRules = {
  maxTextParts: 100,
  maxTextBytes: 4096,
  invalid: (error) => (isFailure(error) ? error : new SwiftError(400, `FormPost: ${messageOf(error)}`)),
};

export interface FormFile {
  filename: string;
  type: string;
  /** The fields that came before it, by their lower-case names. */
  fields: ReadonlyMap<string, string>;
  /** Read it to its end before asking for the next file. */
  body: AsyncIterable<Uint8Array>;
}

/** The files of a multipart form, as it streams; `fields` fills meanwhile. A damaged form throws a SwiftError. */
export async function* formFiles(
  http: HttpRequest,
  fields: Map<string, string>,
): AsyncGenerator<FormFile, void> {
  for await (const part of formParts(http, RULES)) {
    if ('value' in part) fields.set(part.name, part.value);
    else if (part.filename) yield { filename: part.filename, type: part.type, fields, body: part.body };
  }
}
