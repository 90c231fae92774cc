// The rules of Swift's tempauth: what a user's groups and the ACLs allow. `decide` applies them to an action.
import type { Metadata } from '#protocol';
import { ACCOUNT_PREFIX } from './account-names.js';
import {
  ACCOUNT_ACL,
  parseAccountAcl,
  parseContainerAcl,
  READ_ACL,
  referrerAllowed,
  WRITE_ACL,
} from './acl.js';
import type { SwiftRight } from './actions.js';
import type { AccessPolicy } from './policy/index.js';
import { storageAccount, userName, type User } from './users.js';

export const ADMIN = '.admin';
export const RESELLER_ADMIN = '.reseller_admin';
export const RESELLER_READER = '.reseller_reader';
/** May read the console's metrics, and nothing else. */
export const METRICS_GROUP = '.metrics';

/** Someone who has signed in. */
export interface Principal {
  /** `ACCOUNT:USER`. */
  name: string;
  /** The user's own storage account, such as `AUTH_test`. */
  account: string;
  /** Every name that an ACL can give this user, and the storage accounts that the user owns. */
  groups: ReadonlySet<string>;
  /** The access key that was used, unless it was the user's own. Its policy can only narrow the user's rights. */
  key?: { id: string; policy: AccessPolicy | undefined };
}

export interface Access {
  action: SwiftRight;
  account: string;
  container?: string;
  /** Any value, even an empty one, says that the access is to an object, and not to its container. */
  object?: string;
  referrer?: string;
  /** The referrer rules of an ACL, `.r:*` among them, do not count. */
  byNameOnly?: boolean;
}

/**
 * An `owner` may also see and set ACLs and secret keys; a `guest` may not. A `limited` right comes from a policy or an
 * S3 ACL, or has been narrowed by a policy. It is a guest's, without the quotas.
 */
export type Right = 'owner' | 'guest' | 'limited';

export function principalOf(user: User): Principal {
  const name = userName(user);
  const account = storageAccount(user);
  const groups = user.groups.map((group) => (group === ADMIN ? account : group));
  return { name, account, groups: new Set([user.account, name, ...groups]) };
}

export function isResellerAdmin(principal: Principal | undefined): boolean {
  return principal?.groups.has(RESELLER_ADMIN) ?? false;
}

/** Whether groups and ACLs can give anyone a right in the account. */
export function isStorageAccount(account: string): boolean {
  return account.startsWith(ACCOUNT_PREFIX) && (account[ACCOUNT_PREFIX.length] ?? '.') !== '.';
}

/** What follows from a user's groups alone, with no look-up. */
export function rightByRole(principal: Principal | undefined, access: Access): Right | undefined {
  if (!principal || !isStorageAccount(access.account)) return undefined;
  if (isResellerAdmin(principal)) return 'owner';
  if (principal.groups.has(access.account) && access.action !== 'manage') return 'owner';
  return principal.groups.has(RESELLER_READER) && access.action === 'read' ? 'guest' : undefined;
}

/** Tempauth's whole decision, given the metadata of the account and the container where they exist. */
export function rightOf(
  principal: Principal | undefined,
  access: Access,
  metadata: { account?: Metadata; container?: Metadata },
): Right | undefined {
  const byRole = rightByRole(principal, access);
  if (byRole === 'owner' || !isStorageAccount(access.account) || access.action === 'manage') return byRole;
  const among = (groups: readonly string[] = []): boolean =>
    groups.some((group) => principal?.groups.has(group));
  const reads = access.action === 'read';
  const onObject = access.object !== undefined;

  const account = parseAccountAcl(metadata.account?.[ACCOUNT_ACL]) ?? {};
  if (among(account.admin)) return 'owner';
  if (among(account['read-write']) && (reads || access.container !== undefined)) return 'guest';
  if (among(account['read-only']) && reads) return 'guest';

  if (!reads && !onObject) return byRole;
  const { groups, referrers } = parseContainerAcl(metadata.container?.[reads ? READ_ACL : WRITE_ACL]);
  const byReferrer =
    !access.byNameOnly &&
    referrerAllowed(access.referrer, referrers) &&
    (onObject || groups.includes('.rlistings'));
  return byReferrer || among(groups) ? 'guest' : byRole;
}
