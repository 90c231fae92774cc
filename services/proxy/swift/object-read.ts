import {
  type Content,
  describeContent,
  type Description,
  isClientHeader,
  openContent,
  staticSummary,
} from '#gateway';
import { isFault, type ObjectName, timestampOf } from '#protocol';
import type { Headers, HttpReply, ReplyHeaders } from '../http/types.js';
import {
  httpDate,
  listsEtag,
  listsEtagWeakly,
  modifiedSeconds,
  notModified,
  parseHttpDate,
  unquoteEtag,
} from '../shared/conditions.js';
import { serveRanges } from './byte-ranges.js';
import { isTrue, type SwiftCall } from './call.js';
import { openManifest } from './manifest-view.js';
import { showHeaders, SwiftError } from './replies.js';

export function asksForManifest({ query }: SwiftCall): boolean {
  return query.get('multipart-manifest') === 'get';
}

export function objectHeaders({ info, kind, size, etag }: Description): ReplyHeaders {
  const headers: ReplyHeaders = {
    'Content-Type': info.contentType,
    'Content-Length': size,
    // Quotes tell clients that it is not the MD5 of the body.
    Etag: kind === 'plain' ? etag : `"${etag}"`,
    'Last-Modified': httpDate(modifiedSeconds(info.modified)),
    'X-Timestamp': timestampOf(info.modified),
    'Accept-Ranges': 'bytes',
  };
  if (staticSummary(info)) headers['X-Static-Large-Object'] = 'True';
  if (kind === 'static') headers['X-Manifest-Etag'] = info.etag;
  return showHeaders(headers, info.headers, isClientHeader);
}

/** The status that takes the place of the body, if any. Swift weighs every header, in this order. */
export function unmetCondition(headers: Headers, { info, etag }: Description): 304 | 412 | undefined {
  const { 'if-none-match': noneMatch, 'if-match': match } = headers;
  if (noneMatch && listsEtagWeakly(noneMatch, etag)) return 304;
  if (match && !listsEtag(match, etag)) return 412;
  const modified = modifiedSeconds(info.modified);
  if (modified <= (parseHttpDate(headers['if-modified-since']) ?? -Infinity)) return 304;
  if (modified > (parseHttpDate(headers['if-unmodified-since']) ?? Infinity)) return 412;
  return undefined;
}

/** A download that resumes must not join parts of two versions. */
function wantedRange(
  { range, 'if-range': validator }: Headers,
  { info, etag, kind }: Description,
): string | undefined {
  // As in Swift, a dynamic large object serves one range or all of itself.
  if (kind === 'dynamic' && range?.includes(',')) return undefined;
  if (validator === undefined) return range;
  const same = unquoteEtag(validator) === etag || parseHttpDate(validator) === modifiedSeconds(info.modified);
  return same ? range : undefined;
}

function find(call: SwiftCall, name: ObjectName): Promise<Content | Description> {
  const options = { newest: isTrue(call.http.headers['x-newest']) };
  if (asksForManifest(call)) return openManifest(call, name, call.query.get('format') === 'raw', options);
  return (call.http.method === 'HEAD' ? describeContent : openContent)(call.caller, name, options);
}

/** GET and HEAD. */
export async function getObject(call: SwiftCall, name: ObjectName): Promise<HttpReply> {
  const { http, proxy } = call;
  await call.caller.authorize('s3:GetObject', name);
  let found: Content | Description;
  try {
    found = await find(call, name);
  } catch (error) {
    const mustExist = http.headers['if-match'] === '*' && isFault(error, 'not-found');
    throw mustExist ? new SwiftError(412, 'If-Match is *, and the object does not exist.') : error;
  }
  const content = 'read' in found ? found : undefined;
  try {
    const headers = objectHeaders(found);
    const unmet = unmetCondition(http.headers, found);
    if (unmet === 304) return { ...notModified(headers), close: content?.close };
    if (unmet) return { status: unmet, headers: { ...headers, 'Content-Length': 0 }, close: content?.close };
    if (!content || http.method === 'HEAD') return { status: 200, headers, close: content?.close };
    const reply = serveRanges(content, wantedRange(http.headers, content), headers, proxy.random);
    reply.close = content.close;
    return reply;
  } catch (error) {
    content?.close();
    throw error;
  }
}
