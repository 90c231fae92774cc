// Finds the S3 call that a request makes, in the table of the level that its URL names.
import { revealMissing } from '#gateway';
import { isFault } from '#protocol';
import type { HttpReply } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { notImplemented, S3Error } from '../errors.js';
import { COPY_SOURCE } from '../objects/copy.js';
import { BUCKET_ROUTES } from './bucket.js';
import { checkExpectedOwner, checkGuardedHeaders } from './guarded-headers.js';
import { OBJECT_ROUTES } from './object.js';
import type { S3Route } from './route.js';
import { SERVICE_ROUTES } from './service.js';
import { checkSubresources } from './subresources.js';

export const METHODS = new Set(Object.keys(OBJECT_ROUTES));

/** Throws unless a route does all that the request asks for and that matters. */
export function routeOf(call: S3Call): S3Route {
  const { params, headers, name, request } = call;
  const table = name.object ? OBJECT_ROUTES : name.container ? BUCKET_ROUTES : SERVICE_ROUTES;
  const routes = table[request.method];
  if (!routes) throw new S3Error('MethodNotAllowed');
  const route = routes.find(
    ({ when, copies }) => (!when || params.has(when)) && (!copies || COPY_SOURCE in headers),
  );
  if (!route) throw notImplemented(`this kind of ${request.method}`);
  checkSubresources(call, route);
  checkGuardedHeaders(call, route);
  return route;
}

/** Chooses the operation, checks the client's right to it, and runs it. */
export async function dispatch(call: S3Call): Promise<HttpReply> {
  const route = routeOf(call);
  // A bucket is always created in the signer's own account, whoever has claimed its name.
  if (route.action !== 's3:CreateBucket' || !call.signer) await call.locateBucket();
  checkExpectedOwner(call);
  await call.caller.authorize(route.action, call.name).catch(async (error: unknown) => {
    if (route.action === 's3:GetObject' && isFault(error, 'forbidden', 'unauthorized'))
      await revealMissing(call.caller, call.name);
    throw error;
  });
  return route.run(call);
}
