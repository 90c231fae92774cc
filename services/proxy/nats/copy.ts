// Copies an object inside the store, as the Swift API's COPY does: a large object's bytes become one plain object.
import type { ApiRequest, CopySource, ObjectDescription } from '#api';
import {
  type Content,
  DYNAMIC_MANIFEST,
  isClientHeader,
  openContent,
  pickHeaders,
  storeObject,
} from '#gateway';
import { MAX_OBJECT_BYTES } from '#objects';
import { type ObjectName, pathOf, StoreError, versionTime } from '#protocol';
import { listsEtag, listsEtagWeakly } from '../shared/conditions.js';
import type { NatsCall } from './call.js';
import { CopySession } from './copy-session.js';
import { authorizedName, conditionOf, describe, fieldValue, headersOf } from './objects.js';
import type { ApiContext, ApiHandlers } from './types.js';

/** As in HTTP, a condition on the ETag takes the place of the matching one on the time. */
function isWanted(wanted: CopySource, { etag, info }: Content): boolean {
  const { ifMatch, ifNoneMatch, ifModifiedSince, ifUnmodifiedSince } = wanted;
  const isNewer = (time: string): boolean => Math.trunc(versionTime(info.modified)) > Date.parse(time);
  const isSame =
    ifMatch === undefined ? !ifUnmodifiedSince || !isNewer(ifUnmodifiedSince) : listsEtag(ifMatch, etag);
  const isNew =
    ifNoneMatch === undefined
      ? !ifModifiedSince || isNewer(ifModifiedSince)
      : !listsEtagWeakly(ifNoneMatch, etag);
  return isSame && isNew;
}

async function copyObject(
  call: NatsCall,
  request: ApiRequest<'copy'>,
  { from, to }: { from: ObjectName; to: ObjectName },
  read: (source: Content) => AsyncIterable<Uint8Array>,
): Promise<ObjectDescription> {
  const given = headersOf(call, request);
  const source = await openContent(call.caller, from, { newest: true, versionId: request.source.versionId });
  try {
    if (!isWanted(request.source, source)) throw new StoreError('precondition-failed', pathOf(from));
    if (source.size > MAX_OBJECT_BYTES)
      throw new StoreError('too-large', `A copy has at most ${MAX_OBJECT_BYTES} bytes`);
    const isInherited = (name: string): boolean =>
      !request.freshMetadata && isClientHeader(name) && name !== DYNAMIC_MANIFEST;
    const upload = {
      body: read(source),
      size: source.size,
      etag: request.etag ?? (source.kind === 'plain' ? source.etag : undefined),
      contentType: request.contentType
        ? fieldValue('A content type', request.contentType)
        : source.info.contentType,
      headers: { ...pickHeaders(source.info.headers, isInherited), ...given },
      condition: conditionOf(request),
    };
    // The S3 API takes longer values than this one, and its objects can still be copied as they are.
    const info = await storeObject(call.caller, to, upload, { metadataChecked: !request.metadata });
    return describe({ info, kind: 'plain', size: info.size, etag: info.etag });
  } finally {
    source.close();
  }
}

export function copyHandler({ proxy, sessions }: ApiContext): ApiHandlers['copy'] {
  return async (call, request) => {
    const to = await authorizedName(call, 's3:PutObject', request);
    const { account = to.account, container, object, versionId } = request.source;
    const from = { account, container, object };
    await call.authorize('s3:GetObject', from, versionId);
    const copy = new CopySession(proxy.clock, call, (read) => copyObject(call, request, { from, to }, read));
    const session = sessions.add(call, copy);
    const progress = await copy.wait(request.waitSeconds);
    return { json: { ...progress, session: progress.object ? undefined : session } };
  };
}
