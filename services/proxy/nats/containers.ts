import type { ApiRequest, Listing, ObjectEntry, VersionListing } from '#api';
import type { ListEntry, ListQuery, ObjectRow, Usage } from '#catalog';
import {
  createContainer,
  isClientText,
  listAccount,
  listContainer,
  LISTED_ETAG,
  listVersions,
  markerOfVersion,
  readable,
  readVersioning,
  removeContainer,
  setVersioning,
  type VersionPage,
} from '#gateway';
import { StoreError } from '#protocol';
import { newContainerRefusal, type Topology } from '#ring';
import { unquoteEtag } from '../shared/conditions.js';
import { isoTime } from './objects.js';
import type { ApiContext, ApiHandlers } from './types.js';

const DEFAULT_PAGE = 1000;

function queryOf({ prefix, delimiter, marker, limit = DEFAULT_PAGE }: ApiRequest<'containers'>): ListQuery {
  if (![prefix, delimiter, marker].every((text) => isClientText(text ?? ''))) {
    throw new StoreError('bad-request', 'A prefix, delimiter or marker must be valid Unicode without NUL');
  }
  return { prefix, delimiter, marker, limit };
}

/** Shows as many of the first rows as fit into one message. */
function fitting<Row extends { name: string }, Entry>(
  rows: ListEntry<Row>[],
  maxBytes: number,
  show: (row: Row) => Entry,
): Listing<Entry>['entries'] {
  const entries: Listing<Entry>['entries'] = [];
  let bytes = 0;
  for (const row of rows) {
    const entry = 'subdir' in row ? row : show(row);
    bytes += Buffer.byteLength(JSON.stringify(entry)) + 1;
    if (bytes > maxBytes && entries.length > 0) break;
    entries.push(entry);
  }
  return entries;
}

function pageOf<Row extends { name: string }, Entry>(
  { usage, entries: rows }: { usage: Usage; entries: ListEntry<Row>[] },
  { limit }: ListQuery,
  maxBytes: number,
  show: (row: Row) => Entry,
): Listing<Entry> {
  const entries = fitting(rows, maxBytes, show);
  const last = rows[entries.length - 1];
  const mayGoOn = last && (entries.length < rows.length || rows.length === limit);
  const next = mayGoOn ? ('subdir' in last ? last.subdir : last.name) : undefined;
  return { objects: usage.objects, bytes: usage.bytes, entries, next };
}

function entryOf(row: ObjectRow): ObjectEntry {
  return {
    name: row.name,
    size: row.size,
    etag: unquoteEtag(row.extra[LISTED_ETAG] ?? row.etag),
    contentType: readable(row.contentType),
    modified: isoTime(row.modified),
  };
}

export function versionPageOf({ entries: rows, next }: VersionPage, maxBytes: number): VersionListing {
  const entries = fitting(rows, maxBytes, (row) => ({
    ...entryOf(row),
    versionId: row.versionId,
    isLatest: row.isLatest,
    deleteMarker: row.isMarker,
  }));
  const last = entries.length < rows.length ? rows[entries.length - 1] : undefined;
  let after = next;
  if (last) after = 'subdir' in last ? { key: last.subdir } : markerOfVersion(last);
  return { entries, next: after && { marker: after.key, versionMarker: after.versionId } };
}

function policyIndex(topology: Topology, name: string): number {
  const policy = topology.policyNamed(name);
  const refusal = policy ? newContainerRefusal(policy) : `There is no storage policy ${JSON.stringify(name)}`;
  if (!policy || refusal) throw new StoreError('bad-request', String(refusal));
  return policy.index;
}

export function containerHandlers({
  proxy,
  chunkBytes,
}: ApiContext): Pick<
  ApiHandlers,
  | 'list'
  | 'list-versions'
  | 'versioning'
  | 'set-versioning'
  | 'containers'
  | 'create-container'
  | 'delete-container'
> {
  const { topology } = proxy;
  return {
    async list(call, request) {
      const [name, query] = [{ account: call.account, container: request.container }, queryOf(request)];
      await call.authorize('s3:ListBucket', name);
      return { json: pageOf(await listContainer(call.caller, name, query), query, chunkBytes(), entryOf) };
    },

    async 'list-versions'(call, { container, versionMarker: versionId, ...request }) {
      const name = { account: call.account, container };
      const { marker: key, ...query } = queryOf(request);
      await call.authorize('s3:ListBucketVersions', name);
      if (versionId !== undefined && !key)
        throw new StoreError('bad-request', 'A versionMarker needs a marker');
      const page = await listVersions(call.caller, name, {
        ...query,
        after: key ? { key, versionId } : undefined,
      });
      return { json: versionPageOf(page, chunkBytes()) };
    },

    async versioning(call, { container }) {
      const name = { account: call.account, container };
      await call.authorize('s3:GetBucketVersioning', name);
      return { json: { status: await readVersioning(call.caller, name) } };
    },

    async 'set-versioning'(call, { container, status }) {
      const name = { account: call.account, container };
      await call.authorize('s3:PutBucketVersioning', name);
      await setVersioning(call.caller, name, status);
      return { json: {} };
    },

    async containers(call, request) {
      const query = queryOf(request);
      const { account, caller } = call;
      await call.authorize('s3:ListAllMyBuckets', { account });
      const json = pageOf(
        await listAccount(caller, account, query),
        query,
        chunkBytes(),
        ({ name, objects, bytes, policy }) => ({
          name,
          objects,
          bytes,
          policy: topology.current.policy(policy)?.name ?? String(policy),
        }),
      );
      return { json };
    },

    async 'create-container'(call, { container, policy: wanted }) {
      const name = { account: call.account, container };
      await call.authorize('s3:CreateBucket', name);
      const policy = wanted === undefined ? undefined : policyIndex(topology.current, wanted);
      return { json: await createContainer(call.caller, name, { policy, metadata: {} }) };
    },

    async 'delete-container'(call, { container }) {
      const name = { account: call.account, container };
      await call.authorize('s3:DeleteBucket', name);
      await removeContainer(call.caller, name);
      return { json: {} };
    },
  };
}
