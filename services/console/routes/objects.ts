import type { ContainerName } from '#catalog';
import type { Location } from '#objects';
import { type ActorContext, isFault, type ObjectName, versionTime } from '#protocol';
import { schemeOf } from '#ring';
import type { ConsoleAuth, Viewer } from '../access.js';
import { type ConsoleRequest, Refused } from '../exchange.js';
import type { ConsoleParts } from '../parts.js';
import type { ListingView, ObjectView, PlacementView } from '../views.js';
import type { Routes } from './routes.js';

const PAGE = 100;

type Entry = ListingView['entries'][number];

function placementOf({ policy, devices, ...rest }: Location): PlacementView {
  return {
    ...rest,
    policy: policy.name,
    scheme: schemeOf(policy),
    dataFragments: policy.kind === 'erasure_coding' ? policy.k : null,
    devices: devices.map(({ device: { id, name, ip, region }, ...held }) => ({
      id,
      name,
      host: ip,
      region,
      ...held,
    })),
  };
}

/** `entries` has one more than a page, if there is more. */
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

export async function download(
  exchange: ConsoleRequest,
  { contents }: ConsoleParts,
  access: ConsoleAuth,
): Promise<void> {
  const name = access.redeemTicket(exchange.required('ticket'));
  const content = await contents.open(exchange.txn, name);
  try {
    await exchange.attachment(name.object.split('/').at(-1) || 'object', content.size, content.read());
  } finally {
    content.close();
  }
}

export function objectRoutes({ topology }: ActorContext, parts: ConsoleParts, access: ConsoleAuth): Routes {
  const { catalog, objects, contents } = parts;
  const accountOf = (exchange: ConsoleRequest, { confinedTo }: Viewer): string => {
    const account = exchange.required('account');
    contents.checkName({ account });
    if (confinedTo === undefined || confinedTo === account) return account;
    throw new Refused(403, 'Only a .reseller_admin may see other accounts.');
  };
  const containerOf = (exchange: ConsoleRequest, viewer: Viewer): ContainerName => {
    const name = { account: accountOf(exchange, viewer), container: exchange.required('container') };
    contents.checkName(name);
    return name;
  };
  const objectOf = (exchange: ConsoleRequest, viewer: Viewer): ObjectName => {
    const name = { ...containerOf(exchange, viewer), object: exchange.required('object') };
    contents.checkName(name);
    return name;
  };
  const queryOf = ({ query }: ConsoleRequest): { limit: number; marker: string; prefix: string } => ({
    limit: PAGE + 1,
    marker: query.get('marker') ?? '',
    prefix: query.get('prefix') ?? '',
  });

  return {
    async 'GET /api/containers'(exchange, viewer): Promise<ListingView> {
      const { usage, entries } = await catalog.listContainers(
        exchange.txn,
        accountOf(exchange, viewer),
        queryOf(exchange),
      );
      const rows = entries.map((row): Entry => {
        if ('subdir' in row) return folderOf(row.subdir);
        const policy = topology.current.policies.find(({ index }) => index === row.policy);
        const detail = policy ? `${policy.name} (${schemeOf(policy)})` : '';
        const { name, bytes, objects } = row;
        return { name, kind: 'container', bytes, detail, objects, modified: versionTime(row.modified) };
      });
      return pageOf(usage, rows);
    },

    'PUT /api/container': (exchange, viewer) =>
      catalog.putContainer(exchange.txn, containerOf(exchange, viewer), { metadata: {} }),

    async 'GET /api/objects'(exchange, viewer): Promise<ListingView> {
      const query = { ...queryOf(exchange), delimiter: '/' };
      const { usage, entries } = await catalog.listObjects(
        exchange.txn,
        containerOf(exchange, viewer),
        query,
      );
      const rows = entries.map((row): Entry => {
        if ('subdir' in row) return folderOf(row.subdir);
        const { name, size: bytes, contentType: detail } = row;
        return { name, kind: 'object', bytes, detail, objects: null, modified: versionTime(row.modified) };
      });
      return pageOf(usage, rows);
    },

    async 'GET /api/object'(exchange, viewer): Promise<ObjectView> {
      const name = objectOf(exchange, viewer);
      const placements = (await objects.locate(exchange.txn, name)).map(placementOf);
      // A page that follows the map asks for nothing else, and so puts no reads among the traces.
      if (exchange.query.has('map')) return { facts: null, problem: null, placements };
      try {
        const { info, kind, size, etag } = await contents.describe(exchange.txn, name);
        const facts = {
          size,
          etag,
          contentType: info.contentType,
          modified: versionTime(info.modified),
          large: kind !== 'plain',
        };
        return { facts, problem: null, placements };
      } catch (error) {
        if (!isFault(error)) throw error;
        return { facts: null, problem: error.message, placements };
      }
    },

    async 'PUT /api/object'(exchange, viewer): Promise<{ txn: string }> {
      const { txn, request } = exchange;
      const name = objectOf(exchange, viewer);
      const length = request.headers['content-length'];
      const size = length === undefined ? undefined : Number(length);
      // Nothing is ever lost through the console, not even by a slip of the hand.
      await contents
        .store(txn, name, { body: exchange.body(), size, condition: (current) => !current })
        .catch((error: unknown) => {
          if (!isFault(error, 'precondition-failed')) throw error;
          throw new Refused(409, 'An object has that name already, and the console never overwrites one.');
        });
      return { txn };
    },

    async 'POST /api/ticket'(exchange, viewer): Promise<{ ticket: string }> {
      const name = objectOf(exchange, viewer);
      await contents.describe(exchange.txn, name);
      return { ticket: access.issueTicket(name) };
    },
  };
}
