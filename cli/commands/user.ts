import { text } from 'node:stream/consumers';
import { Command } from 'commander';
import {
  ACCOUNT_PREFIX,
  ADMIN,
  METRICS_GROUP,
  parseUser,
  randomKey,
  RESELLER_ADMIN,
  RESELLER_READER,
  shortSecretWarning,
  storageAccount,
  type User,
  userName,
} from '#auth';
import { UsageError } from '#host';
import { addUser, currentSettings, removeUser, setUserKey } from '#host/store';
import { formatTable } from '#host/terminal';
import { systemRandom } from '#runtime';
import { type DirOption, repeated, storeCommand } from '../options.js';

const KNOWN_GROUPS = [ADMIN, RESELLER_ADMIN, RESELLER_READER, METRICS_GROUP];

type KeyOptions = DirOption & { keyStdin?: boolean };

/** Any word is accepted as a group, so without this warning a misspelt one would show only later, as a 403. */
function warnOfGroups(user: User): void {
  if (user.groups.some((group) => KNOWN_GROUPS.includes(group) || group.startsWith(ACCOUNT_PREFIX))) return;
  console.error(`warning: without the group ${ADMIN}, ${userName(user)} may do only what ACLs allow it.`);
}

function warnIfShort(name: string, key: string): void {
  const warning = shortSecretWarning(`the key of ${name}`, key);
  if (warning) console.error(`warning: ${warning}`);
}

async function newKey({ keyStdin }: KeyOptions): Promise<string> {
  return keyStdin ? (await text(process.stdin)).replace(/\r?\n$/, '') : randomKey(systemRandom);
}

async function add(written: string, options: KeyOptions & { group?: string[] }): Promise<void> {
  const hasKey = written.split(':').length > 2;
  if (hasKey && options.keyStdin)
    throw new UsageError('Give the key in the argument or on standard input, not both.');
  const parsed = parseUser(hasKey ? written : `${written}:-`);
  const key = hasKey ? parsed.key : await newKey(options);
  const user = { ...parsed, key, groups: [...parsed.groups, ...(options.group ?? [])] };
  const name = userName(user);
  await addUser(options.dir, user);
  console.log(`Added ${name} to ${storageAccount(user)}.${hasKey || options.keyStdin ? '' : ` Key: ${key}`}`);
  warnOfGroups(user);
  warnIfShort(name, key);
}

async function rotate(name: string, options: KeyOptions): Promise<void> {
  const key = await newKey(options);
  await setUserKey(options.dir, name, key);
  console.log(`The old key and tokens of ${name} are void.${options.keyStdin ? '' : ` Key: ${key}`}`);
  warnIfShort(name, key);
}

async function remove(name: string, { dir }: DirOption): Promise<void> {
  await removeUser(dir, name);
  console.log(`Removed ${name}. Its account's objects stay.`);
}

async function list({ dir, keys, json }: DirOption & { keys?: boolean; json?: boolean }): Promise<void> {
  const users = (await currentSettings(dir)).users.all.map((user) => ({
    name: userName(user),
    account: storageAccount(user),
    groups: user.groups,
    ...(keys && { key: user.key }),
  }));
  if (json) return console.log(JSON.stringify({ version: 1, users }, null, 2));
  const rows = users.map(({ name, account, groups, key }) => [
    name,
    account,
    groups.join(',') || '-',
    ...(key ? [key] : []),
  ]);
  console.log(formatTable(['USER', 'ACCOUNT', 'GROUPS', ...(keys ? ['KEY'] : [])], rows));
}

export function userCommand(): Command {
  const keyStdin = ['--key-stdin', 'read the key from standard input, instead of making one up'] as const;
  return new Command('user')
    .description('manage users; a change is in force on every proxy when the command returns')
    .addCommand(
      storeCommand('add', 'add a user')
        .argument('<account:user[:key[:group,…]]>')
        .option('--group <group>', 'such as .admin or .reseller_admin; repeat for more', repeated)
        .option(...keyStdin)
        .action(add),
    )
    .addCommand(
      storeCommand('list', 'list the users')
        .option('--keys', 'show their keys')
        .option('--json', 'print JSON')
        .action(list),
    )
    .addCommand(
      storeCommand('remove', 'remove a user and its access keys, and void its tokens')
        .argument('<account:user>')
        .action(remove),
    )
    .addCommand(
      storeCommand('rotate', 'give a user a new key, and void its tokens; its access keys stay')
        .argument('<account:user>')
        .option(...keyStdin)
        .action(rotate),
    );
}
