import { ACCOUNT_PREFIX } from '#auth';
import type { ContainerName } from '#catalog';
import type { ObjectName } from '#protocol';
import { UsageError } from '../errors.js';

/** People sign in as `test:tester`, and so tend to write `test` for the account. */
export function hintAtPrefix(account: string): void {
  if (account.startsWith(ACCOUNT_PREFIX)) return;
  const meant = JSON.stringify(ACCOUNT_PREFIX + account);
  console.error(`warning: users' accounts begin with ${ACCOUNT_PREFIX}. Did you mean ${meant}?`);
}

export function parseContainerPath(text: string): ContainerName {
  const [, account, container] = /^\/?([^/]+)\/([^/]+)\/?$/s.exec(text) ?? [];
  if (!account || !container)
    throw new UsageError('A container is written ACCOUNT/CONTAINER, such as AUTH_test/photos.');
  hintAtPrefix(account);
  return { account, container };
}

export function parseObjectPath(text: string): ObjectName {
  const [, account, container, object] = /^\/?([^/]+)\/([^/]+)\/(.+)$/s.exec(text) ?? [];
  if (!account || !container || !object)
    throw new UsageError('An object is written ACCOUNT/CONTAINER/OBJECT, such as AUTH_test/photos/cat.jpg.');
  hintAtPrefix(account);
  return { account, container, object };
}
