import {
  type Content,
  describeContent,
  type Description,
  isClientHeader,
  type LinkReadOptions,
  MARKER_CONTENT_TYPE,
  openContent,
  staticSummary,
  symlinkOf,
  VersionError,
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
import { isTrue, type SwiftCall, versionAsked } from './call.js';
import { locationOf, locationOfVersion, symlinkHeaders, VERSION_ID } from './link-fields.js';
import { openManifest } from './manifest-view.js';
import { messageFor, showHeaders, SwiftError } from './replies.js';

const OF_MANIFEST = ['X-Static-Large-Object', 'X-Object-Manifest'];

export function asksForManifest({ query }: SwiftCall): boolean {
  return query.get('multipart-manifest') === 'get';
}

/** Which object a read or a copy means: `?version-id` chooses a version, and `?symlink=get` a link itself. */
export function readOptions(call: SwiftCall): LinkReadOptions {
  return { ...versionAsked(call), follow: call.query.get('symlink') === 'get' ? 'none' : undefined };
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
  const link = symlinkOf(info);
  if (link) showHeaders(headers, symlinkHeaders(link), () => true);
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

function find(call: SwiftCall, name: ObjectName, options: LinkReadOptions): Promise<Content | Description> {
  if (asksForManifest(call)) return openManifest(call, name, call.query.get('format') === 'raw', options);
  return (call.http.method === 'HEAD' ? describeContent : openContent)(call.caller, name, options);
}

/** `where` names the last target of a symlink that the read went to. */
function refusalOfRead({ http }: SwiftCall, error: unknown, where: ReplyHeaders): unknown {
  if (!isFault(error) || error.status >= 500) return error;
  if (http.headers['if-match'] === '*' && error.code === 'not-found')
    return new SwiftError(412, 'If-Match is *, and the object does not exist.', where);
  const marker = error instanceof VersionError && error.reason === 'is-marker' && error.marker;
  const headers = marker ? { [VERSION_ID]: marker.versionId, 'Content-Type': MARKER_CONTENT_TYPE } : where;
  return new SwiftError(error.status, messageFor(error), headers);
}

/**
 * In Swift such a read gives the link to the current version, which does not look like a large object. The swift client
 * asks this before a DELETE, and would otherwise delete the segments of a version that is being kept.
 */
function asksForPointer(call: SwiftCall, { follow, versionId }: LinkReadOptions): boolean {
  return follow === 'none' && versionId === undefined && !asksForManifest(call);
}

/** GET and HEAD. */
export async function getObject(call: SwiftCall, name: ObjectName): Promise<HttpReply> {
  const { http, proxy } = call;
  const where: ReplyHeaders = {};
  const options: LinkReadOptions = {
    ...readOptions(call),
    newest: isTrue(http.headers['x-newest']),
    onFollow: (target) => (where['Content-Location'] = locationOf(target)),
  };
  await call.caller.authorizeVersion('s3:GetObject', name, options.versionId);
  const found = await find(call, name, options).catch((error: unknown) => {
    throw refusalOfRead(call, error, where);
  });
  const versionId = found.info.versionId ?? options.versionId;
  if (versionId !== undefined) where[VERSION_ID] = versionId;
  const ofVersion = locationOfVersion(name, versionId);
  if (ofVersion) where['Content-Location'] ??= ofVersion;
  const content = 'read' in found ? found : undefined;
  try {
    const headers = Object.assign(objectHeaders(found), where);
    if (ofVersion && asksForPointer(call, options)) for (const header of OF_MANIFEST) delete headers[header];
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
