// What a client proves itself with: a user's own key, or an access key. Front ends see only this, and never a `User`,
// so that they cannot sign with another secret than the one that the client has shown.
import { type AccessKey, policyOfKey, stateOfKey } from './keys/access-key.js';
import { principalOf, type Principal } from './rights.js';
import type { Users } from './users.js';

export interface Credential {
  /** `ACCOUNT:USER`, or an access key's id. */
  id: string;
  secret: string;
  principal: Principal;
  /** Undefined for a user's own key. */
  key: AccessKey | undefined;
}

/** Names a credential in something that outlasts a request, such as a transfer or a ticket. It holds no secret. */
export interface CredentialRef {
  id: string;
  epoch?: string;
}

export const refOf = ({ id, key }: Credential): CredentialRef => ({ id, epoch: key?.epoch });

export function credentialOf(users: Users, id: string): Credential | undefined {
  const key = users.findKey(id);
  const user = users.find(key?.user ?? id);
  if (!user) return undefined;
  if (!key) return { id, secret: user.key, principal: principalOf(user), key };
  return {
    id,
    secret: key.secret,
    principal: { ...principalOf(user), key: { id, policy: policyOfKey(key) } },
    key,
  };
}

/** Why a credential cannot be used now, as a sentence for its holder. Undefined if it can. */
export function lapseOf({ key }: Credential, now: number): string | undefined {
  if (!key) return undefined;
  const state = stateOfKey(key, now);
  if (state === 'active') return undefined;
  return state === 'expired' ? `The access key expired at ${key.expires}.` : 'The access key is disabled.';
}

/** Splits `ID[:REST]`, where the id is `ACCOUNT:USER` or an access key's. If it could be either, it is the user's. */
export function splitCredentialId(users: Users, text: string): [id: string, rest: string | undefined] {
  const parts = text.split(':');
  const length = users.findKey(parts[0]!) && !users.find(parts.slice(0, 2).join(':')) ? 1 : 2;
  return [
    parts.slice(0, length).join(':'),
    parts.length > length ? parts.slice(length).join(':') : undefined,
  ];
}

/**
 * Whether a key's policy narrows the principal's rights. What is given by group alone, and not through an action that
 * a policy could allow, must be kept from such a principal.
 */
export const isRestricted = (principal: Principal | undefined): boolean =>
  principal?.key?.policy !== undefined;
