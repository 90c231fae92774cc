// What a client proves itself with. Front ends see only this, and never a `User`, so that they cannot sign with
// another secret than the one that the client has shown.
import { principalOf, type Principal } from './rights.js';
import type { Users } from './users.js';

export interface Credential {
  /** `ACCOUNT:USER`. */
  id: string;
  secret: string;
  principal: Principal;
}

export function credentialOf(users: Users, id: string): Credential | undefined {
  const user = users.find(id);
  return user && { id, secret: user.key, principal: principalOf(user) };
}
