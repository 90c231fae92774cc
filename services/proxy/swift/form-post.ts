import { capped, toBytes } from '#gateway';
import type { Metadata } from '#protocol';
import { isFieldValue } from '../http/fields.js';
import type { HttpReply, HttpRequest } from '../http/types.js';
import { ANONYMOUS } from '../shared/callers.js';
import type { ProxyContext } from '../shared/context.js';
import { escapeMarkup, quote } from '../shared/escape.js';
import { callWithin, decodePath, type SwiftTarget } from './call.js';
import { type FormFile, formFiles } from './form-files.js';
import { upload } from './object-write.js';
import { asFailure, isFailure, statusLine, SwiftError, textReply } from './replies.js';
import { signedScope } from './signatures.js';

type Fields = FormFile['fields'];

/** A refusal that is answered directly, and never through the form's redirect. */
class BadForm extends SwiftError {
  constructor(status: number, why: string) {
    super(status, `FormPost: ${why}`);
  }
}

export function isFormPost({ method, headers }: HttpRequest): boolean {
  return method === 'POST' && /^multipart\/form-data\s*;.*boundary=/i.test(headers['content-type'] ?? '');
}

function integer(fields: Fields, name: string): number {
  const value = fields.get(name) || '0';
  if (!/^-?\d+$/.test(value)) throw new BadForm(400, `${name} not an integer`);
  return Number(value);
}

async function scopeOf(
  proxy: ProxyContext,
  http: HttpRequest,
  { account, container }: SwiftTarget,
  fields: Fields,
): Promise<SwiftTarget> {
  const refusal = (why: string): BadForm => {
    http.access.refuse('credentials', why);
    return new BadForm(401, why);
  };
  if (integer(fields, 'expires') * 1000 < proxy.clock.now()) throw refusal('Form Expired');
  const limits = ['max_file_size', 'max_file_count', 'expires'].map((name) => fields.get(name) || '0');
  const message = [decodePath(http.path), fields.get('redirect') ?? '', ...limits].join('\n');
  const signature = fields.get('signature') ?? '';
  const scope =
    container && (await signedScope(proxy, http.txn, { account, container }, signature, [message]));
  if (!scope) throw refusal('Invalid Signature');
  return scope;
}

function headersOf({ fields, type }: FormFile): Metadata {
  const headers: Metadata = { 'content-type': type };
  for (const field of ['content-type', 'content-encoding', 'x_delete_at', 'x_delete_after']) {
    const value = toBytes(fields.get(field) ?? '');
    if (!isFieldValue(value)) throw new BadForm(400, `${field} cannot be a header`);
    if (field.startsWith('x_')) integer(fields, field);
    if (value) headers[field.replaceAll('_', '-')] = value;
  }
  return headers;
}

function answer(status: number, message: string, redirect: string | undefined): HttpReply {
  if (!redirect) return textReply(status, statusLine(status) + (message && `\r\nFormPost: ${message}`));
  const query = `status=${status}&message=${quote(message.toLowerCase())}`;
  const location = `${redirect}${redirect.includes('?') ? '&' : '?'}${query}`.replace(/[^!-~]+/g, quote);
  const body = `<html><body><p><a href="${escapeMarkup(location)}">Click to continue...</a></p></body></html>`;
  return { status: 303, headers: { Location: location, 'Content-Type': 'text/html; charset=UTF-8' }, body };
}

/** Stores the files of a signed HTML form. Only a redirect that was signed is followed. */
export async function formPost(
  proxy: ProxyContext,
  http: HttpRequest,
  target: SwiftTarget,
): Promise<HttpReply> {
  const { account, container = '', object: prefix = '' } = target;
  const allFields = new Map<string, string>();
  let redirect: string | undefined;
  let count = 0;
  const refuse = (message: string, to: string | undefined): HttpReply => {
    http.access.fail(400, message);
    return answer(400, message, to);
  };
  // The signature is in the body, so the client is anonymous until that much of it has come.
  http.countAgainst(ANONYMOUS);
  for await (const file of formFiles(http, allFields)) {
    const { fields, filename } = file;
    const call = callWithin(await scopeOf(proxy, http, target, fields), proxy, http, 'POST');
    redirect = fields.get('redirect');
    if (++count > integer(fields, 'max_file_count')) return refuse('Max File Count Exceeded', redirect);
    const body = capped(
      file.body,
      integer(fields, 'max_file_size'),
      () => new BadForm(400, 'max_file_size exceeded'),
    );
    try {
      await upload(call, { account, container, object: prefix + filename }, headersOf(file), { body });
    } catch (error) {
      if (error instanceof BadForm) throw error;
      const { status, message } = asFailure(error);
      http.access.fail(status, message);
      return answer(status, '', redirect);
    }
  }
  if (count > 0) return answer(201, '', redirect);
  const signed = await scopeOf(proxy, http, target, allFields).then(Boolean, (error: unknown) => {
    if (!isFailure(error)) throw error;
    return false;
  });
  return refuse('No Files To Process', signed ? allFields.get('redirect') : undefined);
}
