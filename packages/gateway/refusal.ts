// The error for a request that was decided against. Only a client who has signed in is told the reason.
import type { AccessDecision, Action, Requester } from '#auth';
import { StoreError } from '#protocol';

/** Its `detail` names the action that is lacking, and what has refused it. */
export class AccessRefusal extends StoreError {
  constructor(reason: string) {
    super('forbidden', reason);
  }
}

/** Whoever has not signed in is `unauthorized`, since that makes a Swift client fetch a new token. */
export function refusalOf(
  requester: Requester,
  asked: Action,
  { by, statement, lacks = asked }: AccessDecision,
): StoreError {
  if (requester.kind === 'client' && !requester.principal)
    return new StoreError('unauthorized', 'Access was denied');
  if (by === 'bucket-policy') return new AccessRefusal(`The bucket's policy denies ${lacks}`);
  if (by === 'key-policy')
    return new AccessRefusal(`The key's policy ${statement ? 'denies' : 'does not allow'} ${lacks}`);
  return requester.kind === 'grant'
    ? new StoreError('unauthorized', 'The signature does not reach that container')
    : new AccessRefusal(`No role, policy or ACL allows ${lacks}`);
}
