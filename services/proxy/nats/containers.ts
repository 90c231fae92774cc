import type { ApiRequest, Listing } from '#api';
import type { ListEntry, ListQuery, Usage } from '#catalog';
import {
  createContainer,
  isClientText,
  listAccount,
  listContainer,
  LISTED_ETAG,
  readable,
  removeContainer,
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

/** As many entries as fit into one message. */
function pageOf<Row extends { name: string }, Entry>(
  { usage, entries: rows }: { usage: Usage; entries: ListEntry<Row>[] },
  { limit }: ListQuery,
  maxBytes: number,
  show: (row: Row) => Entry,
): Listing<Entry> {
  const entries: Listing<Entry>['entries'] = [];
  let [bytes, last] = [0, ''];
  for (const row of rows) {
    const entry = 'subdir' in row ? row : show(row);
    bytes += Buffer.byteLength(JSON.stringify(entry)) + 1;
    if (bytes > maxBytes && entries.length > 0) break;
    entries.push(entry);
    last = 'subdir' in row ? row.subdir : row.name;
  }
  const mayGoOn = entries.length > 0 && (entries.length < rows.length || rows.length === limit);
  return { objects: usage.objects, bytes: usage.bytes, entries, next: mayGoOn ? last : undefined };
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
}: ApiContext): Pick<ApiHandlers, 'list' | 'containers' | 'create-container' | 'delete-container'> {
  const { topology } = proxy;
  return {
    async list(call, request) {
      const [name, query] = [{ account: call.account, container: request.container }, queryOf(request)];
      await call.authorize('s3:ListBucket', name);
      const json = pageOf(await listContainer(call.caller, name, query), query, chunkBytes(), (row) => ({
        name: row.name,
        size: row.size,
        etag: unquoteEtag(row.extra[LISTED_ETAG] ?? row.etag),
        contentType: readable(row.contentType),
        modified: isoTime(row.modified),
      }));
      return { json };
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
