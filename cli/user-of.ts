import { Option } from 'commander';
import {
  ACCOUNT_PREFIX,
  ADMIN,
  METRICS_GROUP,
  RESELLER_ADMIN,
  RESELLER_READER,
  type User,
  userName,
} from '#auth';
import { UsageError } from '#host';
import { loadSettings, type StoreDir } from '#host/store';

const KNOWN_GROUPS = [ADMIN, RESELLER_ADMIN, RESELLER_READER, METRICS_GROUP];

/** Any word is a group, so a misspelt one would show only later, as a 403. */
export function warnOfGroups(user: User): void {
  if (user.groups.some((group) => KNOWN_GROUPS.includes(group) || group.startsWith(ACCOUNT_PREFIX))) return;
  console.error(`warning: without the group ${ADMIN}, ${userName(user)} may do only what ACLs allow it.`);
}

export function userOption(): Option {
  return new Option(
    '--user <account:user>',
    "its key comes from APUS_KEY or DIR (default: DIR's first admin)",
  ).env('APUS_USER');
}

/** Whom a command that is a client of the store signs in as. */
export async function userOf(
  dir: StoreDir,
  name: string | undefined,
): Promise<{ user: string; key: string }> {
  const key = process.env.APUS_KEY;
  if (name && key) return { user: name, key };
  const users = (await loadSettings(dir))?.users;
  const user = name ? users?.find(name) : users?.all.find(({ groups }) => groups.includes(ADMIN));
  if (!user) throw new UsageError('Name a user with --user ACCOUNT:USER, and put its key into APUS_KEY.');
  return { user: userName(user), key: user.key };
}
