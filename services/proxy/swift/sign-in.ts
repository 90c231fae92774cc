import { ACCOUNT_PREFIX, BAD_TOKEN, isRestricted, type Principal, reasonFor } from '#auth';
import { readable } from '#gateway';
import { StoreError } from '#protocol';
import type { HttpReply, HttpRequest } from '../http/types.js';
import type { ProxyContext } from '../shared/context.js';
import { quote } from '../shared/escape.js';
import { decodePath } from './call.js';
import { emptyReply, SwiftError } from './replies.js';

function credentials({ path, headers }: HttpRequest): { name: string; key: string } {
  const key = readable(headers['x-auth-key'] ?? headers['x-storage-pass'] ?? '');
  const name = readable(headers['x-auth-user'] ?? headers['x-storage-user'] ?? '');
  if (/^\/auth\/(v1\.0|auth)(\/|$)/.test(path)) return { name, key };
  const account = /^\/auth\/v1\/([^/]+)\/auth$/.exec(decodePath(path))?.[1];
  if (!account) throw new SwiftError(400, 'Sign in at /auth/v1.0.');
  return { name: name.startsWith(`${account}:`) ? name : `${account}:${name}`, key };
}

export function signIn({ auth, publicUrl }: ProxyContext, http: HttpRequest): HttpReply {
  if (http.method !== 'GET') throw new SwiftError(405, 'Sign in with a GET.', { Allow: 'GET' });
  const { name, key } = credentials(http);
  const result = auth.signIn(http.address, name, key);
  if (result.outcome !== 'accepted') http.access.refuse('credentials', reasonFor(result), auth.knownId(name));
  if (result.outcome === 'limited') {
    throw new SwiftError(429, 'Too many sign-ins have failed. Wait, then try again.', {
      'Retry-After': result.retryAfter,
    });
  }
  if (result.outcome === 'refused')
    throw new SwiftError(401, 'X-Auth-User (ACCOUNT:USER) or X-Auth-Key is wrong.');
  if (result.outcome === 'lapsed') throw new SwiftError(401, result.why);
  const { principal } = result.credential;
  http.access.principal = principal;
  const { token, seconds } = auth.issueToken(result.credential);
  return emptyReply(200, {
    'X-Auth-Token': token,
    'X-Storage-Token': token,
    'X-Auth-Token-Expires': seconds - 1,
    'X-Storage-Url': `${publicUrl ?? http.origin}/v1/${quote(principal.account)}`,
    'Cache-Control': 'no-store',
  });
}

/**
 * Undefined for an anonymous client. A token of this store that is no longer valid is refused, so that its
 * client signs in again.
 */
export async function identify({ auth }: ProxyContext, http: HttpRequest): Promise<Principal | undefined> {
  const token = http.headers['x-auth-token'] ?? http.headers['x-storage-token'];
  if (!token?.startsWith(ACCOUNT_PREFIX)) return undefined;
  const principal = auth.checkToken(token);
  if (!principal) {
    http.access.refuse('credentials', BAD_TOKEN);
    await auth.delayRefusal(http.address);
    throw new StoreError('unauthorized', 'X-Auth-Token');
  }
  http.access.principal = principal;
  const serviceToken = http.headers['x-service-token'];
  const service = serviceToken && auth.checkToken(serviceToken);
  // A service token lends its groups but not its policy, so that of a restricted key would lend more than it has.
  if (!service || isRestricted(service)) return principal;
  return { ...principal, groups: new Set([...principal.groups, ...service.groups]) };
}
