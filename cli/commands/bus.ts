import { Command } from 'commander';
import { UsageError } from '#host';
import {
  type BusAccess,
  type Cluster,
  CLUSTER_FOLDER,
  configureCluster,
  grantLogin,
  inboxOf,
  LOGINS,
  managedAccess,
  revokeLogin,
  serverName,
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
}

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
  await configureCluster(dir, { servers, storeFolder, storageProcesses, tls });
  console.log(`Wrote into ${dir.at(CLUSTER_FOLDER)}:`);
  servers.forEach(({ host }, position) =>
    console.log(`  ${serverName(position)}.conf, for nats-server on ${host}`),
  );
  console.log(`  bus.LOGIN.json, to be DIR/etc/bus.json on other hosts (${LOGINS.join(', ')})`);
}

function remindToReload(dir: StoreDir, { cluster }: BusAccess): void {
  if (cluster)
    console.error(
      `Copy the nats-N.conf in ${dir.at(CLUSTER_FOLDER)} to the servers, and reload them (SIGHUP).`,
    );
}

async function grant(name: string, account: string, options: DirOption): Promise<void> {
  const dir = new StoreDir(options.dir);
  const { access, password } = await grantLogin(dir, name, account);
  remindToReload(dir, access);
  const login = { servers: access.servers, user: name, pass: password, inboxPrefix: inboxOf(name) };
  console.log(JSON.stringify(login, null, 2));
}

async function revoke(name: string, options: DirOption): Promise<void> {
  const dir = new StoreDir(options.dir);
  remindToReload(dir, await revokeLogin(dir, name));
  console.log(`Revoked ${name}.`);
}

async function logins(options: DirOption): Promise<void> {
  const { applications } = await managedAccess(new StoreDir(options.dir));
  console.log(
    formatTable(
      ['LOGIN', 'ACCOUNT', 'INBOX'],
      applications.map(({ name, account }) => [name, account, inboxOf(name)]),
    ),
  );
}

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
        .action(configure),
    )
    .addCommand(
      storeCommand('grant', 'give an application a login, or a new password, and print how to connect')
        .argument('<name>')
        .argument('<account>', 'whose events it may hear, such as AUTH_test')
        .action(grant),
    )
    .addCommand(storeCommand('revoke', "end an application's login").argument('<name>').action(revoke))
    .addCommand(storeCommand('logins', "list applications' logins").action(logins));
}
