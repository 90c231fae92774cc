import { checkName, percentDecode } from '#gateway';
import type { FrontEnd, HttpReply, HttpRequest } from '../http/types.js';
import type { ProxyContext } from '../shared/context.js';
import { percentEncode } from '../shared/escape.js';
import { callBy, decodePath, parseTarget, Query, splitPath, type SwiftTarget } from './call.js';
import { addCorsHeaders, corsSettings, preflight } from './cors.js';
import { listEndpoints } from './endpoints.js';
import { formPost, isFormPost } from './form-post.js';
import { API_VERSIONS, info } from './info.js';
import { failureReply, isFailure, SwiftError } from './replies.js';
import { methodsOf, route } from './routes.js';
import { identify, signIn } from './sign-in.js';
import { finishTempUrlReply, isTempUrl, tempUrlCall } from './temp-url.js';

/** Answers what the client caused. A failure of the store is thrown on to the HTTP layer, which logs it. */
function clientFailureReply(error: unknown): HttpReply {
  if (isFailure(error) && (error instanceof SwiftError || error.status < 500)) return failureReply(error);
  throw error;
}

/** A name that is too long is a bad request where it would be made, and is missing everywhere else. */
function checkTarget({ method }: HttpRequest, target: SwiftTarget): void {
  checkName({ account: target.account });
  try {
    checkName(target);
  } catch (error) {
    throw method === 'PUT' ? error : new SwiftError(404, 'The name is longer than any that can exist.');
  }
}

async function serveTarget(proxy: ProxyContext, http: HttpRequest, target: SwiftTarget): Promise<HttpReply> {
  if (isFormPost(http)) return formPost(proxy, http, target);
  const query = http.query ? new Query(http.query) : Query.EMPTY;
  if (!isTempUrl(http, query)) return route(callBy(await identify(proxy, http), proxy, http, query), target);
  const call = await tempUrlCall(proxy, http, query, target);
  const reply = await (async () => route(call, target))().catch(clientFailureReply);
  finishTempUrlReply(reply, http, query, target.object ?? '');
  return reply;
}

async function serveCrossOrigin(
  proxy: ProxyContext,
  http: HttpRequest,
  target: SwiftTarget,
): Promise<HttpReply> {
  const settings = await corsSettings(proxy, http, target);
  if (http.method === 'OPTIONS') return preflight(http, target, methodsOf(target), settings);
  const reply = await serveTarget(proxy, http, target).catch(clientFailureReply);
  if (settings) addCorsHeaders(reply, http, settings);
  return reply;
}

async function serve(proxy: ProxyContext, http: HttpRequest, otherInfo: object): Promise<HttpReply> {
  const { path } = http;
  if (path === '/healthcheck') return { status: 200, headers: { 'Content-Type': 'text/plain' }, body: 'OK' };
  if (path === '/info') return info(proxy.topology.current, http, otherInfo);
  if (path.startsWith('/auth/')) return signIn(proxy, http);

  const [version, rest] = splitPath(decodePath(path.slice(1)));
  if (!version) throw new SwiftError(404, 'Sign in at /auth/v1.0, or see /info.');
  if (version === 'endpoints')
    return listEndpoints(callBy(await identify(proxy, http), proxy, http, Query.EMPTY), rest ?? '');
  const target = parseTarget(rest);
  http.access.target = target;
  if (!API_VERSIONS.includes(version)) throw new SwiftError(400, 'A path begins with /v1/.');
  checkTarget(http, target);
  const crossOrigin = http.headers.origin !== undefined || http.method === 'OPTIONS';
  return (crossOrigin ? serveCrossOrigin : serveTarget)(proxy, http, target);
}

function withSwiftHeaders(reply: HttpReply, { txn, path, headers }: HttpRequest): HttpReply {
  const extra = headers['x-trans-id-extra'];
  const id = extra ? `${txn}-${percentEncode(extra.slice(0, 32))}` : txn;
  reply.headers['X-Trans-Id'] = id;
  reply.headers['X-Openstack-Request-Id'] = id;
  if (reply.status === 401) {
    const account = /^\/v1(?:\.0)?\/([^/]+)/.exec(percentDecode(path))?.[1];
    reply.headers['Www-Authenticate'] = `Swift realm="${percentEncode(account ?? 'unknown')}"`;
  }
  return reply;
}

/** `otherInfo` holds the sections that other front ends add to `/info`. */
export function swiftFrontEnd(proxy: ProxyContext, otherInfo: object = {}): FrontEnd {
  return {
    matches: () => true,
    // A load balancer's checks would push out the traces of clients.
    apiOf: ({ path }) => (path === '/healthcheck' ? undefined : 'Swift'),
    async handle(http) {
      try {
        return withSwiftHeaders(await serve(proxy, http, otherInfo), http);
      } catch (error) {
        return withSwiftHeaders(clientFailureReply(error), http);
      }
    },
    refuse: (http, error) => withSwiftHeaders(failureReply(error), http),
  };
}
