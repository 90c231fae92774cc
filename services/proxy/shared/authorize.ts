import { rightByRole, rightOf, type Access, type Principal, type Right } from '#auth';
import { isFault, StoreError } from '#protocol';
import type { Backend } from './backend.js';

/** Turns "it does not exist" into undefined, and lets every other failure through. */
export async function unlessMissing<T>(lookup: Promise<T>): Promise<T | undefined> {
  try {
    return await lookup;
  } catch (error) {
    if (isFault(error, 'not-found', 'no-container', 'no-account')) return undefined;
    throw error;
  }
}

/** Throws `unauthorized` to a stranger and `forbidden` to a user. An owner costs no look-up. */
export async function authorize(
  { catalog }: Backend,
  txn: string,
  principal: Principal | undefined,
  access: Access,
): Promise<Right> {
  if (rightByRole(principal, access) === 'owner') return 'owner';
  const { account, container } = access;
  const [ofAccount, ofContainer] = await Promise.all([
    principal && unlessMissing(catalog.account(txn, account)),
    container === undefined ? undefined : unlessMissing(catalog.container(txn, { account, container })),
  ]);
  const right = rightOf(principal, access, {
    account: ofAccount?.metadata,
    container: ofContainer?.metadata,
  });
  if (right) return right;
  throw new StoreError(principal ? 'forbidden' : 'unauthorized', 'Access was denied');
}
