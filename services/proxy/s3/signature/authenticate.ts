import type { Principal, SignatureVerdict } from '#auth';
import { checkName } from '#gateway';
import type { HttpRequest } from '../../http/types.js';
import type { ProxyContext } from '../../shared/context.js';
import { invalidArgument, S3Error } from '../errors.js';
import { notingRefusal } from '../refusals.js';
import type { S3Target } from '../target.js';
import type { SignatureChain, SignatureClaim } from './claim.js';
import { headerClaimV2, queryClaimV2 } from './v2.js';
import { headerClaimV4, queryClaimV4 } from './v4.js';

export interface Signer {
  principal: Principal;
  /** The account whose containers are the buckets. */
  account: string;
  region: string | undefined;
  /** Undefined for version 2, which cannot sign chunks. */
  chain(): SignatureChain | undefined;
}

function claimIn(request: HttpRequest, target: S3Target, now: number): SignatureClaim {
  const { authorization } = request.headers;
  const inQueryV4 = target.pairs.some(([name]) => name === 'X-Amz-Algorithm' || name === 'X-Amz-Credential');
  const inQueryV2 = target.params.has('AWSAccessKeyId');
  if (Number(!!authorization) + Number(inQueryV4) + Number(inQueryV2) > 1)
    throw invalidArgument('Authorization', 'may be given in one way only');
  if (authorization)
    return (authorization.startsWith('AWS ') ? headerClaimV2 : headerClaimV4)(request, target, now);
  if (inQueryV4) return queryClaimV4(request, target, now);
  if (inQueryV2) return queryClaimV2(request, target, now);
  throw new S3Error('AccessDenied', 'The request is not signed.');
}

function refusalOf(verdict: Exclude<SignatureVerdict, { outcome: 'accepted' }>): S3Error {
  if (verdict.outcome === 'lapsed') return new S3Error('InvalidAccessKeyId', verdict.why);
  return new S3Error(verdict.outcome === 'unknown' ? 'InvalidAccessKeyId' : 'SignatureDoesNotMatch');
}

/**
 * Checks a claim, wherever in the request it was made. To work in another account, both the access key and the secret
 * get `:AUTH_other` added. Version 2 does not sign the access key, so the holder of a URL could change it alone.
 */
export async function authenticateClaim(
  { auth }: ProxyContext,
  request: HttpRequest,
  claim: SignatureClaim,
): Promise<Signer> {
  const [id, account] = auth.splitId(claim.accessKey);
  const inAccount = (secret: string): string => (account === undefined ? secret : `${secret}:${account}`);
  const verdict = auth.verify(id, (secret) => claim.proves(inAccount(secret)));
  if (verdict.outcome !== 'accepted') {
    const refusal = refusalOf(verdict);
    request.access.refuse('credentials', refusal.message, auth.knownId(id));
    await auth.delayRefusal(request.address);
    throw refusal;
  }
  const { principal, secret } = verdict.credential;
  request.access.principal = principal;
  checkName({ account });
  request.access.account = account ?? principal.account;
  return {
    principal,
    account: account ?? principal.account,
    region: claim.region,
    chain: () => claim.chain?.(inAccount(secret)),
  };
}

/** Checks the signature in a request's headers or in its URL. */
export async function authenticate(
  proxy: ProxyContext,
  request: HttpRequest,
  target: S3Target,
): Promise<Signer> {
  const claim = notingRefusal(request, 'credentials', () => claimIn(request, target, proxy.clock.now()));
  return authenticateClaim(proxy, request, claim);
}
