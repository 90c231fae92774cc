// Applies a bucket's CORS rules: it answers preflights, and gives the headers for every other reply. The rules only tell
// a browser what a page may send and read. They give nobody a right.
import { type BucketSearch, type CorsRule, lowerAscii, settingOf } from '#gateway';
import type { HttpReply, HttpRequest, ReplyHeaders } from '../http/types.js';
import { S3Error } from './errors.js';

type CorsRequest = Pick<HttpRequest, 'method' | 'headers'>;

const MAX_REQUESTED_HEADERS = 100;
const VARY = { Vary: 'Origin, Access-Control-Request-Headers, Access-Control-Request-Method' };

/** The bucket's rules as they are stored, if it has any. */
export function corsSettingOf(bucket: BucketSearch | undefined): string | undefined {
  return typeof bucket === 'object' ? settingOf(bucket.info, 'cors') : undefined;
}

/** `text` is in lower case. */
function matches(pattern: string, text: string): boolean {
  const [start = '', end] = lowerAscii(pattern).split('*');
  if (end === undefined) return text === start;
  return text.length >= start.length + end.length && text.startsWith(start) && text.endsWith(end);
}

/** The headers of the first rule that allows the request, or undefined if none does. */
function allowance(setting: string, request: CorsRequest, asked: string[] = []): ReplyHeaders | undefined {
  const { origin, 'access-control-request-method': method = request.method } = request.headers;
  if (!origin) return undefined;
  const lowered = lowerAscii(origin);
  const rule = (JSON.parse(setting) as CorsRule[]).find(
    ({ origins, methods, headers }) =>
      methods.includes(method) &&
      origins.some((pattern) => matches(pattern, lowered)) &&
      asked.every((name) => headers.some((pattern) => matches(pattern, name))),
  );
  if (!rule) return undefined;
  const isForAll = rule.origins.includes('*');
  return {
    'Access-Control-Allow-Origin': isForAll ? '*' : origin,
    'Access-Control-Allow-Methods': rule.methods.join(', '),
    ...(!isForAll && { 'Access-Control-Allow-Credentials': 'true' }),
    ...(asked.length > 0 && { 'Access-Control-Allow-Headers': asked.join(', ') }),
    ...(rule.exposed.length > 0 && { 'Access-Control-Expose-Headers': rule.exposed.join(', ') }),
    ...(rule.maxAge !== undefined && { 'Access-Control-Max-Age': rule.maxAge }),
  };
}

/** A reply that no rule allows has `Vary` too, or a cache would hand it to a page that a rule does allow. */
export function corsHeaders(setting: string | undefined, request: CorsRequest): ReplyHeaders {
  return setting === undefined ? {} : { ...allowance(setting, request), ...VARY };
}

/** Answers an OPTIONS request. It gives the same refusal whether the bucket has no rules or does not exist. */
export function preflight(setting: string | undefined, request: CorsRequest): HttpReply {
  const { headers } = request;
  if (!headers.origin || !headers['access-control-request-method'])
    throw new S3Error(
      'BadRequest',
      'A preflight needs the headers Origin and Access-Control-Request-Method.',
    );
  const asked = lowerAscii(headers['access-control-request-headers'] ?? '')
    .split(/[ \t,]+/)
    .filter(Boolean);
  if (asked.length > MAX_REQUESTED_HEADERS)
    throw new S3Error('BadRequest', `A preflight asks for at most ${MAX_REQUESTED_HEADERS} headers.`);
  if (setting === undefined) throw new S3Error('AccessForbidden', 'No bucket of this name has CORS rules.');
  const allowed = allowance(setting, request, asked);
  if (!allowed) throw new S3Error('AccessForbidden');
  return { status: 200, headers: { ...allowed, ...VARY } };
}
