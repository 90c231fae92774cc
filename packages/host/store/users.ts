// Changes a store's users, and chooses the one that a client command signs in as.
import { ADMIN, credentialOf, type User, userName, type Users } from '#auth';
import { withUsers } from '#settings';
import { UsageError } from '../errors.js';
import { changeSettings } from './change-settings.js';
import type { StoreDir } from './dir.js';
import { loadSettings } from './local-settings.js';

export async function changeUsers(dir: string, change: (users: Users) => Users): Promise<void> {
  await changeSettings(dir, (files, { users }) => withUsers(files, change(users)));
}

export function addUser(dir: string, user: User): Promise<void> {
  const name = userName(user);
  return changeUsers(dir, (users) => {
    if (users.find(name))
      throw new UsageError(`User ${name} exists. Give it a new key with \`apus user rotate\`.`);
    return users.with(user);
  });
}

export function setUserKey(dir: string, name: string, key: string): Promise<void> {
  return changeUsers(dir, (users) => users.with({ ...users.existing(name), key }));
}

export function removeUser(dir: string, name: string): Promise<void> {
  return changeUsers(dir, (users) => users.without(userName(users.existing(name))));
}

/** The user and key that a client command signs in with: the named user or access key, or else the store's first admin. */
export async function userOf(
  dir: StoreDir,
  name: string | undefined,
): Promise<{ user: string; key: string }> {
  const key = process.env.APUS_KEY;
  if (name && key) return { user: name, key };
  const users = (await loadSettings(dir))?.users;
  const admin = users?.all.find(({ groups }) => groups.includes(ADMIN));
  const id = name || (admin && userName(admin));
  const credential = users && id && credentialOf(users, id);
  if (!credential)
    throw new UsageError('Name a user with --user ACCOUNT:USER, and put its key into APUS_KEY.');
  return { user: credential.id, key: credential.secret };
}
