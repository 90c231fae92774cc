// What someone who has signed in may do to users and their access keys: nobody gives out, or takes over, more than they
// have. The commands need none of this, since whoever runs them can read every secret.
import { isRestricted } from './credentials.js';
import { isResellerAdmin, type Principal } from './rights.js';

/** Why `admin` may neither make the user `ACCOUNT:USER` nor act for it, as a sentence. Undefined if it may. */
export function delegationRefusal(admin: Principal, user: string): string | undefined {
  // No policy can name users, so a key with one would get more through any user than the policy leaves it.
  if (isRestricted(admin)) return 'A key with a policy cannot manage users or keys.';
  // A name is a right, even one that no user has now: the ACLs and policies of any account can allow or deny by it.
  if (isResellerAdmin(admin) || user === admin.name) return undefined;
  return 'Only a .reseller_admin may manage other users.';
}

/**
 * Why `admin` may not be given a secret, or put one back in force. It would outlast the token or access key that asked
 * for it, so revoking a stolen one would not shut the thief out.
 */
export function secretRefusal(admin: Principal, { isToken }: { isToken: boolean }): string | undefined {
  if (!admin.key && !isToken) return undefined;
  return `${isToken ? 'A token of the API' : 'An access key'} cannot give out keys. Sign in with your user's own key.`;
}
