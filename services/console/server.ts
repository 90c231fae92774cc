import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Listen, Runtime, Service } from '#runtime';

export type App = (request: IncomingMessage, response: ServerResponse) => Promise<void>;

const MAX_CONNECTIONS = 256;
const STALL_MS = 60_000;
/** An upload may take any time, as long as its bytes keep coming. */
const LIMITS = { requestTimeout: 0, headersTimeout: 20_000 };

/** Most stores are never looked at, so `load` runs only when the first request comes. */
export async function listenLazily(
  { log }: Pick<Runtime, 'log'>,
  { host, port, tls }: Listen,
  load: () => Promise<App>,
): Promise<Service> {
  let app: Promise<App> | undefined;
  const handle = (request: IncomingMessage, response: ServerResponse): void => {
    (app ??= load())
      .then((answer) => answer(request, response))
      .catch((err: unknown) => {
        log.error({ err }, 'the console could not answer');
        response.destroy();
      });
  };
  const server = tls
    ? (await import('node:https')).createServer({ ...LIMITS, ...tls }, handle)
    : createServer(LIMITS, handle);
  server.maxConnections = MAX_CONNECTIONS;
  server.setTimeout(STALL_MS);
  await once(server.listen(port, host), 'listening');
  server.on('error', (err) => log.error({ err }, 'could not accept a connection'));
  return {
    async stop() {
      server.close();
      server.closeAllConnections();
    },
  };
}
