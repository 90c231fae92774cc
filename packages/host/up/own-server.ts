// Chooses the port and the configuration of the NATS server that `apus up` runs.
import { hash } from 'node:crypto';
import { writeProblem } from '#disk';
import { DEFAULT_PORT, MAX_PROCESSES } from '../defaults.js';
import { changeAccess, isSetUpElsewhere, readAccess } from '../nats/access.js';
import { findNatsServer } from '../nats/find-server.js';
import { loneServerConfig, serverEnvironment } from '../nats/server-config.js';
import type { HostConfig } from '../store/config.js';
import type { StoreDir } from '../store/dir.js';
import { BUS_FOLDER, FOLDER_TIMEOUT_MS } from '../supervisor/bus-folder.js';
import type { ServerLaunch } from '../supervisor/server-process.js';
import { nodesOf } from './worker-specs.js';
import { checkPortIsFree } from './ports.js';

const PORT_OFFSET = 2;
const LAST_PORT_OFFSET = 9;
export const SERVER_HOST = '127.0.0.1';

const isFree = (port: number): Promise<boolean> =>
  checkPortIsFree(SERVER_HOST, port, 'NATS server').then(
    () => true,
    () => false,
  );

/** The port of the nats-server that `up` runs, unless the store has a bus elsewhere. */
export async function ownServerPort(dir: StoreDir, config: HostConfig): Promise<number | undefined> {
  const elsewhere = config.nats ?? isSetUpElsewhere(await readAccess(dir));
  if (elsewhere) return undefined;
  const first = config.port ?? DEFAULT_PORT;
  const usual = first + PORT_OFFSET;
  if (await isFree(usual)) return usual;
  // A server that was writing to a frozen folder cannot end, and keeps its port until the folder thaws.
  if (!(await writeProblem(dir.at(BUS_FOLDER), FOLDER_TIMEOUT_MS))?.blocked) return usual;
  for (let port = usual + 1; port <= first + LAST_PORT_OFFSET; port++) {
    if (!(await isFree(port))) continue;
    console.error(
      `warning: ${dir.at(BUS_FOLDER)} is blocked and port ${usual} is in use, so NATS takes ${port}`,
    );
    return port;
  }
  return usual;
}

/** Plans the NATS server of `up`: on loopback, with random passwords, and with nothing in DIR/bus that must be kept. */
export async function planServer(dir: StoreDir, config: HostConfig, port: number): Promise<ServerLaunch> {
  const program = await findNatsServer();
  const listen = `${SERVER_HOST}:${port}`;
  const access = await changeAccess(dir, (before) => ({
    ...before,
    kind: 'own',
    servers: [`nats://${listen}`],
  }));
  // The server runs in DIR/bus, so that no path of the operator's passes through its configuration parser.
  const text = loneServerConfig(access, listen, '.', MAX_PROCESSES);
  // Other users cannot guess the spare folder's name, and a new store at the same path gets another one.
  const spareName = `apus-bus-${hash('sha256', `${dir.root} ${access.passwords.operator}`).slice(0, 16)}`;
  return { program, port, spareName, config: text, env: serverEnvironment(nodesOf(config).length) };
}
