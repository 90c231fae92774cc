// Answers `apus healthcheck` on the Unix socket that APUS_HEALTH_SOCKET names. It judges this process, not the store: a
// container that is restarted or replaced should be one that is at fault.
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { type ActorContext, messageOf } from '#protocol';
import { errorCode, type Listen } from '#runtime';
import { StartRefusal } from '../errors.js';
import type { RoleHost } from '../run/role-host.js';
import type { ProcessHealth } from './ask.js';

const PROXY_TIMEOUT_MS = 4000;
const MAX_CONNECTIONS = 16;
/** Linux cuts a longer path short, and would make the socket under another name. */
const MAX_PATH_BYTES = 107;
const LOOPBACK_FOR: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

/** The process hears its own heartbeats only if the bus carries them, there and back. */
function ownProblem({ directory, peer }: ActorContext): string | undefined {
  const own = directory.members().find(({ beat }) => beat.address === peer.address);
  if (!own) return 'The process does not hear the bus.';
  const { devices } = own.beat;
  // One failed disk is no reason to restart the process that serves the others.
  if (devices.length === 0 || devices.some(({ state }) => state !== 'down')) return undefined;
  return `Every device is down. ${devices.map(({ id, problem }) => `${id}: ${problem}.`).join(' ')}`;
}

async function proxyProblem({ host, port, tls }: Listen): Promise<string | undefined> {
  const request = (tls ? https : http).get({
    host: LOOPBACK_FOR[host] ?? host,
    port,
    path: '/readyz',
    agent: false,
    // This is our own port and nothing secret is sent, while the certificate names only the public address.
    rejectUnauthorized: false,
    signal: AbortSignal.timeout(PROXY_TIMEOUT_MS),
  });
  try {
    const [response] = (await once(request, 'response')) as [http.IncomingMessage];
    // From here on a failure also ends the response, and is reported through that.
    request.on('error', () => {});
    const reason = (await text(response)).trim();
    return response.statusCode === 200 ? undefined : `The proxy is not ready: ${reason}`;
  } catch (error) {
    return `The proxy does not answer on port ${port}: ${messageOf(error)}`;
  }
}

async function healthOf({ context, listen }: RoleHost): Promise<ProcessHealth> {
  const isProxy = context.identity.roles.includes('proxy');
  const problems = [ownProblem(context), isProxy ? await proxyProblem(listen) : undefined];
  return { problems: problems.filter((problem) => problem !== undefined) };
}

/** Removes the socket of a process that has ended. Gives false if its process still runs. */
async function makeRoom(socketPath: string): Promise<boolean> {
  const socket = net.connect(socketPath);
  try {
    await once(socket, 'connect');
    return false;
  } catch (error) {
    const isStale = errorCode(error) === 'ECONNREFUSED' && (await fs.promises.lstat(socketPath)).isSocket();
    if (isStale) await fs.promises.rm(socketPath);
    return true;
  } finally {
    socket.destroy();
  }
}

/** Starts to answer, once all the process's roles run. */
export async function serveHealth(
  host: RoleHost,
  socketPath = process.env.APUS_HEALTH_SOCKET,
): Promise<void> {
  if (!socketPath) return;
  if (Buffer.byteLength(socketPath) > MAX_PATH_BYTES)
    throw new StartRefusal(`APUS_HEALTH_SOCKET may have at most ${MAX_PATH_BYTES} bytes.`);
  // A second process that is started in a container inherits the variable, and must not take the first one's place.
  if (!(await makeRoom(socketPath)))
    return host.context.log.warn({ socketPath }, 'another process answers health checks on this socket');
  const server = net.createServer((socket) => {
    socket.on('error', () => {});
    void healthOf(host).then((health) => socket.end(JSON.stringify(health), () => socket.destroy()));
  });
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen({ path: socketPath, exclusive: true }), 'listening').catch((error: unknown) => {
    throw new StartRefusal(`APUS_HEALTH_SOCKET cannot be used: ${messageOf(error)}`, { cause: error });
  });
}
