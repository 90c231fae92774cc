// Describes an object and serves its download, and gathers all the routes of the pages of objects.
import { isRestricted } from '#auth';
import { encryptionOf } from '#encryption';
import {
  checkSegments,
  describeContent,
  type GatewayCaller,
  locateObject,
  openContent,
  ownsSegments,
} from '#gateway';
import type { Location } from '#objects';
import { type ActorContext, isFault, type ObjectName, pathOf, versionTime } from '#protocol';
import { schemeOf } from '#ring';
import { type ConsoleAuth, expectOperator } from '../auth.js';
import type { ConsoleDeps } from '../dependencies.js';
import type { SegmentsView } from '../object-views.js';
import { plainWords } from '../plain-words.js';
import type { ConsoleRequest } from '../request.js';
import type { ObjectView, PlacementView } from '../views.js';
import { listingRoutes } from './listings.js';
import { objectChangeRoutes } from './object-changes.js';
import { callerIn, callerOf, objectOf } from './object-names.js';
import type { Routes } from './routes.js';
import { shareRoutes } from './share.js';
import { versionRoutes } from './versions.js';

const MAX_NAMED_SEGMENTS = 20;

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

async function describe(caller: GatewayCaller, name: ObjectName): Promise<Omit<ObjectView, 'placements'>> {
  let target: string | undefined;
  try {
    const onFollow = (to: ObjectName): void => void (target ??= pathOf(to));
    const { info, kind, size, etag } = await describeContent(caller, name, { onFollow });
    const encryption = encryptionOf(info);
    const facts = {
      size,
      etag,
      contentType: info.contentType,
      modified: versionTime(info.modified),
      large: kind !== 'plain',
      ownsSegments: ownsSegments(info),
      target,
      rootKey: encryption?.kind === 'root' ? encryption.keyName : undefined,
    };
    return { facts, problem: null };
  } catch (error) {
    if (!isFault(error)) throw error;
    if (target !== undefined && error.status === 404)
      return {
        facts: null,
        problem: `It is a symlink to ${target}, which does not exist.`,
        trouble: 'broken',
      };
    const trouble = error.status === 404 ? 'missing' : error.status < 404 ? 'refused' : 'broken';
    return { facts: null, problem: plainWords(error), trouble };
  }
}

export async function download(
  exchange: ConsoleRequest,
  { gateway }: ConsoleDeps,
  access: ConsoleAuth,
): Promise<void> {
  const { name, versionId, principal } = access.redeemTicket(exchange, exchange.required('ticket'));
  const caller = callerIn(gateway, exchange, name.account, principal);
  const content = await openContent(caller, name, { versionId });
  try {
    await exchange.attachment(name.object.split('/').at(-1) || 'object', content.size, content.read());
  } finally {
    content.close();
  }
}

export function objectRoutes(context: ActorContext, { gateway }: ConsoleDeps, access: ConsoleAuth): Routes {
  return {
    ...listingRoutes(context, gateway),
    ...objectChangeRoutes(gateway),
    ...versionRoutes(context, gateway),
    ...shareRoutes(context, gateway, access),

    async 'GET /api/object'(exchange, viewer): Promise<ObjectView> {
      const [caller, name] = [callerOf(gateway, exchange, viewer), objectOf(exchange, viewer)];
      // The fragment map names hosts and devices, which are the operators' business.
      const placements = isRestricted(viewer.principal)
        ? []
        : (await locateObject(caller, name)).map(placementOf);
      // A page that only refreshes the fragment map does not read the object, so that it adds no reads to the traces.
      if (exchange.query.has('map')) return { facts: null, problem: null, placements };
      const described = await describe(caller, name);
      if (described.problem)
        exchange.access.fail(described.trouble === 'missing' ? 404 : 409, described.problem);
      return { ...described, placements };
    },

    async 'GET /api/segments'(exchange, viewer): Promise<SegmentsView> {
      expectOperator(viewer.principal);
      exchange.allowSilence();
      const { broken, ...rest } = await checkSegments(
        callerOf(gateway, exchange, viewer),
        objectOf(exchange, viewer),
      );
      if (broken.length > 0) exchange.access.fail(409, `Segments that are broken: ${broken.length}`);
      return { ...rest, broken: broken.slice(0, MAX_NAMED_SEGMENTS), brokenCount: broken.length };
    },

    async 'POST /api/ticket'(exchange, viewer): Promise<{ ticket: string }> {
      const name = objectOf(exchange, viewer);
      const versionId = exchange.query.get('version') ?? undefined;
      await describeContent(callerOf(gateway, exchange, viewer), name, { versionId });
      return { ticket: access.issueTicket(name, viewer, versionId) };
    },
  };
}
