import {
  checkName,
  collect,
  type Content,
  DYNAMIC_MANIFEST,
  isClientHeader,
  OBJECT_META,
  openContent,
  ownsSegments,
  pickHeaders,
  staticSummary,
  symlinkOf,
  type VersionedInfo,
} from '#gateway';
import { DELETE_AT, MAX_OBJECT_BYTES } from '#objects';
import type { ObjectName } from '#protocol';
import type { Headers, HttpReply } from '../http/types.js';
import { httpDate, modifiedSeconds } from '../shared/conditions.js';
import { quote } from '../shared/escape.js';
import { serveRanges } from './byte-ranges.js';
import { decodePath, isTrue, splitPath, type SwiftCall, versionAsked } from './call.js';
import { symlinkHeaders } from './link-fields.js';
import { openManifest } from './manifest-view.js';
import { asksForManifest, objectHeaders, readOptions, unmetCondition } from './object-read.js';
import { createdReply, expectedEtag, upload } from './object-write.js';
import { showHeaders, SwiftError, titleCase } from './replies.js';
import { storeManifest } from './static-put.js';
import { storeLink } from './symlinks.js';

/** The copy's destination or source, from `Destination` or `X-Copy-From` and its `-Account` header. */
function otherObject(headers: Headers, header: string, ownAccount: string): ObjectName {
  if (headers['destination-account'] === '') throw new SwiftError(412, 'Account name cannot be empty');
  const account = decodePath(headers[`${header}-account`] ?? '') || ownAccount;
  if (account.includes('/')) throw new SwiftError(412, 'Account name cannot contain slashes');
  const [container, object] = splitPath(decodePath(headers[header] ?? '').replace(/^\//, ''));
  if (container && object) return { account, container, object };
  throw new SwiftError(412, `${titleCase(header)} header must be of the form <container name>/<object name>`);
}

/** A manifest that owns its segments cannot be shared, so its bytes are copied whatever was asked. */
async function openSource(call: SwiftCall, name: ObjectName): Promise<Content> {
  const options = { ...readOptions(call), newest: true };
  if (asksForManifest(call)) {
    const manifest = await openManifest(call, name, true, options);
    if (!ownsSegments(manifest.info)) return manifest;
    manifest.close();
  }
  return openContent(call.caller, name, options);
}

function headersOfCopy({ headers: asked }: SwiftCall['http'], { info, kind }: Content): Headers {
  const fresh = isTrue(asked['x-fresh-metadata']);
  const inherited = (name: string): boolean =>
    name === DYNAMIC_MANIFEST ? kind === 'plain' : !fresh && isClientHeader(name);
  return {
    ...pickHeaders(info.headers, inherited),
    ...asked,
    // These conditions are on the source.
    'if-match': undefined,
    'if-unmodified-since': undefined,
    'content-type': asked['content-type'] || info.contentType,
  };
}

async function storeCopy(
  call: SwiftCall,
  source: Content,
  to: ObjectName,
): Promise<{ info: VersionedInfo; etag: string }> {
  const { http, proxy } = call;
  const headers = headersOfCopy(http, source);
  const link = symlinkOf(source.info);
  if (link) {
    const info = await storeLink(call, to, { ...symlinkHeaders(link), ...headers });
    return { info, etag: info.etag };
  }
  if (source.kind === 'plain' && staticSummary(source.info)) {
    return (await storeManifest(call, to, headers, await collect(source.read())))();
  }
  const served = serveRanges(source, http.headers.range, objectHeaders(source), proxy.random);
  const size = Number(served.headers['Content-Length']);
  if (size > MAX_OBJECT_BYTES) throw new SwiftError(413, `A copy has at most ${MAX_OBJECT_BYTES} bytes.`);
  const whole = source.kind === 'plain' && served.status === 200;
  const etag = expectedEtag(http.headers) ?? (whole ? source.etag : undefined);
  const type = http.headers['content-type'] || String(served.headers['Content-Type']);
  const info = await upload(
    call,
    to,
    { ...headers, 'content-type': type },
    { body: served.body, size, etag },
  );
  return { info, etag: info.etag };
}

async function copy(call: SwiftCall, from: ObjectName, to: ObjectName): Promise<HttpReply> {
  const { headers } = call.http;
  checkName(from);
  await call.caller.authorizeVersion('s3:GetObject', from, versionAsked(call).versionId);
  const source = await openSource(call, from);
  try {
    // `*` can only be meant for the destination.
    const noneMatch = headers['if-none-match'] === '*' ? undefined : headers['if-none-match'];
    const unmet = unmetCondition({ ...headers, 'if-none-match': noneMatch }, source);
    if (unmet) return { status: unmet, headers: {} };
    const { info, etag } = await storeCopy(call, source, to);
    const reply = createdReply(info, etag);
    reply.headers['X-Copied-From'] = quote(`${from.container}/${from.object}`);
    reply.headers['X-Copied-From-Account'] = quote(from.account);
    reply.headers['X-Copied-From-Last-Modified'] = httpDate(modifiedSeconds(source.info.modified));
    if (source.info.versionId) reply.headers['X-Copied-From-Version-Id'] = source.info.versionId;
    showHeaders(reply.headers, info.headers, (name) => name.startsWith(OBJECT_META) || name === DELETE_AT);
    return reply;
  } finally {
    source.close();
  }
}

export async function copyTo(call: SwiftCall, from: ObjectName): Promise<HttpReply> {
  if (!call.http.headers.destination) throw new SwiftError(412, 'Destination header required');
  const to = otherObject(call.http.headers, 'destination', from.account);
  // As in the other APIs, the trace of a copy goes by what it writes.
  call.http.access.target = to;
  return copy(call, from, to);
}

export async function copyFrom(call: SwiftCall, to: ObjectName): Promise<HttpReply> {
  if (call.http.contentLength) throw new SwiftError(400, 'Copy requests require a zero byte body');
  if (call.query.get('multipart-manifest') === 'put') {
    throw new SwiftError(405, 'Multipart Manifest PUTs cannot be COPY requests');
  }
  return copy(call, otherObject(call.http.headers, 'x-copy-from', to.account), to);
}
