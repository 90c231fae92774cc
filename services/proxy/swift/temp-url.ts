import { posix } from 'node:path';
import { AddressRanges, isAddressRange } from '#forwarding';
import { DYNAMIC_MANIFEST } from '#gateway';
import { type ObjectName, pathOf } from '#protocol';
import type { HttpReply, HttpRequest } from '../http/types.js';
import { httpDate } from '../shared/conditions.js';
import type { ProxyContext } from '../shared/context.js';
import { quote } from '../shared/escape.js';
import { callWithin, type Query, type SwiftCall, type SwiftTarget } from './call.js';
import { SwiftError, titleCase } from './replies.js';
import { signedScope } from './signatures.js';

export const TEMP_URL_METHODS = ['GET', 'HEAD', 'PUT', 'POST', 'DELETE'];
/** With these headers, the right to write one object would become the right to read others. */
const POINTING_HEADERS = [DYNAMIC_MANIFEST, 'x-symlink-target', 'x-copy-from'];
const LATEST_EXPIRY = 253_402_300_799;

export function isTempUrl({ method }: HttpRequest, query: Query): boolean {
  return method !== 'OPTIONS' && (query.has('temp_url_sig') || query.has('temp_url_expires'));
}

function expiryOf(query: Query): number {
  const text = query.get('temp_url_expires') ?? '';
  if (/^\d{1,15}$/.test(text)) return Number(text);
  return /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$/.test(text) ? Date.parse(text) / 1000 : NaN;
}

function inRange(address: string, range: string): boolean {
  return isAddressRange(range) && new AddressRanges([range]).has(address);
}

async function scopeOf(
  proxy: ProxyContext,
  http: HttpRequest,
  query: Query,
  name: ObjectName,
): Promise<SwiftTarget | undefined> {
  const expires = expiryOf(query);
  const range = query.get('temp_url_ip_range');
  const prefix = query.get('temp_url_prefix');
  if (!TEMP_URL_METHODS.includes(http.method) || !(expires * 1000 >= proxy.clock.now())) return undefined;
  if ((range && !inRange(http.address, range)) || !name.object.startsWith(prefix ?? '')) return undefined;
  const path =
    prefix === undefined ? `/v1/${pathOf(name)}` : `prefix:/v1/${pathOf({ ...name, object: prefix })}`;
  const methods = http.method === 'HEAD' ? ['HEAD', 'GET', 'POST', 'PUT'] : [http.method];
  const messages = methods.map((method) => `${range ? `ip=${range}\n` : ''}${method}\n${expires}\n${path}`);
  return signedScope(proxy, http.txn, name, query.get('temp_url_sig') ?? '', messages);
}

/** Checks the signature. The call that it gives has no query: a signed URL reaches no other feature. */
export async function tempUrlCall(
  proxy: ProxyContext,
  http: HttpRequest,
  query: Query,
  target: SwiftTarget,
): Promise<SwiftCall> {
  const { account, container, object } = target;
  const scope = container && object && (await scopeOf(proxy, http, query, { account, container, object }));
  if (!scope) {
    http.access.refuse('credentials', 'The temporary URL is wrong or has expired.');
    throw new SwiftError(401, '401 Unauthorized: Temp URL invalid\n');
  }
  const pointing = POINTING_HEADERS.find((header) => http.headers[header] !== undefined);
  if (pointing && !isRead(http))
    throw new SwiftError(400, `The header '${titleCase(pointing)}' is not allowed in this tempurl`);
  return callWithin(scope, proxy, http, 'REST-QUERY-STRING');
}

function isRead({ method }: HttpRequest): boolean {
  return method === 'GET' || method === 'HEAD';
}

function disposition(kind: string, filename: string): string {
  return `${kind}; filename="${quote(filename).replaceAll('%20', ' ')}"; filename*=UTF-8''${quote(filename)}`;
}

/** Hides private metadata, and tells a browser what to call the download. */
export function finishTempUrlReply(
  { status, headers }: HttpReply,
  http: HttpRequest,
  query: Query,
  object: string,
): void {
  for (const name in headers) if (/^X-Object-Meta-(?!Public-)/.test(name)) delete headers[name];
  if (!isRead(http) || status >= 300) return;
  const filename = query.shown('filename');
  if (query.has('inline'))
    headers['Content-Disposition'] = filename ? disposition('inline', filename) : 'inline';
  else if (filename) headers['Content-Disposition'] = disposition('attachment', filename);
  else headers['Content-Disposition'] ||= disposition('attachment', posix.basename(object));
  headers.Expires = httpDate(Math.min(expiryOf(query), LATEST_EXPIRY));
}
