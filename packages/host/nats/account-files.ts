// Sets up and changes Apus's own account on the operator's NATS servers. It only writes files into DIR: the operator
// copies them to the servers and the other hosts.
import { nkeys } from 'nats';
import { parseServer } from '#bus';
import { replaceHostFile, tryLock } from '#disk';
import { UsageError } from '../errors.js';
import type { StoreDir } from '../store/dir.js';
import { hintAtPrefix } from '../store/paths.js';
import {
  type BusAccess,
  changeAccess,
  checkUrl,
  type Fragment,
  isSetUpElsewhere,
  type NatsAccount,
  newPasswords,
  readAccess,
} from './access.js';
import { accountFragment, importLines, nscGrantCommands, nscRevokeCommands } from './account-config.js';
import { CLUSTER_FOLDER, writeLoginFiles } from './cluster-files.js';
import { FRAGMENT_FILE, wouldLockOut } from './explanations.js';
import { isPlainWord, LOGINS, PLAIN_WORD } from './permissions.js';

const DEFAULT_ACCOUNT: NatsAccount = { name: 'APUS', auth: 'password' };

interface KeyPair {
  getPublicKey(): string;
  getSeed(): Uint8Array;
}

/** The `nats` package gives its NKeys no type. */
const keyMaker = nkeys as { createUser(): KeyPair; fromSeed(seed: Uint8Array): KeyPair };

export const publicKeyOf = (seed: string): string => keyMaker.fromSeed(Buffer.from(seed)).getPublicKey();

/** These servers go into every host's bus.json, where a login in a URL would replace that host's own. */
export function checkServers(servers: readonly string[]): void {
  servers.forEach(checkUrl);
  if (servers.some((server) => parseServer(server).url.username)) {
    throw new UsageError('Name the servers without a user or a password. Each host gets a login of its own.');
  }
}

function newLogins(
  { auth }: NatsAccount,
  grants: Fragment['grants'],
): Pick<BusAccess, 'passwords' | 'seeds' | 'fragment'> {
  if (auth === 'creds') return { passwords: {} };
  if (auth === 'password') return { passwords: newPasswords(), fragment: { publicKeys: {}, grants } };
  const keys = LOGINS.map((login) => ({ login, key: keyMaker.createUser() }));
  const seeds = Object.fromEntries(
    keys.map(({ login, key }) => [login, Buffer.from(key.getSeed()).toString()]),
  );
  const publicKeys = Object.fromEntries(keys.map(({ login, key }) => [login, key.getPublicKey()]));
  return { passwords: {}, seeds, fragment: { publicKeys, grants } };
}

/** A running `up` needs the passwords of its own server, and would write them back. */
async function expectNoOwnServer(dir: StoreDir): Promise<void> {
  if ((await readAccess(dir))?.kind !== 'own') return;
  const release = await tryLock(dir.lock('up'));
  if (!release)
    throw new UsageError(`\`apus up\` is running ${dir.root} on a NATS server of its own. Stop it first.`);
  release();
}

export async function writeAccountFiles(dir: StoreDir, access: BusAccess): Promise<void> {
  const { natsAccount, passwords, fragment } = access;
  if (natsAccount && fragment) {
    const text = accountFragment(natsAccount.name, passwords, fragment);
    await replaceHostFile(dir.at(CLUSTER_FOLDER, FRAGMENT_FILE), text);
  }
  await writeLoginFiles(dir, access);
}

/**
 * Records the account in DIR and writes its files. The logins of a bus that DIR is on are kept, or else this fails,
 * unless `renew` asks for new ones.
 */
export async function configureAccount(
  dir: StoreDir,
  servers: string[],
  wanted: Partial<NatsAccount>,
  renew = false,
): Promise<{ natsAccount: NatsAccount; isNew: boolean }> {
  checkServers(servers);
  if (wanted.name !== undefined && !isPlainWord(wanted.name)) {
    throw new UsageError(`An account's name must be ${PLAIN_WORD}.`);
  }
  await expectNoOwnServer(dir);
  let isNew = false;
  const access = await changeAccess(dir, (before) => {
    const known = before.natsAccount ?? DEFAULT_ACCOUNT;
    const natsAccount = { name: wanted.name ?? known.name, auth: wanted.auth ?? known.auth };
    const isSame =
      before.kind === 'account' && natsAccount.name === known.name && natsAccount.auth === known.auth;
    if (!renew && isSame && (before.fragment ?? known.auth === 'creds')) return { ...before, servers };
    if (!renew && isSetUpElsewhere(before)) throw wouldLockOut(dir, before);
    isNew = true;
    const logins = newLogins(natsAccount, before.fragment?.grants ?? []);
    return { version: 1, kind: 'account', servers, applications: [], natsAccount, ...logins };
  });
  await writeAccountFiles(dir, access);
  return { natsAccount: access.natsAccount!, isNew };
}

async function changeGrants(
  dir: StoreDir,
  change: (grants: Fragment['grants']) => Fragment['grants'],
): Promise<Fragment['grants']> {
  const access = await changeAccess(dir, (before) => ({
    ...before,
    fragment: { ...before.fragment!, grants: change(before.fragment!.grants) },
  }));
  await writeAccountFiles(dir, access);
  return access.fragment!.grants;
}

function checkImporter(own: NatsAccount, name: string): void {
  if (!isPlainWord(name)) throw new UsageError(`A NATS account's name must be ${PLAIN_WORD}.`);
  if (name === own.name) throw new UsageError(`${name} is Apus's own NATS account. Name the application's.`);
}

/**
 * Opens the API, and the events of the store's `account`, to the NATS account `name`. Gives the lines for that
 * account, or in operator mode the commands to run.
 */
export async function grantImports(
  dir: StoreDir,
  own: NatsAccount,
  name: string,
  account: string,
): Promise<string> {
  checkImporter(own, name);
  if (!isPlainWord(account)) throw new UsageError(`The store's account must be ${PLAIN_WORD}.`);
  hintAtPrefix(account);
  if (own.auth === 'creds') return nscGrantCommands(own.name, name, account).join('\n');
  const grants = await changeGrants(dir, (before) => [
    ...before.filter((grant) => grant.name !== name || grant.account !== account),
    { name, account },
  ]);
  const heard = grants.filter((grant) => grant.name === name).map((grant) => grant.account);
  return importLines(own.name, heard);
}

/** Closes all that was open to the NATS account `name`. In operator mode it gives the commands that do so. */
export async function revokeImports(
  dir: StoreDir,
  own: NatsAccount,
  name: string,
): Promise<string | undefined> {
  checkImporter(own, name);
  if (own.auth === 'creds') return nscRevokeCommands(own.name, name).join('\n');
  await changeGrants(dir, (before) => {
    if (before.some((grant) => grant.name === name)) return before.filter((grant) => grant.name !== name);
    throw new UsageError(`Nothing is granted to the NATS account ${name}. See \`apus bus logins\`.`);
  });
  return undefined;
}
