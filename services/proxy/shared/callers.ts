import type { Requester, RequestFacts } from '#auth';
import type { GatewayCaller } from '#gateway';
import type { HttpRequest } from '../http/types.js';
import type { ProxyContext } from './context.js';

type HttpRequester = Exclude<Requester, { kind: 'store' }>;

/** Anonymous clients have one share between them, since addresses are too easy to come by. */
export const ANONYMOUS = 'anonymous clients';

function holderOf(requester: HttpRequester): string {
  if (requester.kind === 'grant') return `the temporary URLs and forms of ${requester.account}`;
  return requester.principal ? `the user ${requester.principal.name}` : ANONYMOUS;
}

/**
 * The gateway's caller for an HTTP request, with the facts that every such request has. From here on the request counts
 * against its requester's share.
 */
export function callerFor(
  { gateway }: ProxyContext,
  http: HttpRequest,
  requester: HttpRequester,
): GatewayCaller {
  http.countAgainst(holderOf(requester));
  const { address, secure, headers } = http;
  const ofHttp: RequestFacts = {
    address,
    secure,
    referrer: headers.referer,
    userAgent: headers['user-agent'],
  };
  return http.access.follow(
    gateway.caller({ ...requester, facts: { ...ofHttp, ...requester.facts } }, http.txn),
  );
}
