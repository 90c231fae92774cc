import type { Principal } from '#auth';
import { checkName } from '#gateway';
import type { HttpRequest } from '../../http/types.js';
import type { ProxyContext } from '../../shared/context.js';
import { invalidArgument, S3Error } from '../errors.js';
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

/**
 * The access key is `ACCOUNT:USER` and the secret is the user's key. To work in another account, both get
 * `:AUTH_other` added. Version 2 does not sign the access key, so the holder of a URL could change it alone.
 */
export function authenticate({ auth, clock }: ProxyContext, request: HttpRequest, target: S3Target): Signer {
  const claim = claimIn(request, target, clock.now());
  const [, name = claim.accessKey, account] = /^([^:]*:[^:]*):(.*)$/.exec(claim.accessKey) ?? [];
  const secretOf = (key: string): string => (account === undefined ? key : `${key}:${account}`);
  const verdict = auth.verify(request.address, name, (key) => claim.proves(secretOf(key)));
  if (verdict.outcome === 'limited')
    throw new S3Error('SlowDown', `Too many wrong signatures. Try again in ${verdict.retryAfter} s.`);
  if (verdict.outcome === 'refused') throw new S3Error('SignatureDoesNotMatch');
  const { principal, user } = verdict;
  request.user = principal.name;
  checkName({ account });
  return {
    principal,
    account: account ?? principal.account,
    region: claim.region,
    chain: () => claim.chain?.(secretOf(user.key)),
  };
}
