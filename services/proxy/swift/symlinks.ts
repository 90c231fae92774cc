// Symlinks in Swift's requests and replies. The gateway stores and follows them.
import { storeSymlink, type Symlink, type VersionedInfo } from '#gateway';
import type { ObjectName } from '#protocol';
import type { Headers, HttpReply } from '../http/types.js';
import { unquoteEtag } from '../shared/conditions.js';
import { decodePath, expectEmptyBody, splitPath, type SwiftCall } from './call.js';
import { createdReply, describeUpload, expectedEtag, NEEDS_EMPTY_BODY } from './object-write.js';
import { SwiftError } from './replies.js';

function requestedLink(headers: Headers): Symlink {
  const [container, object] = splitPath(decodePath(headers['x-symlink-target'] ?? ''));
  if (!container || !object)
    throw new SwiftError(412, 'X-Symlink-Target header must be of the form <container name>/<object name>');
  const given = headers['x-symlink-target-account'];
  const account = given === undefined ? undefined : decodePath(given);
  if (account === '') throw new SwiftError(412, 'Account name cannot be empty');
  if (account?.includes('/')) throw new SwiftError(412, 'Account name cannot contain slashes');
  const etag = unquoteEtag(headers['x-symlink-target-etag'] ?? '') || undefined;
  if (etag && /[;"\\]/.test(etag)) throw new SwiftError(400, 'Bad X-Symlink-Target-Etag format');
  return { account, container, object, etag };
}

/** Stores the link that these headers describe. */
export function storeLink(call: SwiftCall, name: ObjectName, headers: Headers): Promise<VersionedInfo> {
  const link = requestedLink(headers);
  const described = describeUpload(call, name, { ...headers, 'x-symlink-target': undefined });
  return storeSymlink(call.caller, name, link, {
    ...described,
    contentType: headers['content-type'] ? described.contentType : undefined,
    etag: expectedEtag(headers),
  });
}

export async function putSymlink(call: SwiftCall, name: ObjectName): Promise<HttpReply> {
  await call.caller.authorize('s3:PutObject', name);
  await expectEmptyBody(call.http, NEEDS_EMPTY_BODY);
  return createdReply(await storeLink(call, name, call.http.headers));
}
