import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { isFault, messageOf, StoreError } from '#protocol';
import type { Runtime, Service } from '#runtime';
import { Incoming } from './incoming.js';
import { Outgoing } from './outgoing.js';
import type { FrontEnd, HttpLimits, Listen, Reply } from './types.js';

const MAX_HEAD_BYTES = 64 * 1024;
/** How long the rest of a refused body is read and dropped, so that its sender gets to see the refusal. */
const LINGER_MS = 10_000;

type World = Pick<Runtime, 'clock' | 'random' | 'log'>;

export class HttpServer implements Service {
  readonly #server: Server;
  readonly #patience: { clock: World['clock']; stallMs: number };
  readonly #exchanges = new Set<Promise<void>>();
  #draining = false;

  /** The last front end takes whatever the others do not match. */
  constructor(
    private readonly world: World,
    private readonly frontEnds: readonly [...FrontEnd[], FrontEnd],
    private readonly listen: Listen,
    private readonly limits: HttpLimits,
  ) {
    const options = {
      maxHeaderSize: MAX_HEAD_BYTES,
      headersTimeout: limits.headersMs,
      connectionsCheckingInterval: Math.ceil(limits.headersMs / 4),
      keepAliveTimeout: limits.idleMs,
      // An upload may take days. Incoming limits its pauses instead.
      requestTimeout: 0,
      requireHostHeader: false,
    };
    this.#patience = { clock: world.clock, stallMs: limits.stallMs };
    this.#server = listen.tls
      ? createSecureServer({ ...options, ...listen.tls, handshakeTimeout: limits.headersMs })
      : createServer(options);
    this.#server.maxConnections = limits.maxConnections;
    // Past a count, node:http drops headers without a word. Their total size is the limit.
    this.#server.maxHeadersCount = 0;
    this.#server.on('request', (message, response) => this.#accept(message, response, false));
    this.#server.on('checkContinue', (message, response) => this.#accept(message, response, true));
  }

  /** Gives the port. */
  async start(): Promise<number> {
    this.#server.listen({ host: this.listen.host, port: this.listen.port, backlog: 4096 });
    await once(this.#server, 'listening');
    this.#server.on('error', (err) => this.world.log.error({ err }, 'could not accept a connection'));
    return (this.#server.address() as AddressInfo).port;
  }

  async stop(): Promise<void> {
    this.#draining = true;
    const closed = new Promise((resolve) => this.#server.close(resolve));
    const cancel = this.world.clock.after(this.limits.drainMs, () => this.#server.closeAllConnections());
    while (this.#exchanges.size > 0) await Promise.all(this.#exchanges);
    this.#server.closeIdleConnections();
    await closed;
    cancel();
  }

  #accept(message: IncomingMessage, response: ServerResponse, awaitsContinue: boolean): void {
    const { clock, random } = this.world;
    const seconds = Math.floor(clock.now() / 1000).toString(16);
    const txn = `tx${random.hex(11).slice(1)}-${seconds.padStart(10, '0')}`;
    const request = new Incoming(txn, message, response, awaitsContinue, this.#patience);
    const exchange = this.#exchange(request, response)
      .catch((err: unknown) => {
        this.world.log.error({ txn, err }, 'could not answer');
        response.destroy();
      })
      .then(() => void this.#exchanges.delete(exchange));
    this.#exchanges.add(exchange);
  }

  async #exchange(request: Incoming, response: ServerResponse): Promise<void> {
    const { clock, log } = this.world;
    const began = clock.elapsed();
    const frontEnd =
      this.frontEnds.find((each) => each.matches(request)) ?? (this.frontEnds.at(-1) as FrontEnd);
    const outgoing = new Outgoing(response, this.#patience);
    let reply: Reply | undefined;
    let fault: StoreError | undefined;
    try {
      if (this.#exchanges.size >= this.limits.maxRequests) {
        throw new StoreError('busy', `${this.limits.maxRequests} requests are under way`);
      }
      reply = await frontEnd.handle(request);
      if (this.#draining) response.shouldKeepAlive = false;
      await outgoing.send(reply);
    } catch (error) {
      fault = isFault(error) ? error : new StoreError('internal', request.txn, error);
      if (fault.code === 'internal') log.error({ txn: request.txn, err: error }, messageOf(error));
      if (response.headersSent) response.destroy();
      else await outgoing.send(this.#refusal(frontEnd, request, response, fault));
    } finally {
      reply?.close?.();
    }
    this.#release(response);

    // The query and the headers stay out of the log: they may hold signatures and tokens.
    const { txn, method, path, address, user, received } = request;
    const cut = fault !== undefined && !response.writableEnded;
    const failed = fault !== undefined && (fault.status >= 500 || cut);
    const ms = Math.round((clock.elapsed() - began) * 10) / 10;
    const entry = {
      txn,
      method,
      path,
      status: response.statusCode,
      ms,
      received,
      sent: outgoing.sent,
      address,
      user,
    };
    if (failed) log.warn({ ...entry, fault: fault?.message }, cut ? 'request cut short' : 'request');
    else log.info(entry, 'request');
  }

  #refusal(frontEnd: FrontEnd, request: Incoming, response: ServerResponse, fault: StoreError): Reply {
    const reply = frontEnd.refuse(request, fault);
    if (reply.status === 503) reply.headers['Retry-After'] ??= 1;
    if (this.#draining || fault.code === 'body-timeout') response.shouldKeepAlive = false;
    return reply;
  }

  /** Closing a socket with unread bytes resets it, and the client would lose the answer. */
  #release(response: ServerResponse): void {
    const message = response.req;
    if (this.#draining) this.world.clock.soon(() => this.#server.closeIdleConnections());
    message.resume();
    if (message.complete || message.destroyed) return;
    const cancel = this.world.clock.after(LINGER_MS, () => message.socket.destroy());
    const settle = (): void => {
      cancel();
      message.socket.off('close', settle);
    };
    message.once('end', settle).socket.once('close', settle);
  }
}
