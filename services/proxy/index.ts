import { Authenticator, type UserSource } from '#auth';
import type { BusConnection } from '#bus';
import type { Catalog, CatalogAdmin } from '#catalog';
import type { ObjectStore } from '#objects';
import type { ActorContext } from '#protocol';
import type { Listen, Service } from '#runtime';
import { HttpServer } from './http/server.js';
import { DEFAULT_HTTP_LIMITS, type HttpLimits } from './http/types.js';
import { startNatsApi } from './nats/index.js';
import { S3_INFO, type S3Options, startS3 } from './s3/index.js';
import type { Backend } from './shared/backend.js';
import { swiftFrontEnd } from './swift/index.js';

export { DEFAULT_HTTP_LIMITS, type HttpLimits, type Listen };

export interface ProxyOptions {
  objects: ObjectStore;
  catalog: Catalog & Pick<CatalogAdmin, 'allContainers'>;
  users: UserSource;
  listen: Listen;
  limits?: Partial<HttpLimits>;
  s3?: S3Options;
  /** Where to serve the public NATS API. */
  nats?: BusConnection;
}

/** Resolves once it listens. Stopping lets the requests under way finish. */
export async function startProxy(
  context: ActorContext,
  { objects, catalog, users, listen, limits, s3: s3Options, nats }: ProxyOptions,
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
  const s3 = startS3(context, backend, catalog, s3Options);
  const server = new HttpServer(context, [s3, swiftFrontEnd(backend, { s3api: S3_INFO })], listen, {
    ...DEFAULT_HTTP_LIMITS,
    ...limits,
  });
  const port = await server.start().catch(async (error: unknown) => {
    await s3.stop();
    throw error;
  });
  const api = nats && startNatsApi(context, backend, nats, limits?.drainMs ?? DEFAULT_HTTP_LIMITS.drainMs);
  return { port, stop: () => Promise.all([server.stop(), api?.stop()]).then(() => s3.stop()) };
}
export { lowerAscii } from './http/fields.js';
export type { Backend } from './shared/backend.js';
export { describeContent, openContent, type ContentReader } from './shared/content.js';
export { checkName, MAX_ACCOUNT_NAME_BYTES, MAX_CONTAINER_NAME_BYTES } from './shared/limits.js';
export { guessContentType } from './shared/object-headers.js';
export { ACCOUNT_QUOTA_BYTES } from './shared/quotas.js';
export { toBytes } from './shared/text.js';
export { storeObject } from './shared/writes.js';
