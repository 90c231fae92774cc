import type { ApiRequest, ObjectDescription } from '#api';
import type { Action } from '#auth';
import {
  describeContent,
  type Description,
  guessContentType,
  lowerAscii,
  OBJECT_META,
  openContent,
  removeObject,
  staticSummary,
  storeObject,
  toBytes,
  userAttributesOf,
} from '#gateway';
import { DELETE_AT, type Upload } from '#objects';
import { type Metadata, type ObjectName, pathOf, StoreError, type Version, versionTime } from '#protocol';
import { isFieldName, isFieldValue } from '../http/fields.js';
import { unquoteEtag } from '../shared/conditions.js';
import type { NatsCall } from './call.js';
import { DownloadSession } from './download-session.js';
import type { ApiContext, ApiHandlers } from './types.js';
import { UploadSession } from './upload-session.js';

export const isoTime = (version: Version): string => new Date(versionTime(version)).toISOString();

export function describe({ info, kind, size, etag }: Description): ObjectDescription {
  const deleteAt = info.headers[DELETE_AT];
  return {
    name: (info.viaLink ?? info).name.object,
    size,
    etag,
    modified: isoTime(info.modified),
    large: kind !== 'plain',
    ...userAttributesOf(info),
    deleteAt: deleteAt === undefined ? undefined : Number(deleteAt),
    versionId: info.versionId,
  };
}

/** What is stored here is sent as HTTP headers later, so it must be fit for that. */
export function fieldValue(what: string, text: string): string {
  if (!isFieldValue(toBytes(text)))
    throw new StoreError('bad-request', `${what} cannot hold control characters`);
  return toBytes(text);
}

export function headersOf({ proxy }: NatsCall, { metadata = {}, deleteAt }: ApiRequest<'put'>): Metadata {
  const headers: Metadata = {};
  for (const [key, value] of Object.entries(metadata)) {
    const name = lowerAscii(toBytes(OBJECT_META + key));
    if (!isFieldName(name))
      throw new StoreError('bad-request', `${JSON.stringify(key)} cannot name metadata`);
    headers[name] = fieldValue('Metadata', value);
  }
  if (deleteAt === undefined) return headers;
  if (deleteAt * 1000 <= proxy.clock.now()) throw new StoreError('bad-request', 'deleteAt lies in the past');
  return { ...headers, [DELETE_AT]: String(deleteAt) };
}

export function conditionOf({ ifMatch, ifNoneMatch }: ApiRequest<'put'>): Upload['condition'] {
  if (ifMatch === undefined && ifNoneMatch === undefined) return undefined;
  return (current) => {
    if (!current) return ifMatch === undefined;
    return (
      ifNoneMatch === undefined && unquoteEtag(ifMatch ?? '') === (staticSummary(current) ?? current).etag
    );
  };
}

export async function authorizedName(
  call: NatsCall,
  action: Action,
  { container, object, versionId }: ApiRequest<'head'>,
): Promise<ObjectName> {
  const name = { account: call.account, container, object };
  await call.authorize(action, name, versionId);
  return name;
}

async function store(
  call: NatsCall,
  request: ApiRequest<'put'>,
  source: Pick<Upload, 'body' | 'isBodyAtHand' | 'size' | 'finish'>,
): Promise<ObjectDescription> {
  const name = await authorizedName(call, 's3:PutObject', request);
  const upload = {
    ...source,
    etag: request.etag,
    contentType: fieldValue('A content type', request.contentType || guessContentType(name.object)),
    headers: headersOf(call, request),
    condition: conditionOf(request),
  };
  const info = await storeObject(call.caller, name, upload);
  return describe({ info, kind: 'plain', size: info.size, etag: info.etag });
}

export function objectHandlers({
  sessions,
  chunkBytes,
}: ApiContext): Pick<ApiHandlers, 'put' | 'upload' | 'get' | 'head' | 'delete'> {
  return {
    put: async (call, request, bytes) => ({
      json: await store(call, request, { body: [bytes], isBodyAtHand: true, size: bytes.length }),
    }),

    async upload(call, request) {
      const upload = new UploadSession(
        (source) => store(call, request, { ...source, size: request.size }),
        chunkBytes(),
      );
      await upload.opened;
      return { json: { session: sessions.add(call, upload), chunkBytes: chunkBytes() } };
    },

    async get(call, request) {
      const name = await authorizedName(call, 's3:GetObject', request);
      const content = await openContent(call.caller, name, { versionId: request.versionId });
      const { size, etag } = content;
      const { start: from = 0, end: to = size, ifMatch = etag } = request;
      const [start, end] = [from < 0 ? Math.max(0, size + from) : from, Math.min(to, size)];
      if (unquoteEtag(ifMatch) !== etag || start > end) {
        content.close();
        if (unquoteEtag(ifMatch) !== etag) throw new StoreError('precondition-failed', pathOf(name));
        throw new StoreError('bad-request', `The range starts at ${start}, past its end at ${end}`);
      }
      const download = new DownloadSession(content, start, end, chunkBytes());
      const bytes = await download.next();
      const session = download.isOver ? undefined : sessions.add(call, download);
      return { json: { object: describe(content), start, end, session }, bytes };
    },

    async head(call, request) {
      const name = await authorizedName(call, 's3:GetObject', request);
      return { json: describe(await describeContent(call.caller, name, { versionId: request.versionId })) };
    },

    async delete(call, request) {
      const name = await authorizedName(call, 's3:DeleteObject', request);
      const { versionId, isMarker, existed } = await removeObject(call.caller, name, undefined, {
        versionId: request.versionId,
      });
      if (!existed) throw new StoreError('not-found', pathOf(name));
      return { json: versionId === undefined ? {} : { versionId, deleteMarker: isMarker } };
    },
  };
}
