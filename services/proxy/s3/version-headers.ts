// The headers that tell a client which version of an object a reply is about.
import { NULL_VERSION, type VersionChoice, VersionError, type VersionedInfo } from '#gateway';
import type { StoreError } from '#protocol';
import type { ReplyHeaders } from '../http/types.js';
import { httpDate } from '../shared/conditions.js';
import type { S3Call } from './call.js';
import { expirationHeaders } from './expiration.js';
import { shownSeconds } from './times.js';

/** A bucket that never had versioning gives no id, and so has none of these headers. */
export function versionHeaders({
  versionId,
  isMarker,
}: VersionChoice & { isMarker?: boolean }): ReplyHeaders {
  if (versionId === undefined) return {};
  return { 'x-amz-version-id': versionId, ...(isMarker && { 'x-amz-delete-marker': 'true' }) };
}

/** For the reply to a PUT, a copy or a Complete. As in S3, it names no version while versioning is suspended. */
export function newObjectHeaders(call: S3Call, info: VersionedInfo): ReplyHeaders {
  return { ...(info.versionId !== NULL_VERSION && versionHeaders(info)), ...expirationHeaders(call, info) };
}

/** For the refusal of a request that has met a delete marker. The reply to a HEAD has no other way to say so. */
export function markerHeaders(call: Pick<S3Call, 'proxy'>, fault: StoreError): ReplyHeaders {
  if (!(fault instanceof VersionError) || !fault.marker) return {};
  const { versionId, time } = fault.marker;
  const headers = versionHeaders({ versionId, isMarker: true });
  if (fault.reason !== 'is-marker') return headers;
  return { ...headers, Allow: 'DELETE', 'Last-Modified': httpDate(shownSeconds(call, time)) };
}
