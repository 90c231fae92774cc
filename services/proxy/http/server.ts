import { once } from 'node:events';
import { createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import { createServer as createSecureServer } from 'node:tls';
import { ClientResolver, type ClientView } from '#forwarding';
import { AccessRecord, type BucketMeter } from '#gateway';
import { isFault, messageOf, StoreError } from '#protocol';
import { type Listen, type Runtime, type Service, sleep } from '#runtime';
import { newTxn } from '../shared/txn.js';
import { HttpConnection, type HttpExchange } from './connection.js';
import { type RequestPlace, RequestPlaces } from './places.js';
import { factsOf, failureOf } from './trace.js';
import type { FrontEnd, HttpLimits, HttpRequest, HttpReply } from './types.js';

type ServerRuntime = Pick<Runtime, 'clock' | 'random' | 'log'> &
  Partial<Pick<Runtime, 'tracer'>> & { meter?: BucketMeter };

function requestOf(
  { head, body, socket }: HttpExchange,
  { address, secure }: ClientView,
  txn: string,
  countAgainst: HttpRequest['countAgainst'],
): HttpRequest {
  const { method, path, query, headers, rawHeaders, contentLength, chunked, legacy } = head;
  // boto 2 names the port twice.
  const host = headers.host?.replace(/(:\d+)\1$/, '$1') ?? `${socket.localAddress}:${socket.localPort}`;
  const origin = `${secure ? 'https' : 'http'}://${host}`;
  return {
    txn,
    method,
    path,
    query,
    headers,
    rawHeaders,
    contentLength,
    chunked,
    legacy,
    body,
    address,
    secure,
    origin,
    access: new AccessRecord(),
    countAgainst,
  };
}

export class HttpServer implements Service {
  readonly #server: Server;
  readonly #connections = new Map<HttpConnection, Promise<void>>();
  readonly #places: RequestPlaces;
  readonly #clients: ClientResolver;
  #phase: 'serving' | 'leaving' | 'draining' = 'serving';

  /** The last front end takes whatever the others do not match. */
  constructor(
    private readonly runtime: ServerRuntime,
    private readonly frontEnds: readonly [...FrontEnd[], FrontEnd],
    private readonly listen: Listen,
    private readonly limits: HttpLimits,
  ) {
    this.#places = new RequestPlaces(limits.maxRequests);
    this.#clients = new ClientResolver(listen.trustedProxies, runtime.log);
    // A client may close its sending side and still wait for the answer.
    const options = { allowHalfOpen: true, noDelay: true };
    const accept = (socket: Socket): void => this.#accept(socket);
    this.#server = listen.tls
      ? createSecureServer(
          { ...options, ...listen.tls, ALPNProtocols: ['http/1.1'], handshakeTimeout: limits.headersMs },
          accept,
        ).on('tlsClientError', (_error, socket) => socket.destroy())
      : createServer(options, accept);
    this.#server.maxConnections = limits.maxConnections;
  }

  /** Gives the port that the server listens on. */
  async start(): Promise<number> {
    this.#server.listen({ host: this.listen.host, port: this.listen.port, backlog: 4096 });
    await once(this.#server, 'listening');
    this.#server.on('error', (err) => this.runtime.log.error({ err }, 'could not accept a connection'));
    return (this.#server.address() as AddressInfo).port;
  }

  async stop(): Promise<void> {
    if (this.#phase === 'serving' && this.limits.shutdownDelayMs > 0) {
      this.#phase = 'leaving';
      for (const connection of this.#connections.keys()) connection.closeAfterReply();
      await sleep(this.runtime.clock, this.limits.shutdownDelayMs);
    }
    this.#phase = 'draining';
    this.#server.close();
    const connections = [...this.#connections.keys()];
    const cancel = this.runtime.clock.after(this.limits.drainMs, () =>
      connections.forEach((each) => each.abort()),
    );
    for (const connection of connections) connection.drain();
    await Promise.all(this.#connections.values());
    cancel();
  }

  #accept(socket: Socket): void {
    if (this.#phase === 'draining') {
      socket.destroy();
      return;
    }
    const connection = new HttpConnection(socket, this.runtime.clock, this.limits);
    if (this.#phase === 'leaving') connection.closeAfterReply();
    const served = connection
      .serve((exchange) => this.#answer(exchange))
      .catch((err: unknown) => this.runtime.log.error({ err }, 'could not answer'))
      .then(() => void this.#connections.delete(connection));
    this.#connections.set(connection, served);
  }

  async #answer(exchange: HttpExchange): Promise<void> {
    const { clock, log, tracer, meter } = this.runtime;
    const { response, socket } = exchange;
    const began = clock.elapsed();
    const txn = newTxn(this.runtime);
    const place: RequestPlace = { holder: undefined };
    const client = this.#clients.clientOf({ socket, headers: exchange.head.headers });
    const request = requestOf(exchange, client, txn, (holder) => this.#places.assign(place, holder));
    const frontEnd =
      this.frontEnds.find((each) => each.matches(request)) ?? (this.frontEnds.at(-1) as FrontEnd);
    const api = frontEnd.apiOf?.(request);
    const trace = api === undefined ? undefined : tracer?.beginRequest?.(txn, api, () => factsOf(request));
    let reply: HttpReply | undefined;
    let fault: StoreError | undefined;
    let cut = false;
    try {
      if (!frontEnd.isProbe) this.#places.take(place);
      reply = await frontEnd.handle(request);
      // A reply that counts against nobody is short. A client that does not read it must not keep a place by that.
      if (place.holder === undefined) this.#places.free(place);
      await response.send(reply);
    } catch (error) {
      this.#places.free(place);
      fault = isFault(error) ? error : new StoreError('internal', txn, error);
      if (fault.code === 'internal') log.error({ txn, err: error }, messageOf(error));
      cut = response.status !== 0;
      // What was written still goes out, and the client learns of the failure from the missing rest.
      if (cut) response.keepAlive = false;
      else await response.send(refusal(frontEnd, request, fault));
      if (cut && exchange.head.legacy) socket.destroy();
    } finally {
      this.#places.free(place);
      reply?.close?.();
      trace?.end(response.status, failureOf(request, response, reply, fault && { fault, isCut: cut }));
    }
    if (frontEnd.isProbe) return;

    // The query and the headers stay out of the log: they may hold signatures and tokens.
    const { method, path, address, access } = request;
    const { status, sent } = response;
    const ms = Math.round((clock.elapsed() - began) * 10) / 10;
    const { received } = exchange.body;
    const entry = { txn, method, path, status, ms, received, sent, address, ...access.fields(status) };
    tracer?.count?.('http_requests', String(status));
    tracer?.count?.('http_body_bytes', 'received', received);
    tracer?.count?.('http_body_bytes', 'sent', sent);
    meter?.countRequest(access, fault && cut ? fault.status : status);
    meter?.countBytes(access, received, sent);
    if (fault && (cut || status >= 500))
      log.warn({ ...entry, fault: fault.message }, cut ? 'request cut short' : 'request');
    else log.info(entry, 'request');
  }
}

function refusal(frontEnd: FrontEnd, request: HttpRequest, fault: StoreError): HttpReply {
  const reply = frontEnd.refuse(request, fault);
  if (reply.status === 503) reply.headers['Retry-After'] ??= 1;
  return reply;
}
