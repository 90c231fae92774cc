import { Authenticator, type UserSource } from '#auth';
import type { Catalog } from '#listings';
import type { ObjectStore } from '#objects';
import type { ActorContext } from '#protocol';
import type { Service } from '#runtime';
import { HttpServer } from './http/server.js';
import { DEFAULT_HTTP_LIMITS, type HttpLimits, type Listen } from './http/types.js';
import type { Backend } from './shared/backend.js';
import { swiftFrontEnd } from './swift/index.js';

export { DEFAULT_HTTP_LIMITS, type HttpLimits, type Listen };

export interface ProxyOptions {
  objects: ObjectStore;
  catalog: Catalog;
  users: UserSource;
  listen: Listen;
  limits?: Partial<HttpLimits>;
}

/** Resolves once it listens. Stopping lets the requests under way finish. */
export async function startProxy(
  context: ActorContext,
  { objects, catalog, users, listen, limits }: ProxyOptions,
): Promise<Service & { port: number }> {
  const { topology, clock, random, log } = context;
  const auth = new Authenticator(users, clock);
  const backend: Backend = {
    objects,
    catalog,
    auth,
    topology,
    clock,
    random,
    log,
    onDiscard: new Set(),
    onRead: new Set(),
  };
  const server = new HttpServer(backend, [swiftFrontEnd(backend)], listen, {
    ...DEFAULT_HTTP_LIMITS,
    ...limits,
  });
  const port = await server.start();
  return { port, stop: () => server.stop() };
}
