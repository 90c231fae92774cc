// Routes the console's requests. Everything but the pages' own files and signing in needs a token, a key or a ticket.
import { z } from 'zod';
import { isRestricted } from '#auth';
import { ClientResolver } from '#forwarding';
import { MAX_OBJECT_BYTES } from '#objects';
import { type ActorContext, isFault } from '#protocol';
import type { Listen } from '#runtime';
import {
  type Family,
  formatMetrics,
  gatherTotals,
  METRICS_CONTENT_TYPE,
  processFamilies,
  redactMetrics,
} from '#tracing';
import { logRequest } from './access-log.js';
import { ConsoleAuth, expectOperator, isCrossOrigin, isLoopback } from './auth.js';
import { loadAssets } from './assets.js';
import { BucketSizes } from './bucket-metrics.js';
import { plainWords } from './plain-words.js';
import { ConsoleRequest, ConsoleError } from './request.js';
import { healthFamilies } from './health-metrics.js';
import { HealthWatch } from './health-watch.js';
import type { ConsoleDeps, ConsoleOptions } from './dependencies.js';
import { bucketRoutes } from './routes/buckets.js';
import { deviceRoutes } from './routes/devices.js';
import { healthRoutes } from './routes/health.js';
import { machineRoutes } from './routes/machines.js';
import { download, objectRoutes } from './routes/objects.js';
import type { Routes } from './routes/routes.js';
import { traceRoutes } from './routes/traces.js';
import { userRoutes } from './routes/users.js';
import type { App } from './server.js';
import { traceRequest } from './trace.js';
import type { SessionView } from './views.js';

const MAX_SIGN_IN_BYTES = 4096;
const Credentials = z.object({ user: z.string(), key: z.string() });

function appOf(
  { random, log, clock, tracer }: ActorContext,
  listen: Listen,
  answer: (exchange: ConsoleRequest) => Promise<void>,
  answered?: (exchange: ConsoleRequest, ms: number) => void,
): App {
  const clients = new ClientResolver(listen.trustedProxies, log);
  return async (request, response) => {
    const exchange = new ConsoleRequest(
      request,
      response,
      `console-${random.hex(10)}`,
      clients.clientOf(request),
    );
    const began = clock.elapsed();
    const endTrace = traceRequest(tracer, exchange);
    let failure: unknown;
    try {
      await answer(exchange);
    } catch (error) {
      failure = error;
      if (response.headersSent) {
        response.destroy();
        return;
      }
      if (error instanceof ConsoleError)
        return exchange.json({ error: error.message, code: error.code }, error.status);
      if (isFault(error)) {
        // The user is not told which device or call failed, so the log must say it.
        if (error.status >= 500)
          log.warn({ txn: exchange.txn, fault: error.message }, 'a request to the console failed');
        return exchange.json({ error: plainWords(error) }, error.status);
      }
      log.error({ err: error, txn: exchange.txn }, 'the console could not answer');
      exchange.json({ error: plainWords(error) }, 500);
    } finally {
      endTrace(failure);
      answered?.(exchange, clock.elapsed() - began);
    }
  };
}

async function scrape(
  exchange: ConsoleRequest,
  access: ConsoleAuth,
  families: () => Promise<Family[]>,
): Promise<void> {
  const confinedTo = access.authorizeScraper(exchange);
  exchange.send(200, METRICS_CONTENT_TYPE, await formatMetrics(redactMetrics(confinedTo, await families())));
}

async function signIn(exchange: ConsoleRequest, access: ConsoleAuth): Promise<void> {
  const { data } = Credentials.safeParse(
    Object.fromEntries(new URLSearchParams(await exchange.text(MAX_SIGN_IN_BYTES))),
  );
  if (!data) throw new ConsoleError(400, 'Signing in takes a user and a key.');
  exchange.json({ token: access.signIn(exchange, data.user, data.key) });
}

export function metricsApp(context: ActorContext, { listen, users }: ConsoleOptions): App {
  const access = new ConsoleAuth(users, context);
  return appOf(context, listen, async (exchange) => {
    if (exchange.route !== 'GET /metrics') throw new ConsoleError(404, 'Only /metrics is served here.');
    await scrape(exchange, access, async () =>
      processFamilies(await gatherTotals(context, context.peer.address)),
    );
  });
}

export async function consoleApp(
  context: ActorContext,
  { listen, users, publicUrl }: ConsoleOptions,
  deps: ConsoleDeps,
): Promise<App> {
  const access = new ConsoleAuth(users, context);
  access.sessions.serve();
  const assets = await loadAssets();
  const health = new HealthWatch(context, deps.tuning);
  const sizes = new BucketSizes(context, deps.gateway, users);
  const ofObjects = objectRoutes(context, deps, access);
  const logged = new Set([
    ...Object.keys(ofObjects),
    'GET /download',
    'POST /api/session',
    'DELETE /api/session',
  ]);
  const ofBuckets = bucketRoutes(context, deps);
  const ofOperators = { ...userRoutes(context, deps.admin, users), ...deviceRoutes(context, deps, health) };
  // These pages ask again every few seconds, so only their changes are logged.
  for (const route of Object.keys({ ...ofBuckets, ...ofOperators }))
    if (!route.startsWith('GET ')) logged.add(route);
  const { demo } = deps;
  const publicName = publicUrl && new URL(publicUrl).hostname;
  const isOwnHost = (host = ''): boolean =>
    isLoopback(host) || host.toLowerCase().replace(/:\d+$/, '') === publicName;
  const forEveryViewer: Routes = {
    'GET /api/session': (_, { name, accounts, principal }): SessionView => {
      const restricted = isRestricted(principal);
      return {
        user: name,
        accounts,
        demo: !!demo && !restricted,
        ...(restricted && { restricted }),
        publicUrl,
        maxUploadBytes: MAX_OBJECT_BYTES,
      };
    },
    'DELETE /api/session': (exchange) => access.signOut(exchange).then(() => ({})),
    ...ofObjects,
    ...ofBuckets,
  };
  const routes: Routes = {
    ...forEveryViewer,
    ...ofOperators,
    ...healthRoutes(health),
    ...machineRoutes(context, deps),
    ...traceRoutes(context),
    ...(demo && {
      'GET /api/demo': () => demo.actions(),
      'POST /api/demo': (exchange: ConsoleRequest) => demo.run(exchange.required('action')),
    }),
  };
  const families = async (): Promise<Family[]> => {
    const [view, stored, totals] = await Promise.all([
      health.current(),
      sizes.families(),
      gatherTotals(context),
    ]);
    return [...healthFamilies(view), ...stored, ...processFamilies(totals)];
  };

  const answer = async (exchange: ConsoleRequest): Promise<void> => {
    const { request, route } = exchange;
    if (request.headersDistinct.host?.[1] !== undefined)
      throw new ConsoleError(400, 'A request has only one Host header.');
    // This stops DNS rebinding: anyone's domain can be made to point at 127.0.0.1.
    if (isLoopback(listen.host) && !isOwnHost(request.headers.host)) {
      throw new ConsoleError(
        421,
        'On loopback the console answers only to localhost, its addresses and the host of --public-url.',
      );
    }
    const asset = assets.get(route.replace(/^HEAD /, 'GET '));
    if (asset) return exchange.send(200, asset.type, asset.bytes);
    if (route === 'GET /')
      throw new ConsoleError(503, "The console's pages are not built. Run `npm run build`.");
    if (isCrossOrigin(exchange)) throw new ConsoleError(403, 'Requests from other origins are refused.');
    if (route === 'GET /metrics') return scrape(exchange, access, families);
    if (route === 'POST /api/session') return signIn(exchange, access);
    if (route === 'GET /download') return download(exchange, deps, access);
    if (!Object.hasOwn(routes, route)) throw new ConsoleError(404, 'The console has no such page.');
    const viewer = await access.viewer(exchange);
    if (!Object.hasOwn(forEveryViewer, route)) expectOperator(viewer.principal);
    exchange.json(await routes[route]!(exchange, viewer));
  };
  return appOf(context, listen, answer, (exchange, ms) => {
    if (logged.has(exchange.route)) logRequest(context.log, deps.gateway.meter, exchange, ms);
  });
}
