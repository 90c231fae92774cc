// Finds the S3 call that a request makes, in the table of the level that its URL names.
import type { Action } from '#auth';
import { type AccessRecord, actionFor, revealMissing } from '#gateway';
import { isFault } from '#protocol';
import type { HttpReply } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { notImplemented, S3Error } from '../errors.js';
import { COPY_SOURCE } from '../objects/copy.js';
import type { S3Target } from '../target.js';
import { BUCKET_ROUTES } from './bucket.js';
import { checkGuardedHeaders } from './guarded-headers.js';
import { OBJECT_ROUTES } from './object.js';
import type { S3Route } from './route.js';
import { SERVICE_ROUTES } from './service.js';
import { checkSubresources } from './subresources.js';

export const METHODS = new Set(Object.keys(OBJECT_ROUTES));

function routesFor(method: string, bucket: string, key: string): S3Route[] | undefined {
  return (key ? OBJECT_ROUTES : bucket ? BUCKET_ROUTES : SERVICE_ROUTES)[method];
}

function fits({ when, copies }: S3Route, { params, headers }: Pick<S3Target, 'params' | 'headers'>): boolean {
  return (!when || params.has(when)) && (!copies || COPY_SOURCE in headers);
}

function actionOf({ action, params: taken }: S3Route, { params }: Pick<S3Target, 'params'>): Action {
  return taken?.includes('versionId') ? actionFor(action, params.get('versionId')) : action;
}

/** What a request asks for, as far as its URL tells. That does not name the account. */
export function intentOf(method: string, target: S3Target): AccessRecord['intent'] {
  const { bucket, key } = target;
  const route = routesFor(method, bucket, key)?.find((each) => fits(each, target));
  return (
    route && { action: actionOf(route, target), resource: { account: '', container: bucket, object: key } }
  );
}

/** Throws unless a route does all that the request asks for and that matters. */
export function routeOf(call: S3Call): S3Route {
  const { name, request } = call;
  const routes = routesFor(request.method, name.container, name.object);
  if (!routes) throw new S3Error('MethodNotAllowed');
  const route = routes.find((each) => fits(each, call));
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
  call.checkOwner('x-amz-expected-bucket-owner', call.name.account);
  const action = route.chooseAction ? await route.chooseAction(call) : actionOf(route, call);
  await call.caller.authorize(action, call.name).catch(async (error: unknown) => {
    if (route.action === 's3:GetObject' && isFault(error, 'forbidden', 'unauthorized'))
      await revealMissing(call.caller, call.name, call.version);
    throw error;
  });
  return route.run(call);
}
