import type { ApiRequest, ObjectDescription } from '#api';
import { isResellerAdmin } from '#auth';
import { DELETE_AT, type Upload } from '#objects';
import { type Metadata, type ObjectName, pathOf, StoreError, type Version, versionTime } from '#protocol';
import { isFieldName, isFieldValue, lowerAscii } from '../http/fields.js';
import { unquoteEtag } from '../shared/conditions.js';
import { describeContent, type Description, openContent, type ContentReader } from '../shared/content.js';
import { staticSummary } from '../shared/manifest.js';
import { guessContentType, OBJECT_META } from '../shared/object-headers.js';
import { readable, toBytes } from '../shared/text.js';
import { removeObject, storeObject } from '../shared/writes.js';
import { DownloadSession } from './download-session.js';
import type { Visit } from './exchange.js';
import type { ApiHandlers, ApiWorld } from './handlers.js';
import { UploadSession } from './upload-session.js';

export const isoTime = (version: Version): string => new Date(versionTime(version)).toISOString();

function describe({ info, kind, size, etag }: Description): ObjectDescription {
  const metadata = Object.entries(info.headers)
    .filter(([name]) => name.startsWith(OBJECT_META))
    .map(([name, value]) => [readable(name.slice(OBJECT_META.length)), readable(value)] as const);
  const deleteAt = info.headers[DELETE_AT];
  return {
    name: info.name.object,
    size,
    etag,
    contentType: readable(info.contentType),
    modified: isoTime(info.modified),
    large: kind !== 'plain',
    metadata: Object.fromEntries(metadata),
    deleteAt: deleteAt === undefined ? undefined : Number(deleteAt),
  };
}

/** What is stored here is sent as HTTP headers later, so it must be fit for that. */
function fieldValue(what: string, text: string): string {
  if (!isFieldValue(toBytes(text)))
    throw new StoreError('bad-request', `${what} cannot hold control characters`);
  return toBytes(text);
}

function headersOf({ backend }: Visit, { metadata = {}, deleteAt }: ApiRequest<'put'>): Metadata {
  const headers: Metadata = {};
  for (const [key, value] of Object.entries(metadata)) {
    const name = lowerAscii(toBytes(OBJECT_META + key));
    if (!isFieldName(name))
      throw new StoreError('bad-request', `${JSON.stringify(key)} cannot name metadata`);
    headers[name] = fieldValue('Metadata', value);
  }
  if (deleteAt === undefined) return headers;
  if (deleteAt * 1000 <= backend.clock.now())
    throw new StoreError('bad-request', 'deleteAt lies in the past');
  return { ...headers, [DELETE_AT]: String(deleteAt) };
}

function conditionOf({ ifMatch, ifNoneMatch }: ApiRequest<'put'>): Upload['condition'] {
  if (ifMatch === undefined && ifNoneMatch === undefined) return undefined;
  return (current) => {
    if (!current) return ifMatch === undefined;
    return (
      ifNoneMatch === undefined && unquoteEtag(ifMatch ?? '') === (staticSummary(current) ?? current).etag
    );
  };
}

async function permitted(
  visit: Visit,
  action: 'read' | 'write',
  { container, object }: ApiRequest<'head'>,
): Promise<ObjectName> {
  const name = { account: visit.account, container, object };
  await visit.permit(action, name);
  return name;
}

async function store(
  visit: Visit,
  request: ApiRequest<'put'>,
  source: Pick<Upload, 'body' | 'size' | 'finish'>,
): Promise<ObjectDescription> {
  const name = await permitted(visit, 'write', request);
  const upload = {
    ...source,
    etag: request.etag,
    contentType: fieldValue('A content type', request.contentType || guessContentType(name.object)),
    headers: headersOf(visit, request),
    condition: conditionOf(request),
  };
  const info = await storeObject(visit.backend, visit.txn, name, upload, {
    exemptFromAccountQuota: isResellerAdmin(visit.principal),
  });
  return describe({ info, kind: 'plain', size: info.size, etag: info.etag });
}

function readerOf(visit: Visit): ContentReader {
  return { backend: visit.backend, txn: visit.txn, permit: (name) => visit.permit('read', name) };
}

export function objectHandlers({
  sessions,
  chunkBytes,
}: ApiWorld): Pick<ApiHandlers, 'put' | 'upload' | 'get' | 'head' | 'delete'> {
  return {
    put: async (visit, request, bytes) => ({
      json: await store(visit, request, { body: [bytes], size: bytes.length }),
    }),

    async upload(visit, request) {
      const upload = new UploadSession(
        (source) => store(visit, request, { ...source, size: request.size }),
        chunkBytes(),
      );
      await upload.opened;
      return { json: { session: sessions.add(visit, upload), chunkBytes: chunkBytes() } };
    },

    async get(visit, request) {
      const name = await permitted(visit, 'read', request);
      const content = await openContent(readerOf(visit), name);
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
      const session = download.isOver ? undefined : sessions.add(visit, download);
      return { json: { object: describe(content), start, end, session }, bytes };
    },

    async head(visit, request) {
      return {
        json: describe(await describeContent(readerOf(visit), await permitted(visit, 'read', request))),
      };
    },

    async delete(visit, request) {
      await removeObject(visit.backend, visit.txn, await permitted(visit, 'write', request));
      return { json: {} };
    },
  };
}
