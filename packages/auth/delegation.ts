// What someone who has signed in may do to users and their access keys: nobody gives out, or takes over, more than they
// have. The commands need none of this, since whoever runs them can read every secret.
import { type Credential, isRestricted } from './credentials.js';
import { expiryOfKey } from './keys/access-key.js';
import { isResellerAdmin, type Principal, principalOf } from './rights.js';
import { storageAccount, type User, userName } from './users.js';

/** Why `admin` may neither make this user nor act for it, as a sentence. Undefined if it may. */
export function delegationRefusal(admin: Principal, user: User): string | undefined {
  // No policy can name users, so a key with one would get more through any user than the policy leaves it.
  if (isRestricted(admin)) return 'A key with a policy cannot manage users or keys.';
  if (isResellerAdmin(admin)) return undefined;
  if (storageAccount(user) !== admin.account || !admin.groups.has(admin.account))
    return `Only a .reseller_admin or an admin of the account ${user.account} may manage its users.`;
  const name = userName(user);
  // An ACL can name any group, so each group is a right.
  const beyond = [...principalOf(user).groups].find((group) => group !== name && !admin.groups.has(group));
  return beyond && `You are not in the group ${beyond}, so you cannot manage a user who is.`;
}

/**
 * Why the holder of `credential` may not give out a secret that is valid until `expires`, in ms since 1970. A user's own
 * key is valid for ever.
 */
export function lifetimeRefusal({ key }: Pick<Credential, 'key'>, expires: number): string | undefined {
  if (!key || expires <= expiryOfKey(key)) return undefined;
  return `You have signed in with a key that expires at ${key.expires}, so you cannot give out one that lasts longer.`;
}
