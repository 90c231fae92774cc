/** User `test:tester` belongs to the storage account `AUTH_test`. */
export const ACCOUNT_PREFIX = 'AUTH_';

/** An account as users' names and policies write it: `test` for `AUTH_test`. */
export function shortAccount(account: string): string {
  return account.startsWith(ACCOUNT_PREFIX) ? account.slice(ACCOUNT_PREFIX.length) : account;
}
