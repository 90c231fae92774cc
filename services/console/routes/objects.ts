import { isRestricted, isStorageAccount, type Principal } from '#auth';
import type { ContainerName } from '#catalog';
import { encryptionOf } from '#encryption';
import {
  checkName,
  createContainer,
  describeContent,
  type Gateway,
  type GatewayCaller,
  guessContentType,
  listAccount,
  listContainer,
  locateObject,
  openContent,
  storeObject,
} from '#gateway';
import type { Location, Upload } from '#objects';
import { type ActorContext, isFault, type ObjectName, versionTime } from '#protocol';
import { schemeOf } from '#ring';
import type { ConsoleAuth, Viewer } from '../auth.js';
import type { ConsoleDeps } from '../dependencies.js';
import { ConsoleError, type ConsoleRequest } from '../request.js';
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

/** `entries` is one longer than a page if more entries follow. */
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

/**
 * No user has rights in an account outside `AUTH_`, such as an adopted cluster can hold. The console is the only way to
 * its objects, and lets only a reseller admin name it. A ticket of the first release names no user.
 */
function callerIn(
  gateway: Gateway,
  exchange: ConsoleRequest,
  account: string,
  principal: Principal | undefined,
): GatewayCaller {
  const { client, request, txn, access } = exchange;
  const facts = { ...client, referrer: request.headers.referer, userAgent: request.headers['user-agent'] };
  if (principal && isStorageAccount(account))
    return access.follow(gateway.caller({ kind: 'client', principal, facts }, txn));
  return access.follow(gateway.caller({ kind: 'grant', account, facts }, txn));
}

export async function download(
  exchange: ConsoleRequest,
  { gateway }: ConsoleDeps,
  access: ConsoleAuth,
): Promise<void> {
  const { name, principal } = access.redeemTicket(exchange, exchange.required('ticket'));
  const caller = callerIn(gateway, exchange, name.account, principal);
  const content = await openContent(caller, name);
  try {
    await exchange.attachment(name.object.split('/').at(-1) || 'object', content.size, content.read());
  } finally {
    content.close();
  }
}

export function objectRoutes(
  { topology }: ActorContext,
  { gateway }: ConsoleDeps,
  access: ConsoleAuth,
): Routes {
  const accountOf = (exchange: ConsoleRequest, { confinedTo }: Viewer): string => {
    const account = exchange.required('account');
    checkName({ account });
    if (confinedTo === undefined || confinedTo === account) return account;
    throw new ConsoleError(403, 'Only a .reseller_admin may see other accounts.');
  };
  const callerOf = (exchange: ConsoleRequest, viewer: Viewer): GatewayCaller =>
    callerIn(gateway, exchange, accountOf(exchange, viewer), viewer.principal);
  const containerOf = (exchange: ConsoleRequest, viewer: Viewer): ContainerName => {
    const name = { account: accountOf(exchange, viewer), container: exchange.required('container') };
    checkName(name);
    return name;
  };
  const objectOf = (exchange: ConsoleRequest, viewer: Viewer): ObjectName => {
    const name = { ...containerOf(exchange, viewer), object: exchange.required('object') };
    checkName(name);
    return name;
  };
  const queryOf = ({ query }: ConsoleRequest): { limit: number; marker: string; prefix: string } => ({
    limit: PAGE + 1,
    marker: query.get('marker') ?? '',
    prefix: query.get('prefix') ?? '',
  });

  return {
    async 'GET /api/containers'(exchange, viewer): Promise<ListingView> {
      const { usage, entries } = await listAccount(
        callerOf(exchange, viewer),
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
      createContainer(callerOf(exchange, viewer), containerOf(exchange, viewer), { metadata: {} }),

    async 'GET /api/objects'(exchange, viewer): Promise<ListingView> {
      const query = { ...queryOf(exchange), delimiter: '/' };
      const { usage, entries } = await listContainer(
        callerOf(exchange, viewer),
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
      // The fragment map names hosts and devices, which are the operators' business.
      const placements = isRestricted(viewer.principal)
        ? []
        : (await locateObject(callerOf(exchange, viewer), name)).map(placementOf);
      // A page that only refreshes the fragment map does not read the object, so that it adds no reads to the traces.
      if (exchange.query.has('map')) return { facts: null, problem: null, placements };
      try {
        const { info, kind, size, etag } = await describeContent(callerOf(exchange, viewer), name);
        const encryption = encryptionOf(info);
        const facts = {
          size,
          etag,
          contentType: info.contentType,
          modified: versionTime(info.modified),
          large: kind !== 'plain',
          rootKey: encryption?.kind === 'root' ? encryption.keyName : undefined,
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
      const upload: Upload = {
        body: exchange.body(),
        size,
        contentType: guessContentType(name.object),
        // The console never overwrites an object, so that nothing is lost by a slip of the hand.
        condition: (current) => !current,
      };
      await storeObject(callerOf(exchange, viewer), name, upload, { noQuotaExemption: true }).catch(
        (error: unknown) => {
          if (!isFault(error, 'precondition-failed')) throw error;
          throw new ConsoleError(
            409,
            'An object has that name already, and the console never overwrites one.',
          );
        },
      );
      return { txn };
    },

    async 'POST /api/ticket'(exchange, viewer): Promise<{ ticket: string }> {
      const name = objectOf(exchange, viewer);
      await describeContent(callerOf(exchange, viewer), name);
      return { ticket: access.issueTicket(name, viewer) };
    },
  };
}
