// Reads the account, container and object that a request names, and gives the caller that acts on them.
import { isStorageAccount, type Principal } from '#auth';
import type { ContainerName } from '#catalog';
import { checkName, type Gateway, type GatewayCaller, isClientText } from '#gateway';
import { MAX_OBJECT_NAME_BYTES } from '#objects';
import type { ObjectName } from '#protocol';
import type { Viewer } from '../auth.js';
import { ConsoleError, type ConsoleRequest } from '../request.js';

/**
 * No user has rights in an account outside `AUTH_`, such as an adopted cluster can hold. The console is the only way to
 * its objects, and lets only a reseller admin name it. A ticket of the first release names no user.
 */
export function callerIn(
  gateway: Gateway,
  exchange: ConsoleRequest,
  account: string,
  principal: Principal | undefined,
): GatewayCaller {
  const { client, request, txn, access } = exchange;
  const facts = { ...client, referrer: request.headers.referer, userAgent: request.headers['user-agent'] };
  if (principal && isStorageAccount(account))
    return access.follow(gateway.caller({ kind: 'client', principal, facts }, txn));
  return access.follow(gateway.caller({ kind: 'grant', account, facts }, txn));
}

export function accountOf(exchange: ConsoleRequest, { confinedTo }: Viewer): string {
  const account = exchange.required('account');
  checkName({ account });
  if (confinedTo === undefined || confinedTo === account) return account;
  throw new ConsoleError(403, 'Only a .reseller_admin may see other accounts.');
}

export const callerOf = (gateway: Gateway, exchange: ConsoleRequest, viewer: Viewer): GatewayCaller =>
  callerIn(gateway, exchange, accountOf(exchange, viewer), viewer.principal);

export function containerOf(exchange: ConsoleRequest, viewer: Viewer): ContainerName {
  const name = { account: accountOf(exchange, viewer), container: exchange.required('container') };
  checkName(name);
  return name;
}

export function objectOf(exchange: ConsoleRequest, viewer: Viewer): ObjectName {
  const name = { ...containerOf(exchange, viewer), object: exchange.required('object') };
  checkName(name);
  return name;
}

/** A parameter that is the start of a name, or a place among names. It is empty if it is not given. */
export function namePartOf({ query }: ConsoleRequest, parameter: 'prefix' | 'marker'): string {
  const text = query.get(parameter) ?? '';
  if (isClientText(text) && Buffer.byteLength(text) <= MAX_OBJECT_NAME_BYTES) return text;
  throw new ConsoleError(400, `A ${parameter} has at most ${MAX_OBJECT_NAME_BYTES} bytes, and no NUL.`);
}

/** Refuses a change to many objects at once, unless the caller may make it to every name that has the prefix. */
export async function authorizeUnder(
  caller: GatewayCaller,
  action: 's3:PutObject' | 's3:DeleteObject',
  bucket: ContainerName,
  prefix: string,
): Promise<void> {
  await caller.authorize(
    action,
    { ...bucket, object: prefix },
    { isPrefix: true, object: 'pending', written: 'pending' },
  );
}
