// A process's connection to NATS, which outlasts any one server. It chooses the servers itself, because the `nats`
// package hangs up before it reconnects: every call under way would be lost, even when a server gives notice.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { headers as newHeaders, type Msg, type NatsConnection, type Subscription } from 'nats';
import type { Logger } from 'pino';
import { type Cancel, hold, pooledCopy, release, sleep, systemClock, systemRandom } from '#runtime';
import { ACTOR_INBOX, dial, hostOf, type NatsOptions, parseServer, reasonOf, type Server } from './dial.js';
import { ServerSession, type Violation } from './session.js';

interface Subscriber {
  subject: string;
  group: string | undefined;
  handler: (message: Msg) => void;
  /** The subscription on each server. There are two while we move to another server. */
  subscriptions: Map<ServerSession, Subscription>;
}

export interface PublishOptions {
  headers?: Readonly<Record<string, string>>;
  /** Runs if the message was not sent, or the server knows of nobody who listens. */
  unheard?: () => void;
}

const FIRST_RECONNECT_PAUSE_MS = 25;
const MAX_RECONNECT_PAUSE_MS = 1000;
/** How long the old server goes on delivering, so that the cluster can learn of our subscriptions on the new one. */
const OVERLAP_MS = 500;
/** How much longer the old connection stays open, for the answers to JetStream requests that went through it. */
const LAST_ANSWERS_MS = 2000;
/** The server's "no responders" for a message is awaited for between one and two of these periods. */
const UNHEARD_GENERATION_MS = 10_000;
const NO_RESPONDERS = 503;
const SUBJECT = /^[\x21-\x7e]{1,512}$/;

/** Refuses an unsafe subject, since the package writes a subject into the protocol as it is. */
export function checked(subject: string): string {
  if (!SUBJECT.test(subject)) throw new Error(`${JSON.stringify(subject)} is not a NATS subject`);
  return subject;
}

/** The package takes a message as one array. Release the result when the package is done with it. */
export function joined(parts: readonly Uint8Array[]): Uint8Array {
  return parts.length === 1 ? hold(parts[0]!) : pooledCopy(parts);
}

/** The package never reuses what it has read, so the bytes are the receiver's to keep. */
export const bytesOf = ({ data }: { data: Uint8Array }): Buffer =>
  Buffer.from(data.buffer, data.byteOffset, data.length);

/** Core NATS over whichever server answers. It reconnects for ever, and buffers nothing meanwhile. */
export class BusConnection {
  #onViolation!: (violation: Violation) => void;
  maxPayload = 0;
  /**
   * Whether the server names a cluster, as a lone one with a leaf-node remote does too. The subjects of the fragment
   * queues depend on it, so it must mean the same in every release.
   */
  clustered = false;
  /** Resolves at the first operation that the login's permissions forbid. */
  readonly violation = new Promise<Violation>((resolve) => (this.#onViolation = resolve));
  readonly #inbox = `${ACTOR_INBOX}.${systemRandom.hex(8)}`;
  readonly #given: Server[];
  readonly #subscribers = new Set<Subscriber>();
  readonly #reconnectListeners = new Set<() => void>();
  readonly #closing = new AbortController();
  readonly #expiryTimer = setInterval(() => this.#forgetOldMessages(), UNHEARD_GENERATION_MS).unref();
  /** Every open session: the one in use, and any that we are joining or leaving. */
  readonly #sessions = new Set<ServerSession>();
  #current: { session: ServerSession; server: Server } | undefined;
  #unheard = new Map<string, () => void>();
  #oldUnheard = new Map<string, () => void>();
  #counter = 0;

  private constructor(
    readonly options: NatsOptions,
    private readonly log: Logger,
  ) {
    const servers = options.servers.map(parseServer);
    const first = Math.floor(systemRandom.fraction() * servers.length);
    this.#given = [...servers.slice(first), ...servers.slice(0, first)];
    this.subscribe(`${this.#inbox}.*`, ({ subject, headers }) => {
      if (headers?.code === NO_RESPONDERS) (this.#unheard.get(subject) ?? this.#oldUnheard.get(subject))?.();
    });
  }

  /** Fails when no server accepts us now. */
  static async open(options: NatsOptions, log: Logger): Promise<BusConnection> {
    const connection = new BusConnection(options, log);
    try {
      await connection.#connect();
    } catch (error) {
      await connection.close();
      throw error;
    }
    return connection;
  }

  /** Another connection with the same servers and login, which the caller must close. */
  openAnother(): Promise<BusConnection> {
    return BusConnection.open(this.options, this.log);
  }

  get isConnected(): boolean {
    return this.#current?.session.nats.isClosed() === false;
  }

  /** The server in use, or the last one while there is none. */
  get server(): Server {
    return this.#current!.server;
  }

  /** Resolves when the server has handled all that was sent, and any `violation` among it is known. */
  async flush(): Promise<void> {
    await this.#current?.session.flush();
    // The package reports errors through an iterator, which is some microtasks behind.
    await nextTurn();
  }

  /** The package's connection, for one request. Fails when nothing can be sent now. */
  get nats(): NatsConnection {
    const session = this.#current?.session;
    if (!session?.admits()) throw new Error('not connected to NATS, or too much waits to be sent');
    return session.nats;
  }

  publish(subject: string, parts: readonly Uint8Array[], { headers, unheard }: PublishOptions = {}): void {
    checked(subject);
    const session = this.#current?.session;
    if (!session?.admits()) return unheard?.();
    const fields = headers && newHeaders();
    for (const [name, value] of Object.entries(headers ?? {})) fields?.set(name, value);
    const reply = unheard && `${this.#inbox}.${++this.#counter}`;
    const data = joined(parts);
    try {
      session.nats.publish(subject, data, { reply, headers: fields });
      if (reply) this.#unheard.set(reply, unheard);
    } catch (error) {
      this.log.debug({ subject, reason: reasonOf(error) }, 'could not publish');
      unheard?.();
    }
    // The package copies the bytes in a microtask that it has queued by now.
    queueMicrotask(() => release(data));
  }

  subscribe(subject: string, handler: Subscriber['handler'], group?: string): Cancel {
    const subscriber: Subscriber = {
      subject: checked(subject),
      group: group && checked(group),
      handler,
      subscriptions: new Map(),
    };
    this.#subscribers.add(subscriber);
    for (const session of this.#sessions) this.#listen(session, subscriber);
    return () => {
      this.#subscribers.delete(subscriber);
      for (const subscription of subscriber.subscriptions.values()) subscription.unsubscribe();
    };
  }

  onReconnect(listener: () => void): Cancel {
    this.#reconnectListeners.add(listener);
    return () => this.#reconnectListeners.delete(listener);
  }

  async close(): Promise<void> {
    this.#closing.abort();
    clearInterval(this.#expiryTimer);
    await Promise.all([...this.#sessions].map((session) => session.close()));
  }

  #listen(session: ServerSession, { subject, group, handler, subscriptions }: Subscriber): void {
    if (session.nats.isClosed()) return;
    const callback = (refusal: Error | null, message: Msg): void => {
      // An exception here would end the package's reading. The session has logged any refusal.
      try {
        if (!refusal) handler(message);
      } catch (error) {
        this.log.error({ err: error, subject }, 'a message handler failed');
      }
    };
    subscriptions.set(session, session.nats.subscribe(subject, { queue: group, callback }));
  }

  /** The servers that we were given, then those that the cluster announced, and last the one that we had. */
  #candidates(): Server[] {
    if (!this.#current) return this.#given;
    const { session, server: last } = this.#current;
    const discovered = session.announced.map((address) => ({
      url: Object.assign(new URL(last.url), { host: address }),
      knownAs: last.knownAs ?? hostOf(last.url),
    }));
    const isGiven = ({ url }: Server): boolean => this.#given.some((given) => given.url.host === url.host);
    const servers = [...this.#given, ...discovered.filter((server) => !isGiven(server))];
    return [...servers.filter(({ url }) => url.host !== last.url.host), last];
  }

  async #connect(): Promise<void> {
    const failures: string[] = [];
    for (const server of this.#candidates()) {
      if (this.#closing.signal.aborted) break;
      try {
        return await this.#join(server);
      } catch (error) {
        failures.push(`${server.url.protocol}//${server.url.host}: ${reasonOf(error)}`);
      }
    }
    throw new Error(`Cannot connect to NATS (${failures.join('; ')})`);
  }

  async #join(server: Server): Promise<void> {
    const session = new ServerSession(await dial(server, this.options), this.log, this.#onViolation);
    this.#sessions.add(session);
    void session.lost.then(() => this.#leave(session));
    for (const subscriber of this.#subscribers) this.#listen(session, subscriber);
    if (this.#closing.signal.aborted) await session.close();
    const { info } = session.nats;
    if (!info) throw new Error(await session.lost);
    this.#current = { session, server };
    this.maxPayload = info.max_payload;
    this.clustered = info.cluster !== undefined;
    void this.#replaceInTime(session);
  }

  /** Waits until the session is lost or its server gives notice. In the second case it serves until we have another. */
  async #replaceInTime(session: ServerSession): Promise<void> {
    const { signal } = this.#closing;
    const reason = await Promise.race([session.lost, session.lameDuck]);
    if (signal.aborted) return;
    if (reason) this.log.warn({ reason }, 'lost the connection to NATS');
    else this.log.info('the NATS server will stop soon, so another is sought');
    for (let pause = FIRST_RECONNECT_PAUSE_MS; this.#current?.session === session;) {
      await this.#connect().catch(() => sleep(systemClock, pause, signal));
      if (signal.aborted) return;
      pause = Math.min(2 * pause, MAX_RECONNECT_PAUSE_MS);
    }
    this.log.info({ server: this.#current?.server.url.host }, 'connected to NATS again');
    for (const listener of this.#reconnectListeners) listener();
    if (!session.nats.isClosed()) await this.#retire(session);
  }

  async #retire(session: ServerSession): Promise<void> {
    const { signal } = this.#closing;
    await sleep(systemClock, OVERLAP_MS, signal);
    this.#leave(session);
    await sleep(systemClock, LAST_ANSWERS_MS, signal);
    await session.close();
  }

  /** Ends our subscriptions there. What that server has sent us by now is still handled. */
  #leave(session: ServerSession): void {
    this.#sessions.delete(session);
    for (const { subscriptions } of this.#subscribers) {
      // Draining fails only if the subscription has ended already.
      subscriptions
        .get(session)
        ?.drain()
        .catch(() => undefined);
      subscriptions.delete(session);
    }
  }

  #forgetOldMessages(): void {
    this.#oldUnheard = this.#unheard;
    this.#unheard = new Map();
  }
}
