import { DEFAULT_PORT, MAX_PROCESSES } from '../defaults.js';
import { changeAccess, readAccess } from '../nats/access.js';
import { findNatsServer } from '../nats/find-server.js';
import { loneServerConfig, serverEnvironment } from '../nats/server-config.js';
import type { HostConfig } from '../store/config.js';
import type { StoreDir } from '../store/dir.js';
import type { ServerLaunch } from './launches.js';
import { nodesOf } from './layout.js';

const PORT_OFFSET = 2;
export const SERVER_HOST = '127.0.0.1';

/** The port of the nats-server that `up` runs, unless the store has a bus elsewhere. */
export async function ownServerPort(dir: StoreDir, config: HostConfig): Promise<number | undefined> {
  const elsewhere = config.nats ?? (await readAccess(dir))?.kind === 'generated';
  return elsewhere ? undefined : (config.port ?? DEFAULT_PORT) + PORT_OFFSET;
}

/** On loopback, with random passwords, and with nothing in DIR/bus that must be kept. */
export async function planServer(dir: StoreDir, config: HostConfig, port: number): Promise<ServerLaunch> {
  const program = await findNatsServer();
  const listen = `${SERVER_HOST}:${port}`;
  const access = await changeAccess(dir, (before) => ({
    ...before,
    kind: 'own',
    servers: [`nats://${listen}`],
  }));
  // It runs in DIR/bus, so that no path of the operator's passes through the server's parser.
  const text = loneServerConfig(access, listen, '.', MAX_PROCESSES);
  return { program, port, config: text, env: serverEnvironment(nodesOf(config).length) };
}
