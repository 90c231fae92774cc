// Writes the configuration of a NATS cluster into DIR, for the operator to copy to the servers and the other hosts.
import { SERVER_TAGS } from '#bus';
import { replaceHostFile } from '#disk';
import { formatAddress } from '#ring';
import { formatJsonFile } from '#settings';
import { UsageError } from '../errors.js';
import type { StoreDir } from '../store/dir.js';
import { type BusAccess, changeAccess, type Cluster, newPassword } from './access.js';
import { LOGINS } from './permissions.js';
import { clusterConfigs, serverName } from './server-config.js';

export const CLUSTER_FOLDER = 'etc/nats';

/** Writes a file for each server, and for each login a bus.json that holds only that login's password. */
export async function writeClusterFiles(dir: StoreDir, access: BusAccess, cluster: Cluster): Promise<void> {
  for (const [position, text] of clusterConfigs(access, cluster).entries()) {
    await replaceHostFile(dir.at(CLUSTER_FOLDER, `${serverName(position)}.conf`), text);
  }
  const { version, kind, servers } = access;
  for (const login of LOGINS) {
    const own = { version, kind, servers, passwords: { [login]: access.passwords[login] } };
    await replaceHostFile(dir.at(CLUSTER_FOLDER, `bus.${login}.json`), formatJsonFile(own));
  }
}

/** Records the cluster in DIR and writes its files. Passwords that DIR has already are kept. */
export async function configureCluster(
  dir: StoreDir,
  { servers, storeFolder, storageProcesses, tls }: Omit<Cluster, 'routePassword'>,
): Promise<void> {
  const ports = servers.flatMap(({ host, port, routePort }) => [`${host} ${port}`, `${host} ${routePort}`]);
  if (new Set(ports).size < ports.length)
    throw new UsageError('Two servers on one host need ports of their own.');
  if (servers.length > 1 && servers.length < SERVER_TAGS.length) {
    throw new UsageError('Two servers cannot outlast the loss of one. Name one server, or three or more.');
  }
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
}
