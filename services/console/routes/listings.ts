// Lists an account's containers and a container's folders and objects, a page at a time.
import type { ContainerName, ListEntry, ObjectRow } from '#catalog';
import { type Gateway, type GatewayCaller, listAccount, listContainer, listVersions } from '#gateway';
import { type ActorContext, versionTime } from '#protocol';
import { schemeOf } from '#ring';
import type { ConsoleRequest } from '../request.js';
import type { ListingView } from '../views.js';
import { accountOf, callerOf, containerOf, namePartOf } from './object-names.js';
import type { Routes } from './routes.js';

const PAGE = 100;
/** A page with deleted objects is made from so many versions, of which it shows only each key's latest. */
const VERSION_ROWS = 1000;

type Entry = ListingView['entries'][number];
type Query = { limit: number; marker: string; prefix: string };

const queryOf = (exchange: ConsoleRequest): Query => ({
  limit: PAGE + 1,
  marker: namePartOf(exchange, 'marker'),
  prefix: namePartOf(exchange, 'prefix'),
});

/** `entries` is longer than a page if more entries follow. */
function pageOf({ objects, bytes }: { objects: number; bytes: number }, entries: Entry[]): ListingView {
  return {
    objects,
    bytes,
    entries: entries.slice(0, PAGE),
    next: entries.length > PAGE ? entries[PAGE - 1]!.name : null,
  };
}

function folderOf(name: string): Entry {
  return { name, kind: 'folder', bytes: null, detail: '', objects: null, modified: null };
}

function entryOf(row: ListEntry<ObjectRow & { isMarker?: boolean }>): Entry {
  if ('subdir' in row) return folderOf(row.subdir);
  const { name, size: bytes, contentType: detail, isMarker } = row;
  const entry: Entry = {
    name,
    kind: 'object',
    bytes,
    detail,
    objects: null,
    modified: versionTime(row.modified),
  };
  return isMarker ? { ...entry, bytes: null, detail: '', deleted: true } : entry;
}

async function listWithDeleted(
  caller: GatewayCaller,
  name: ContainerName,
  { prefix, marker }: Query,
): Promise<ListingView> {
  const [{ usage }, { entries, next }] = await Promise.all([
    listContainer(caller, name, { limit: 0 }),
    listVersions(caller, name, { prefix, delimiter: '/', after: { key: marker }, limit: VERSION_ROWS }),
  ]);
  const page = pageOf(usage, entries.filter((row) => 'subdir' in row || row.isLatest).map(entryOf));
  return { ...page, next: page.next ?? next?.key ?? null };
}

export function listingRoutes({ topology }: ActorContext, gateway: Gateway): Routes {
  return {
    async 'GET /api/containers'(exchange, viewer): Promise<ListingView> {
      const caller = callerOf(gateway, exchange, viewer);
      const { usage, entries } = await listAccount(caller, accountOf(exchange, viewer), queryOf(exchange));
      const rows = entries.map((row): Entry => {
        if ('subdir' in row) return folderOf(row.subdir);
        const policy = topology.current.policies.find(({ index }) => index === row.policy);
        const detail = policy ? `${policy.name} (${schemeOf(policy)})` : '';
        const { name, bytes, objects } = row;
        return { name, kind: 'container', bytes, detail, objects, modified: versionTime(row.modified) };
      });
      return pageOf(usage, rows);
    },

    async 'GET /api/objects'(exchange, viewer): Promise<ListingView> {
      const [caller, name] = [callerOf(gateway, exchange, viewer), containerOf(exchange, viewer)];
      if (exchange.query.has('deleted')) return listWithDeleted(caller, name, queryOf(exchange));
      const { usage, entries } = await listContainer(caller, name, { ...queryOf(exchange), delimiter: '/' });
      return pageOf(usage, entries.map(entryOf));
    },
  };
}
