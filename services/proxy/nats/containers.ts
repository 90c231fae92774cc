import type { ApiRequest, Listing } from '#api';
import type { ListEntry, ListQuery, Usage } from '#catalog';
import { StoreError } from '#protocol';
import { newContainerRefusal, type Topology } from '#ring';
import { unquoteEtag } from '../shared/conditions.js';
import { isClientText } from '../shared/limits.js';
import { LISTED_ETAG } from '../shared/manifest.js';
import { readable } from '../shared/text.js';
import type { ApiHandlers, ApiWorld } from './handlers.js';
import { isoTime } from './objects.js';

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
  backend,
  chunkBytes,
}: ApiWorld): Pick<ApiHandlers, 'list' | 'containers' | 'create-container' | 'delete-container'> {
  const { catalog, topology } = backend;
  return {
    async list(visit, request) {
      const [name, query] = [{ account: visit.account, container: request.container }, queryOf(request)];
      await visit.permit('read', name);
      const json = pageOf(await catalog.listObjects(visit.txn, name, query), query, chunkBytes(), (row) => ({
        name: row.name,
        size: row.size,
        etag: unquoteEtag(row.extra[LISTED_ETAG] ?? row.etag),
        contentType: readable(row.contentType),
        modified: isoTime(row.modified),
      }));
      return { json };
    },

    async containers(visit, request) {
      const [{ account, txn }, query] = [visit, queryOf(request)];
      await visit.permit('read', { account });
      const json = pageOf(
        await catalog.listContainers(txn, account, query),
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

    async 'create-container'(visit, { container, policy: wanted }) {
      const name = { account: visit.account, container };
      await visit.permit('write', name);
      const policy = wanted === undefined ? undefined : policyIndex(topology.current, wanted);
      return { json: await catalog.putContainer(visit.txn, name, { policy, metadata: {} }) };
    },

    async 'delete-container'(visit, { container }) {
      const name = { account: visit.account, container };
      await visit.permit('write', name);
      await catalog.deleteContainer(visit.txn, name);
      return { json: {} };
    },
  };
}
