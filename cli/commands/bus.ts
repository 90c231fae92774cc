import { Command, Option } from 'commander';
import { commaList, UsageError } from '#host';
import {
  type BusAccess,
  type Cluster,
  CLUSTER_FOLDER,
  configureAccount,
  configureCluster,
  FRAGMENT_FILE,
  grantImports,
  grantLogin,
  inboxOf,
  LOGINS,
  managedAccess,
  type NatsAccount,
  nscAccountCommands,
  recoverBus,
  revokeImports,
  revokeLogin,
  serverName,
  SIGN_INS,
} from '#host/nats';
import { StoreDir } from '#host/store';
import { formatTable } from '#host/terminal';
import { type DirOption, storeCommand, wholeNumber } from '../options.js';

interface ConfigOptions extends DirOption {
  storeFolder: string;
  storageProcesses: number;
  tlsCert?: string;
  tlsKey?: string;
  tlsCa?: string;
  newLogins?: boolean;
}

const LOGIN_FILES = `  bus.LOGIN.json, to be DIR/etc/bus.json on other hosts (${LOGINS.join(', ')})`;
const NEW_LOGINS =
  'These logins are new to the servers. If the servers already run files that Apus wrote on another host, ' +
  'use `apus bus recover` to keep those logins.';
const PUSH = 'Run these commands where your operator is kept, and then `nsc push --all`.';

function parseServer(text: string): Cluster['servers'][number] {
  const match = /^(?:\[([\da-f:]+)\]|([\w.-]+))(?::(\d+)(?::(\d+))?)?$/i.exec(text);
  const [port, routePort] = [Number(match?.[3] ?? 4222), Number(match?.[4] ?? 6222)];
  const host = match?.[1] ?? match?.[2];
  if (host && port !== routePort && [port, routePort].every((one) => one > 0 && one < 2 ** 16)) {
    return { host, port, routePort };
  }
  throw new UsageError(`A server is written HOST[:PORT[:ROUTE_PORT]], not ${JSON.stringify(text)}.`);
}

async function configure(addresses: string[], options: ConfigOptions): Promise<void> {
  const { storeFolder, storageProcesses, tlsCert: cert, tlsKey: key, tlsCa: ca } = options;
  const servers = addresses.map(parseServer);
  const tls = cert && key && ca ? { cert, key, ca } : undefined;
  if (!tls && (cert ?? key ?? ca))
    throw new UsageError('TLS needs all of --tls-cert, --tls-key and --tls-ca.');

  const dir = new StoreDir(options.dir);
  const isNew = await configureCluster(
    dir,
    { servers, storeFolder, storageProcesses, tls },
    options.newLogins,
  );
  console.log(`Wrote into ${dir.at(CLUSTER_FOLDER)}:`);
  servers.forEach(({ host }, position) =>
    console.log(`  ${serverName(position)}.conf, for nats-server on ${host}`),
  );
  console.log(LOGIN_FILES);
  if (isNew) console.log(NEW_LOGINS);
}

async function setUpAccount(
  servers: string[],
  { dir: folder, name, auth, newLogins }: DirOption & Partial<NatsAccount> & { newLogins?: boolean },
): Promise<void> {
  const dir = new StoreDir(folder);
  const { natsAccount, isNew } = await configureAccount(
    dir,
    servers.flatMap(commaList),
    { name, auth },
    newLogins,
  );
  if (natsAccount.auth === 'creds') {
    console.error(`${PUSH} Give each process its .creds file with --nats-creds.`);
    return console.log(nscAccountCommands(natsAccount.name).join('\n'));
  }
  console.log(`Wrote into ${dir.at(CLUSTER_FOLDER)}:`);
  console.log(
    `  ${FRAGMENT_FILE}, to be included on each NATS server: accounts { include "${FRAGMENT_FILE}" }`,
  );
  console.log(LOGIN_FILES);
  if (isNew) console.log(NEW_LOGINS);
}

async function recover(file: string, options: DirOption & { servers?: string[] }): Promise<void> {
  const dir = new StoreDir(options.dir);
  const { access, wasEdited } = await recoverBus(dir, file, options.servers);
  if (wasEdited) {
    console.error(
      `warning: ${file} differs from what Apus writes. Carry your edits over to the files in ${dir.at(CLUSTER_FOLDER)}.`,
    );
  }
  const granted = (access.fragment?.grants ?? access.applications).map(({ name }) => name);
  console.log(`The bus is now administered from ${dir.root}. No login has changed.`);
  console.log(`Applications: ${[...new Set(granted)].join(', ') || 'none'}.`);
}

function remindToReload(dir: StoreDir, { cluster, fragment }: BusAccess): void {
  const files = fragment ? FRAGMENT_FILE : 'the nats-N.conf';
  if (cluster ?? fragment)
    console.error(`Copy ${files} in ${dir.at(CLUSTER_FOLDER)} to the servers, and reload them (SIGHUP).`);
}

async function grant(name: string, account: string, options: DirOption): Promise<void> {
  const dir = new StoreDir(options.dir);
  const before = await managedAccess(dir);
  if (before.natsAccount) {
    const text = await grantImports(dir, before.natsAccount, name, account);
    console.error(before.fragment ? `Add these imports to the NATS account ${name}.` : PUSH);
    remindToReload(dir, before);
    return console.log(text);
  }
  const { access, password } = await grantLogin(dir, name, account);
  remindToReload(dir, access);
  const login = { servers: access.servers, user: name, pass: password, inboxPrefix: inboxOf(name) };
  console.log(JSON.stringify(login, null, 2));
}

async function revoke(name: string, options: DirOption): Promise<void> {
  const dir = new StoreDir(options.dir);
  const access = await managedAccess(dir);
  if (access.natsAccount) {
    const commands = await revokeImports(dir, access.natsAccount, name);
    console.error(
      commands ? PUSH : `Remove the imports from ${access.natsAccount.name} from the NATS account ${name}.`,
    );
    if (commands) return console.log(commands);
  } else await revokeLogin(dir, name);
  remindToReload(dir, access);
  console.log(`Revoked ${name}.`);
}

async function logins(options: DirOption): Promise<void> {
  const { applications, natsAccount, fragment } = await managedAccess(new StoreDir(options.dir));
  if (natsAccount?.auth === 'creds') {
    throw new UsageError(
      'In operator mode the grants are in the JWTs of your accounts. See `nsc describe account`.',
    );
  }
  const table = fragment
    ? formatTable(
        ['NATS ACCOUNT', 'ACCOUNT'],
        fragment.grants.map(({ name, account }) => [name, account]),
      )
    : formatTable(
        ['LOGIN', 'ACCOUNT', 'INBOX'],
        applications.map(({ name, account }) => [name, account, inboxOf(name)]),
      );
  console.log(table);
}

const newLoginsOption = (): Option =>
  new Option('--new-logins', "replace the store's logins; every server and host then needs its new file");

export function busCommand(): Command {
  return new Command('bus')
    .description("configure NATS servers, and applications' logins to them")
    .addCommand(
      storeCommand('config', 'write the configuration of a NATS cluster, with permissions by role')
        .argument('<server...>', 'HOST[:PORT[:ROUTE_PORT]]; the ports default to 4222 and 6222')
        .option('--store-folder <path>', "JetStream's folder on the servers", '/var/lib/apus-bus')
        .option(
          '--storage-processes <count>',
          'how many to reserve stream memory for',
          wholeNumber(1, 4096),
          128,
        )
        .option('--tls-cert <path>', "each server's certificate, at this path on its host")
        .option('--tls-key <path>', "each server's private key")
        .option('--tls-ca <path>', "the certificate of the authority that signed the servers'")
        .addOption(newLoginsOption())
        .action(configure),
    )
    .addCommand(
      storeCommand('account', "write an account of Apus's own for NATS servers that you configure yourself")
        .argument('<server...>', 'nats://HOST:PORT, or tls://HOST:PORT')
        .option('--name <name>', "the NATS account's name (default: APUS)")
        .addOption(
          new Option(
            '--auth <kind>',
            'how Apus signs in; creds is for operator mode (default: password)',
          ).choices(SIGN_INS),
        )
        .addOption(newLoginsOption())
        .action(setUpAccount),
    )
    .addCommand(
      storeCommand('recover', 'administer the bus from this host, when the one that set it up is lost')
        .argument('<file>', `a nats-N.conf or the ${FRAGMENT_FILE}, from one of the NATS servers`)
        .option('--servers <urls>', 'all the servers, separated by commas, if DIR has no bus.json', commaList)
        .action(recover),
    )
    .addCommand(
      storeCommand('grant', 'give an application a login, or a new password, and print how to connect')
        .argument('<name>', "the login; after `apus bus account`, the application's NATS account")
        .argument('<account>', 'whose events it may hear, such as AUTH_test')
        .action(grant),
    )
    .addCommand(storeCommand('revoke', "end an application's login").argument('<name>').action(revoke))
    .addCommand(storeCommand('logins', "list applications' logins").action(logins));
}
