import type { Msg } from 'nats';
import type { z } from 'zod';
import { API_PREFIX, type ApiCall, apiRequests, type Credentials, SessionRequest } from '#api';
import type { BusConnection } from '#bus';
import { AccessRecord } from '#gateway';
import { type ActorContext, isFault, messageOf, StoreError } from '#protocol';
import { every, type Service, sleep } from '#runtime';
import type { ProxyContext } from '../shared/context.js';
import { newTxn } from '../shared/txn.js';
import { NatsCall } from './call.js';
import { type EndpointStats, serveDiscovery, SERVICE_NAME } from './discovery.js';
import { apiHandlers } from './handlers.js';
import { type ApiAnswer, inboxOf, readRequest, refuse, refuseActorInbox, respond } from './messages.js';
import { Sessions } from './sessions.js';
import { NatsTrace } from './trace.js';

const MAX_CHUNK_BYTES = 2 ** 20;
/** The room that a message keeps for its JSON, beside an object's bytes. */
const HEADER_ROOM_BYTES = 40 * 1024;
const MAX_REQUESTS = 1024;
const MAX_REQUEST_BYTES = 128 * 2 ** 20;
const SWEEP_MS = 5000;
const DRAIN_STEP_MS = 50;

type Handler<T> = (call: NatsCall, request: T, bytes: Buffer, subject: string) => Promise<ApiAnswer>;

/** Serves the public API on `apus.api.*`. Stopping lets the transfers under way go on for `drainMs`. */
export function startNatsApi(
  context: ActorContext,
  proxy: ProxyContext,
  connection: BusConnection,
  { drainMs, baseUrl }: { drainMs: number; baseUrl: string },
): Service {
  const { clock, log, peer } = context;
  const sessions = new Sessions(context, peer.address);
  const chunkBytes = (): number =>
    Math.max(1024, Math.min(MAX_CHUNK_BYTES, connection.maxPayload - HEADER_ROOM_BYTES));
  const stopping = new AbortController();
  const handlers = apiHandlers({
    proxy,
    connection,
    sessions,
    chunkBytes,
    baseUrl,
    stopping: stopping.signal,
  });
  const load = { requests: 0, bytes: 0 };

  async function answer<T extends Credentials>(
    stats: EndpointStats,
    schema: z.ZodType<T>,
    handle: Handler<T>,
    message: Msg,
  ): Promise<void> {
    const inbox = inboxOf(message);
    if (!inbox) return refuseActorInbox(connection, message);
    const [txn, began] = [newTxn(context), clock.elapsed()];
    const entry = { txn, call: stats.name, status: 200 };
    const access = new AccessRecord();
    const trace = new NatsTrace(context, txn, stats.name, access);
    let call: NatsCall | undefined;
    let fault: StoreError | undefined;
    let [received, sent] = [0, 0];
    load.requests++;
    load.bytes += message.data.length;
    try {
      if (load.requests > MAX_REQUESTS || load.bytes > MAX_REQUEST_BYTES)
        throw new StoreError('busy', 'Too many requests are under way');
      const { request, bytes } = readRequest(schema, message);
      const { container, object } = request as { container?: string; object?: string };
      Object.assign(entry, { container, object });
      trace.read(request);
      received = bytes.length;
      call = await NatsCall.begin(proxy, txn, request, access);
      const reply = await handle(call, request, bytes, message.subject);
      sent = reply.bytes?.reduce((sum, piece) => sum + piece.length, 0) ?? 0;
      respond(connection, inbox, reply);
    } catch (error) {
      fault = isFault(error) ? error : new StoreError('internal', txn, error);
      if (fault.code === 'internal') log.error({ txn, err: error }, messageOf(error));
      stats.errors++;
      entry.status = fault.status;
      refuse(connection, inbox, fault);
    } finally {
      load.requests--;
      load.bytes -= message.data.length;
      trace.end(call, fault);
    }
    const ms = clock.elapsed() - began;
    stats.requests++;
    stats.totalMs += ms;
    const record = call?.transfer ?? access;
    proxy.gateway.meter.countRequest(access, entry.status);
    proxy.gateway.meter.countBytes(record, received, sent);
    if (stats.name !== 'session' || entry.status !== 200)
      log.info({ ...entry, ms: Math.round(ms), ...record.fields(entry.status) }, 'request');
  }

  const statsOf = (name: string): EndpointStats => ({ name, requests: 0, errors: 0, totalMs: 0 });
  const endpoints = Object.keys(apiRequests).map(statsOf);
  const subscriptions = [
    ...endpoints.map((stats) => {
      const call = stats.name as ApiCall;
      const serve = (message: Msg): void =>
        void answer<Credentials>(stats, apiRequests[call], handlers[call] as Handler<Credentials>, message);
      return connection.subscribe(`${API_PREFIX}.${call}`, serve, SERVICE_NAME);
    }),
    ...serveDiscovery(connection, peer.address, new Date(clock.now()), endpoints),
  ];
  const ofSessions = statsOf('session');
  const inSession: Handler<SessionRequest> = (call, request, bytes, subject) =>
    sessions.handle(subject, call, request, bytes);
  const running = [
    connection.subscribe(
      `${sessions.prefix}.*`,
      (message) => void answer(ofSessions, SessionRequest, inSession, message),
      // In a queue group, a request arrives once even while the proxy listens on two servers.
      SERVICE_NAME,
    ),
    every(clock, SWEEP_MS, () => {
      sessions.closeIdle();
      sessions.closeRevoked();
    }),
  ];

  return {
    async stop() {
      for (const cancel of subscriptions) cancel();
      stopping.abort();
      const deadline = clock.elapsed() + drainMs;
      while (load.requests + sessions.active > 0 && clock.elapsed() < deadline)
        await sleep(clock, DRAIN_STEP_MS);
      for (const cancel of running) cancel();
      sessions.closeIdle(0);
    },
  };
}
