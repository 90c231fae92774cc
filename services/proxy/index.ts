// The Swift, S3 and NATS front ends. They parse requests and word replies, and leave all else to the gateway.
import { Authenticator, type UserSource } from '#auth';
import type { BusConnection } from '#bus';
import type { Gateway } from '#gateway';
import type { ActorContext } from '#protocol';
import type { Listen, Service } from '#runtime';
import { hostCheck } from './http/host-check.js';
import { HttpServer } from './http/server.js';
import { DEFAULT_HTTP_LIMITS, type HttpLimits } from './http/types.js';
import { startNatsApi } from './nats/index.js';
import { ReadinessProbe } from './readiness.js';
import { S3_INFO, s3FrontEnd, type S3Options } from './s3/index.js';
import type { ProxyContext } from './shared/context.js';
import { ownUrl } from './shared/own-url.js';
import { swiftFrontEnd } from './swift/index.js';

export { DEFAULT_HTTP_LIMITS, type HttpLimits, type Listen };

export interface ProxyOptions {
  gateway: Gateway;
  users: UserSource;
  listen: Listen;
  /** Where clients reach the store, as `SCHEME://HOST[:PORT]`. */
  publicUrl?: string;
  limits?: Partial<HttpLimits>;
  s3?: S3Options;
  /** Where to serve the public NATS API. */
  nats?: BusConnection;
}

/** Resolves once the proxy listens. Stopping lets the requests under way finish. */
export async function startProxy(
  context: ActorContext,
  { gateway, users, listen, publicUrl, limits, s3, nats }: ProxyOptions,
): Promise<Service & { port: number }> {
  const { topology, clock, random, log } = context;
  const auth = new Authenticator(users, clock);
  const proxy: ProxyContext = { gateway, auth, topology, clock, random, log, publicUrl };
  const httpLimits = { ...DEFAULT_HTTP_LIMITS, ...limits };
  const readiness = new ReadinessProbe(context, nats);
  // S3 comes before the probe, so that its requests reach a bucket that has the name of the probe's path.
  const frontEnds = [
    hostCheck,
    s3FrontEnd(proxy, s3),
    readiness,
    swiftFrontEnd(proxy, { s3api: S3_INFO }),
  ] as const;
  const server = new HttpServer({ ...context, meter: gateway.meter }, frontEnds, listen, httpLimits);
  const port = await server.start();
  const baseUrl = publicUrl ?? ownUrl({ ...listen, port });
  const api = nats && startNatsApi(context, proxy, nats, { drainMs: httpLimits.drainMs, baseUrl });
  return {
    port,
    async stop() {
      readiness.isStopping = true;
      await Promise.all([server.stop(), api?.stop()]);
    },
  };
}
