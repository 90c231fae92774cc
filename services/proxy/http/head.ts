// Parses the request line and the headers of HTTP/1.1, and refuses whatever could be framed in two ways.
import { lowerAscii } from '#gateway';
import { isFieldName, isFieldValue, isToken, resemblesFraming, trimBlanks } from './fields.js';
import type { HttpRequest } from './types.js';

export const MAX_HEAD_BYTES = 64 * 1024;
export const MAX_LINE_BYTES = 8192;
export const MAX_HEADERS = 256;

/** The request cannot be framed, so its connection closes after the answer. */
export class ProtocolError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export interface Head extends Pick<
  HttpRequest,
  'method' | 'path' | 'query' | 'headers' | 'rawHeaders' | 'contentLength' | 'chunked' | 'legacy'
> {
  keepAlive: boolean;
  expectsContinue: boolean;
}

function parseFields(lines: string[]): Pick<Head, 'headers' | 'rawHeaders'> {
  if (lines.length > MAX_HEADERS)
    throw new ProtocolError(400, `A request has at most ${MAX_HEADERS} headers.`);
  const headers = Object.create(null) as Record<string, string>;
  const rawHeaders: string[] = [];
  for (const line of lines) {
    if (line.length >= MAX_LINE_BYTES)
      throw new ProtocolError(400, `A header must be under ${MAX_LINE_BYTES} bytes.`);
    const colon = line.indexOf(':');
    const name = line.slice(0, Math.max(colon, 0));
    const value = trimBlanks(line.slice(colon + 1));
    if (!isFieldName(name) || !isFieldValue(value))
      throw new ProtocolError(400, 'A header is not "Name: value".');
    if (!isToken(name) && resemblesFraming(name))
      throw new ProtocolError(400, 'A header is Content-Length or Transfer-Encoding with stray characters.');
    rawHeaders.push(name, value);
    const key = lowerAscii(name);
    const earlier = headers[key];
    if (earlier === undefined) headers[key] = value;
    // A balancer in front may go by another of them, and the host can name the bucket.
    else if (key === 'host') throw new ProtocolError(400, 'A request has only one Host header.');
    else if (key !== 'content-type' && !(key === 'content-length' && earlier === value))
      headers[key] += `,${value}`;
  }
  return { headers, rawHeaders };
}

/** Whatever two servers could frame differently is refused. */
function framingOf(
  { headers }: Pick<Head, 'headers'>,
  legacy: boolean,
): Pick<Head, 'contentLength' | 'chunked'> {
  const { 'content-length': length, 'transfer-encoding': coding } = headers;
  if (coding !== undefined) {
    if (coding.toLowerCase() !== 'chunked')
      throw new ProtocolError(501, 'The only Transfer-Encoding is chunked.');
    if (legacy) throw new ProtocolError(400, 'HTTP/1.0 has no Transfer-Encoding.');
    return { contentLength: undefined, chunked: true };
  }
  if (length !== undefined && !/^\d{1,15}$/.test(length))
    throw new ProtocolError(400, 'Invalid Content-Length');
  return { contentLength: length === undefined ? undefined : Number(length), chunked: false };
}

/**
 * Reads a request's line and headers, one character for each byte, without the empty line after them.
 * node:http cannot serve Swift's clients: it refuses bytes over 127 in a target or a header's name.
 */
export function parseHead(text: string): Head {
  const [first = '', ...lines] = text.split('\r\n');
  if (first.length >= MAX_LINE_BYTES)
    throw new ProtocolError(414, `A request line must be under ${MAX_LINE_BYTES} bytes.`);
  const [, method, target, minor] =
    /^([\w-]+) (?:https?:\/\/[^/ ]+)?(\/[ -~\x80-\xff]*) HTTP\/1\.([01])$/.exec(first) ?? [];
  if (!method || !target) throw new ProtocolError(400, 'The request line is not "METHOD /path HTTP/1.1".');
  const legacy = minor === '0';
  const { headers, rawHeaders } = parseFields(lines);
  const { contentLength, chunked } = framingOf({ headers }, legacy);
  const connection = headers.connection?.toLowerCase().split(',').map(trimBlanks) ?? [];
  // Swift takes both headers and goes by the chunks. Nothing may follow such a request on its connection.
  const ambiguous = chunked && headers['content-length'] !== undefined;
  const mark = target.indexOf('?');
  return {
    method,
    path: mark < 0 ? target : target.slice(0, mark),
    query: mark < 0 ? '' : target.slice(mark + 1),
    headers,
    rawHeaders,
    contentLength,
    chunked,
    legacy,
    keepAlive: !ambiguous && !connection.includes('close') && (!legacy || connection.includes('keep-alive')),
    expectsContinue: !legacy && headers.expect?.toLowerCase() === '100-continue',
  };
}
