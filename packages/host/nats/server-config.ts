import { availableParallelism } from 'node:os';
import { QUEUE_BYTES, SERVER_TAGS } from '#bus';
import { formatAddress } from '#ring';
import { formatJsonFile } from '#settings';
import type { BusAccess, Cluster } from './access.js';
import { applicationPermissions, LOGINS, permissionsOf } from './permissions.js';

const MiB = 2 ** 20;
/** The room for events, repair jobs and the settings' bucket. */
const SMALL_STREAMS_BYTES = 256 * MiB;
const BASE_HEAP_BYTES = 96 * MiB;

/** How many fragment streams fit into this `max_memory_store`. */
export const queuesIn = (memoryBytes: number): number =>
  Math.max(1, Math.ceil((memoryBytes - SMALL_STREAMS_BYTES) / QUEUE_BYTES));

/** `queues` is how many fragment streams it may have to hold. */
function commonConfig(access: BusAccess, storeFolder: string, queues: number): object {
  const users = [
    ...LOGINS.map((user) => ({ user, password: access.passwords[user], permissions: permissionsOf(user) })),
    ...access.applications.map(({ name, account, password }) => ({
      user: name,
      password,
      permissions: applicationPermissions(name, account),
    })),
  ];
  return {
    max_payload: 8 * MiB,
    // Senders are stalled once a receiver is half of `max_pending` behind. The actors' windows stay
    // below that, so a frozen process holds up nobody, and the deadline drops it.
    max_pending: 512 * MiB,
    write_deadline: '5s',
    ping_interval: '5s',
    ping_max: 3,
    jetstream: {
      store_dir: storeFolder,
      max_memory_store: queues * QUEUE_BYTES + SMALL_STREAMS_BYTES,
      max_file_store: 4 * SMALL_STREAMS_BYTES,
    },
    authorization: { users, timeout: 5 },
  };
}

/** The configuration of a lone nats-server, which also reads JSON. */
export function loneServerConfig(
  access: BusAccess,
  listen: string,
  storeFolder: string,
  queues: number,
): string {
  return formatJsonFile({ listen, ...commonConfig(access, storeFolder, queues) }).toString();
}

export const serverName = (position: number): string => `nats-${position + 1}`;

/** One configuration for each server. */
export function clusterConfigs(access: BusAccess, cluster: Cluster): string[] {
  const { servers, routePassword: password, storeFolder, storageProcesses } = cluster;
  const tls = cluster.tls && {
    cert_file: cluster.tls.cert,
    key_file: cluster.tls.key,
    ca_file: cluster.tls.ca,
    timeout: 5,
  };
  const routes = servers.map(
    ({ host, routePort }) => `nats://route:${password}@${formatAddress(host, routePort)}`,
  );
  return servers.map(({ host, port, routePort }, position) => {
    const peers = {
      name: 'apus',
      listen: formatAddress(host, routePort),
      authorization: { user: 'route', password, timeout: 5 },
      routes: routes.filter((_, other) => other !== position),
      tls,
    };
    return formatJsonFile({
      server_name: serverName(position),
      server_tags: [SERVER_TAGS[position % SERVER_TAGS.length]],
      listen: formatAddress(host, port),
      tls,
      cluster: servers.length > 1 ? peers : undefined,
      ...commonConfig(access, `${storeFolder}/${serverName(position)}`, storageProcesses),
      // Until a server that is cut off has been dropped, messages are still sent its way.
      ping_interval: '2s',
      ping_max: 2,
      // After a lame-duck notice, a process has left the server within three seconds.
      lame_duck_grace_period: '5s',
      lame_duck_duration: '30s',
    }).toString();
  });
}

/** The Go runtime's settings for a NATS server that shares its machine with the actors. */
export function serverEnvironment(queues: number): Record<string, string> {
  return {
    // Go collects only near what the streams may need. With its default it would after every few messages.
    GOGC: 'off',
    GOMEMLIMIT: `${(BASE_HEAP_BYTES + queues * QUEUE_BYTES) / MiB}MiB`,
    // Go's spare threads spin while they look for work, on cores that the actors need.
    GOMAXPROCS: String(Math.ceil(availableParallelism() / 2)),
  };
}
