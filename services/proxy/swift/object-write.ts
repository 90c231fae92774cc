import {
  authorizeSegments,
  checkMetadata,
  copyVersion,
  DYNAMIC_MANIFEST,
  fromBytes,
  guessContentType,
  isClientHeader,
  parseDynamicManifest,
  pickHeaders,
  staticSummary,
  storeObject,
  symlinkOf,
  TAGS,
  targetOfSymlink,
  updateObject,
  type VersionedInfo,
} from '#gateway';
import { DELETE_AT, type Upload } from '#objects';
import { isFault, type Metadata, type ObjectName, pathOf, StoreError } from '#protocol';
import type { Headers, HttpReply } from '../http/types.js';
import { httpDate, listsEtag, modifiedSeconds, unquoteEtag } from '../shared/conditions.js';
import { expectEmptyBody, isTrue, requireFraming, type SwiftCall, versionAsked } from './call.js';
import { locationOf, newVersionHeaders } from './link-fields.js';
import { preconditionOf } from './preconditions.js';
import { emptyReply, SwiftError, textReply } from './replies.js';

const LATEST_DELETE_AT = 9_999_999_999;
export const NEEDS_EMPTY_BODY = 'Symlink requests require a zero byte body';

/** What headers say about the object to be stored. */
export type Described = Pick<Upload, 'contentType' | 'condition'> & { headers: Metadata };

function deleteAt(headers: Headers, nowMs: number): string | undefined {
  const after = headers['x-delete-after'];
  const [name, value] = after === undefined ? ['X-Delete-At', headers[DELETE_AT]] : ['X-Delete-After', after];
  if (value === undefined) return undefined;
  if (!/^[+-]?\d+$/.test(value)) throw new SwiftError(400, `Non-integer ${name}`);
  const now = nowMs / 1000;
  const deadline = Math.min(LATEST_DELETE_AT, Math.floor(Number(value) + (after === undefined ? 0 : now)));
  if (deadline <= now) throw new SwiftError(400, `${name} in past`);
  return String(deadline);
}

function storedHeaders({ proxy }: SwiftCall, headers: Headers): Metadata {
  if (headers['x-static-large-object'] !== undefined) {
    const advice = 'To create a static large object add query param multipart-manifest=put.';
    throw new SwiftError(400, `X-Static-Large-Object is a reserved header. ${advice}`);
  }
  if (headers['x-symlink-target'] !== undefined) throw new SwiftError(400, NEEDS_EMPTY_BODY);
  const stored = pickHeaders(headers, isClientHeader);
  const manifest = stored[DYNAMIC_MANIFEST];
  if (
    manifest !== undefined &&
    !(/^[^/?&]+\/[^/?&][^?&]*$/.test(manifest) && parseDynamicManifest(manifest))
  ) {
    throw new SwiftError(400, 'X-Object-Manifest must be in the format container/prefix');
  }
  const deadline = deleteAt(headers, proxy.clock.now());
  if (deadline) stored[DELETE_AT] = deadline;
  checkMetadata('object', stored);
  return stored;
}

function givenContentType(headers: Headers): string | undefined {
  const type = headers['content-type'];
  if (!type) return undefined;
  if (fromBytes(type) === undefined) throw new SwiftError(400, 'Invalid Content-Type');
  if (/;\s*swift_/.test(type))
    throw new SwiftError(400, 'Invalid Content-Type, swift_* is not a valid parameter name.');
  return type;
}

export function describeUpload(call: SwiftCall, name: ObjectName, headers: Headers): Described {
  if (headers['content-range'] !== undefined)
    throw new SwiftError(400, 'A PUT stores a whole object, so it takes no Content-Range.');
  const noneMatch = headers['if-none-match'];
  if (noneMatch && !listsEtag(noneMatch, '*')) throw new SwiftError(400, 'If-None-Match only supports *');
  const given = isTrue(headers['x-detect-content-type']) ? undefined : givenContentType(headers);
  return {
    contentType: given ?? guessContentType(name.object),
    headers: storedHeaders(call, headers),
    condition: preconditionOf(headers),
  };
}

/** A PUT on behalf of the client: from its own body, a form, an archive or another object. */
export async function upload(
  call: SwiftCall,
  name: ObjectName,
  headers: Headers,
  source: Pick<Upload, 'body' | 'isBodyAtHand' | 'size' | 'etag'>,
): Promise<VersionedInfo> {
  await call.caller.authorize('s3:PutObject', name);
  const described = describeUpload(call, name, headers);
  try {
    return await storeObject(call.caller, name, { ...described, ...source });
  } catch (error) {
    // The object store reports whatever a body throws as `short-body`, so the body's own refusal is unwrapped here.
    throw isFault(error, 'short-body') && error.cause instanceof SwiftError ? error.cause : error;
  }
}

export function expectedEtag({ etag }: Headers): string | undefined {
  return etag ? unquoteEtag(etag).toLowerCase() : undefined;
}

export function createdReply(info: VersionedInfo, etag = info.etag): HttpReply {
  return emptyReply(201, {
    Etag: etag,
    'Last-Modified': httpDate(modifiedSeconds(info.modified)),
    ...newVersionHeaders(info),
  });
}

export async function putObject(call: SwiftCall, name: ObjectName): Promise<HttpReply> {
  const { http } = call;
  if (http.contentLength === undefined) {
    await call.caller.authorize('s3:PutObject', name);
    requireFraming(http);
  }
  const source = {
    body: http.body,
    isBodyAtHand: http.headers.expect === undefined,
    size: http.contentLength,
    etag: expectedEtag(http.headers),
  };
  return createdReply(await upload(call, name, http.headers, source));
}

export async function postObject(call: SwiftCall, name: ObjectName): Promise<HttpReply> {
  const { caller, http } = call;
  const right = await caller.authorize('apus:UpdateObject', name);
  if (versionAsked(call).versionId) throw new SwiftError(400, 'POST to a specific version is not allowed');
  if (http.headers['x-symlink-target'] !== undefined)
    throw new SwiftError(400, 'A PUT request is required to set a symlink target');
  const headers = storedHeaders(
    call,
    pickHeaders(http.headers, (header) => header !== DYNAMIC_MANIFEST || http.headers[header] !== ''),
  );
  await authorizeSegments(caller, right, name.account, headers);
  const contentType = givenContentType(http.headers);
  const condition = preconditionOf(http.headers);
  const change = (current: VersionedInfo): { headers: Metadata; contentType?: string } => {
    if (condition && !condition(current)) throw new StoreError('precondition-failed', pathOf(name));
    // Each version that expires uncovers the one before it, which the same URL could then destroy in turn.
    const setsDeadline =
      headers[DELETE_AT] !== undefined && headers[DELETE_AT] !== current.headers[DELETE_AT];
    if (setsDeadline && current.versionId !== undefined && caller.requester.kind === 'grant')
      throw new SwiftError(403, 'A temporary URL cannot make a stored version expire.');
    return { headers, contentType };
  };
  // S3's tags are not this client's to replace. A POST with a condition must not change an object that replaces
  // the one that it checked, and a partial one loses to such a write.
  const info = await updateObject(caller, 'apus:UpdateObject', name, change, {
    keeps: [TAGS],
    partial: !!condition,
  });
  const link = symlinkOf(info);
  if (!link) return emptyReply(202);
  return textReply(307, 'The POST has changed the symlink itself. To change its target, POST to that.', {
    Location: locationOf(targetOfSymlink(link, name.account)),
    ...(link.etag !== undefined && { 'X-Symlink-Target-Etag': link.etag }),
  });
}

/** `?version-id`: makes that version the current one, by adding a copy of it. */
export async function putVersion(call: SwiftCall, name: ObjectName, versionId: string): Promise<HttpReply> {
  const { caller, http } = call;
  await caller.authorize('s3:PutObject', name);
  await expectEmptyBody(http, 'PUT version-id requests require a zero byte body');
  const condition = preconditionOf(http.headers);
  const passes = (latest: VersionedInfo | undefined): boolean =>
    condition?.(latest?.isMarker ? undefined : latest) ?? true;
  const info = await copyVersion(caller, name, versionId, passes);
  const large = staticSummary(info);
  return createdReply(info, large && `"${large.etag}"`);
}
