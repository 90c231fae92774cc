import { Command } from 'commander';
import { NatsBus, SERVER_TAGS } from '#bus';
import { replaceHostFile } from '#disk';
import { openLog, UsageError } from '#host';
import {
  applicationProblem,
  type BusAccess,
  changeAccess,
  type Cluster,
  clusterConfigs,
  inboxOf,
  LOGINS,
  newPassword,
  readAccess,
  serverName,
} from '#host/nats';
import { hintAtPrefix, StoreDir } from '#host/store';
import { formatTable } from '#host/terminal';
import { messageOf } from '#protocol';
import { formatAddress } from '#ring';
import { sleep, systemClock } from '#runtime';
import { formatJsonFile } from '#settings';
import { type DirOption, storeCommand, wholeNumber } from '../options.js';

type Application = BusAccess['applications'][number];

interface ConfigOptions extends DirOption {
  storeFolder: string;
  storageProcesses: number;
  tlsCert?: string;
  tlsKey?: string;
  tlsCa?: string;
}

const OUTPUT = 'etc/nats';
const RELOAD_PATIENCE_MS = 30_000;
const LOOK_MS = 200;

function parseServer(text: string): Cluster['servers'][number] {
  const match = /^(?:\[([\da-f:]+)\]|([\w.-]+))(?::(\d+)(?::(\d+))?)?$/i.exec(text);
  const [port, routePort] = [Number(match?.[3] ?? 4222), Number(match?.[4] ?? 6222)];
  const host = match?.[1] ?? match?.[2];
  if (host && port !== routePort && [port, routePort].every((one) => one > 0 && one < 2 ** 16)) {
    return { host, port, routePort };
  }
  throw new UsageError(`A server is written HOST[:PORT[:ROUTE_PORT]], not ${JSON.stringify(text)}.`);
}

/** A file for each server, and for each kind of host one with only its own password. */
async function writeClusterFiles(dir: StoreDir, access: BusAccess, cluster: Cluster): Promise<void> {
  for (const [position, text] of clusterConfigs(access, cluster).entries()) {
    await replaceHostFile(dir.at(OUTPUT, `${serverName(position)}.conf`), text);
  }
  const { version, kind, servers } = access;
  for (const login of LOGINS) {
    const own = { version, kind, servers, passwords: { [login]: access.passwords[login] } };
    await replaceHostFile(dir.at(OUTPUT, `bus.${login}.json`), formatJsonFile(own));
  }
}

async function configure(addresses: string[], options: ConfigOptions): Promise<void> {
  const { storeFolder, storageProcesses, tlsCert: cert, tlsKey: key, tlsCa: ca } = options;
  const servers = addresses.map(parseServer);
  const ports = servers.flatMap(({ host, port, routePort }) => [`${host} ${port}`, `${host} ${routePort}`]);
  if (new Set(ports).size < ports.length)
    throw new UsageError('Two servers on one host need ports of their own.');
  if (servers.length > 1 && servers.length < SERVER_TAGS.length) {
    throw new UsageError('Two servers cannot outlast the loss of one. Name one server, or three or more.');
  }
  const tls = cert && key && ca ? { cert, key, ca } : undefined;
  if (!tls && (cert ?? key ?? ca))
    throw new UsageError('TLS needs all of --tls-cert, --tls-key and --tls-ca.');

  const dir = new StoreDir(options.dir);
  const access = await changeAccess(dir, (before) => ({
    ...before,
    kind: 'generated',
    servers: servers.map(({ host, port }) => `${tls ? 'tls' : 'nats'}://${formatAddress(host, port)}`),
    cluster: {
      servers,
      routePassword: before.cluster?.routePassword ?? newPassword(),
      storeFolder,
      tls,
      storageProcesses,
    },
  }));
  await writeClusterFiles(dir, access, access.cluster!);
  console.log(`Wrote into ${dir.at(OUTPUT)}:`);
  servers.forEach(({ host }, position) =>
    console.log(`  ${serverName(position)}.conf, for nats-server on ${host}`),
  );
  console.log(`  bus.LOGIN.json, to be DIR/etc/bus.json on other hosts (${LOGINS.join(', ')})`);
}

async function managedAccess(dir: StoreDir): Promise<BusAccess> {
  const access = await readAccess(dir);
  if (access?.kind === 'own' || access?.cluster) return access;
  throw new UsageError(
    `The bus is not configured from ${dir.root}. Use the DIR of \`apus up\` or of \`apus bus config\`.`,
  );
}

/** Waits until the server of a running `up` accepts, or refuses, this login. */
async function awaitReload(
  { servers }: BusAccess,
  { name: user, password }: Application,
  accepted: boolean,
): Promise<void> {
  const log = await openLog('apus', 'error');
  const deadline = systemClock.elapsed() + RELOAD_PATIENCE_MS;
  while (systemClock.elapsed() < deadline) {
    try {
      await (await NatsBus.connect({ servers, user, password }, log)).close();
      if (accepted) return;
    } catch (error) {
      // Any other failure means that the store is stopped, and it reads the change when it starts.
      if (!accepted || !/authorization/i.test(messageOf(error))) return;
    }
    await sleep(systemClock, LOOK_MS);
  }
  throw new UsageError('The change is saved, but the server has not taken it yet. See the log of `apus up`.');
}

async function setLogin(dir: StoreDir, application: Application, granted: boolean): Promise<BusAccess> {
  const access = await changeAccess(dir, (before) => {
    const others = before.applications.filter(({ name }) => name !== application.name);
    return { ...before, applications: granted ? [...others, application] : others };
  });
  if (!access.cluster) await awaitReload(access, application, granted);
  else {
    await writeClusterFiles(dir, access, access.cluster);
    console.error(`Copy the nats-N.conf in ${dir.at(OUTPUT)} to the servers, and reload them (SIGHUP).`);
  }
  return access;
}

async function grant(name: string, account: string, options: DirOption): Promise<void> {
  const problem = applicationProblem(name, account);
  if (problem) throw new UsageError(problem);
  hintAtPrefix(account);
  const dir = new StoreDir(options.dir);
  await managedAccess(dir);
  const password = newPassword();
  const { servers } = await setLogin(dir, { name, account, password }, true);
  console.log(JSON.stringify({ servers, user: name, pass: password, inboxPrefix: inboxOf(name) }, null, 2));
}

async function revoke(name: string, options: DirOption): Promise<void> {
  const dir = new StoreDir(options.dir);
  const application = (await managedAccess(dir)).applications.find((one) => one.name === name);
  if (!application)
    throw new UsageError(`There is no login ${JSON.stringify(name)}. See \`apus bus logins\`.`);
  await setLogin(dir, application, false);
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
