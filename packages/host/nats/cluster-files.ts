// Writes the configuration of a NATS cluster into DIR, for the operator to copy to the servers and the other hosts.
import { rm } from 'node:fs/promises';
import { SERVER_TAGS } from '#bus';
import { replaceHostFile } from '#disk';
import { formatAddress } from '#ring';
import { formatJsonFile } from '#settings';
import { UsageError } from '../errors.js';
import type { StoreDir } from '../store/dir.js';
import {
  type BusAccess,
  changeAccess,
  type Cluster,
  isSetUpElsewhere,
  newPassword,
  newPasswords,
} from './access.js';
import { wouldLockOut } from './explanations.js';
import { LOGINS } from './permissions.js';
import { clusterConfigs, serverName } from './server-config.js';

export const CLUSTER_FOLDER = 'etc/nats';

/** Writes, for each login whose secret DIR has, a bus.json that holds no other secret. */
export async function writeLoginFiles(dir: StoreDir, access: BusAccess): Promise<void> {
  const { version, kind, servers, natsAccount } = access;
  for (const login of LOGINS) {
    const [password, seed] = [access.passwords[login], access.seeds?.[login]];
    const secret = { passwords: { [login]: password }, seeds: seed && { [login]: seed } };
    const file = dir.at(CLUSTER_FOLDER, `bus.${login}.json`);
    if (password ?? seed) {
      await replaceHostFile(file, formatJsonFile({ version, kind, servers, ...secret, natsAccount }));
    } else await rm(file, { force: true });
  }
}

/** Writes a file for each server, and for each login. */
export async function writeClusterFiles(dir: StoreDir, access: BusAccess, cluster: Cluster): Promise<void> {
  for (const [position, text] of clusterConfigs(access, cluster).entries()) {
    await replaceHostFile(dir.at(CLUSTER_FOLDER, `${serverName(position)}.conf`), text);
  }
  await writeLoginFiles(dir, access);
}

export const urlsOf = ({ servers, tls }: Pick<Cluster, 'servers' | 'tls'>): string[] =>
  servers.map(({ host, port }) => `${tls ? 'tls' : 'nats'}://${formatAddress(host, port)}`);

/**
 * Records the cluster in DIR and writes its files. The passwords of a bus that DIR is on are kept, or else this fails,
 * unless `renew` asks for new ones. Gives whether they are new.
 */
export async function configureCluster(
  dir: StoreDir,
  { servers, storeFolder, storageProcesses, tls }: Omit<Cluster, 'routePassword'>,
  renew = false,
): Promise<boolean> {
  const ports = servers.flatMap(({ host, port, routePort }) => [`${host} ${port}`, `${host} ${routePort}`]);
  if (new Set(ports).size < ports.length)
    throw new UsageError('Two servers on one host need ports of their own.');
  if (servers.length > 1 && servers.length < SERVER_TAGS.length) {
    throw new UsageError('Two servers cannot outlast the loss of one. Name one server, or three or more.');
  }
  let isNew = renew;
  const access = await changeAccess(dir, (before) => {
    if (!renew && isSetUpElsewhere(before) && !before.cluster) throw wouldLockOut(dir, before);
    isNew ||= !before.cluster;
    const routePassword = (renew ? undefined : before.cluster?.routePassword) ?? newPassword();
    return {
      version: 1,
      kind: 'generated',
      servers: urlsOf({ servers, tls }),
      passwords: renew ? newPasswords() : before.passwords,
      applications: before.applications,
      cluster: { servers, routePassword, storeFolder, tls, storageProcesses },
    };
  });
  await writeClusterFiles(dir, access, access.cluster!);
  return isNew;
}
