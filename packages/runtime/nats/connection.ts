import type { Logger } from 'pino';
import { totalLength } from '../bus.js';
import { type Cancel, sleep, systemClock } from '../clock.js';
import { systemRandom } from '../random.js';
import { Link, type NatsOptions } from './link.js';
import type { WireMessage } from './parser.js';

interface Subscription {
  /** Subject and group, as SUB takes them. */
  target: string;
  handler: (message: WireMessage) => void;
}

/** Gets the answer, or nothing when the message could not be sent. */
type AnswerHandler = (answer: WireMessage | undefined) => void;

/** Applications have other prefixes, so permissions can keep their replies and ours apart. */
export const ACTOR_INBOX = '_INBOX.apus';
const MAX_UNSENT_BYTES = 256 * 2 ** 20;
const MAX_RECONNECT_PAUSE_MS = 1000;
/** An answer is awaited for between one and two of these. */
const ANSWER_GENERATION_MS = 10_000;
const SUBJECT = /^[\x21-\x7e]{1,512}$/;

function checked(subject: string): string {
  if (!SUBJECT.test(subject)) throw new Error(`${JSON.stringify(subject)} is not a NATS subject`);
  return subject;
}

export type Headers = Readonly<Record<string, string>>;

function formatHeaders(headers: Headers): string {
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
  if (lines.some((line) => /[^ -~]/.test(line))) throw new Error('a NATS header must be printable ASCII');
  return `NATS/1.0\r\n${lines.join('\r\n')}\r\n\r\n`;
}

/** Core NATS over whichever server answers. It reconnects for ever, and buffers nothing meanwhile. */
export class Connection {
  maxPayload = 0;
  clustered = false;
  readonly inbox = `${ACTOR_INBOX}.${systemRandom.hex(8)}`;
  readonly #subscriptions = new Map<number, Subscription>();
  readonly #reconnectListeners = new Set<() => void>();
  readonly #closing = new AbortController();
  readonly #forgetter = setInterval(() => this.#forgetOldAnswers(), ANSWER_GENERATION_MS).unref();
  #answers = new Map<string, AnswerHandler>();
  #oldAnswers = new Map<string, AnswerHandler>();
  #link: Link | undefined;
  #counter = 0;
  #nextServer: number;

  private constructor(
    private readonly options: NatsOptions,
    private readonly log: Logger,
  ) {
    this.#nextServer = Math.floor(systemRandom.fraction() * options.servers.length);
    this.subscribe(`${this.inbox}.a.*`, (answer) => {
      const handler = this.#answers.get(answer.subject) ?? this.#oldAnswers.get(answer.subject);
      this.#answers.delete(answer.subject);
      this.#oldAnswers.delete(answer.subject);
      handler?.(answer);
    });
  }

  /** Fails when no server accepts us now. */
  static async open(options: NatsOptions, log: Logger): Promise<Connection> {
    const connection = new Connection(options, log);
    try {
      await connection.#connect();
    } catch (error) {
      await connection.close();
      throw error;
    }
    return connection;
  }

  /** `answer` takes the answer, or is the subject for it. */
  publish(
    subject: string,
    parts: readonly Uint8Array[],
    answer?: AnswerHandler | string,
    headers?: Headers,
  ): void {
    const answered = typeof answer === 'string' ? undefined : answer;
    const head = headers ? formatHeaders(headers) : '';
    const size = head.length + totalLength(parts);
    const link = this.#link;
    if (!link || size > this.maxPayload || link.unsentBytes > MAX_UNSENT_BYTES) return answered?.(undefined);
    const replyTo =
      typeof answer === 'string' ? checked(answer) : answered && `${this.inbox}.a.${++this.#counter}`;
    const route = replyTo ? `${checked(subject)} ${replyTo}` : checked(subject);
    link.write(head ? `HPUB ${route} ${head.length} ${size}\r\n${head}` : `PUB ${route} ${size}\r\n`);
    for (const part of parts) if (part.length > 0) link.write(part);
    link.write('\r\n');
    if (replyTo && answered) this.#answers.set(replyTo, answered);
  }

  /** Sends an empty message that is in no hurry. */
  acknowledge(subject: string): void {
    this.#link?.writeLazily(`PUB ${checked(subject)} 0\r\n\r\n`);
  }

  request(
    subject: string,
    parts: readonly Uint8Array[],
    timeoutMs: number,
    headers?: Headers,
  ): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error(`no answer on ${subject} in time`)), timeoutMs).unref();
      const answered: AnswerHandler = (answer) => {
        clearTimeout(timer);
        if (!answer) reject(new Error('not connected to NATS, or the message is too large'));
        else if (answer.status) reject(new Error(`nobody answers on ${subject}`));
        else resolve(answer.data);
      };
      this.publish(subject, parts, answered, headers);
    });
  }

  subscribe(subject: string, handler: Subscription['handler'], group?: string): Cancel {
    const sid = ++this.#counter;
    const target = group ? `${checked(subject)} ${checked(group)}` : checked(subject);
    this.#subscriptions.set(sid, { target, handler });
    this.#link?.write(`SUB ${target} ${sid}\r\n`);
    return () => {
      if (this.#subscriptions.delete(sid)) this.#link?.write(`UNSUB ${sid}\r\n`);
    };
  }

  onReconnect(listener: () => void): Cancel {
    this.#reconnectListeners.add(listener);
    return () => this.#reconnectListeners.delete(listener);
  }

  async close(): Promise<void> {
    this.#closing.abort();
    clearInterval(this.#forgetter);
    await this.#link?.flush();
    this.#link?.destroy(new Error('closed'));
  }

  async #connect(): Promise<void> {
    const { servers } = this.options;
    const failures: string[] = [];
    for (let tried = 0; tried < servers.length; tried++) {
      const server = servers[this.#nextServer++ % servers.length] ?? '';
      try {
        return await this.#join(server);
      } catch (error) {
        const address = server.replace(/(^|\/\/)[^/]*@/, '$1');
        failures.push(`${address}: ${error instanceof Error ? error.message : String(error)}`);
      }
    }
    throw new Error(`Cannot connect to NATS (${failures.join('; ')})`);
  }

  async #join(server: string): Promise<void> {
    const link = new Link(server, this.options, {
      message: (message) => this.#deliver(message),
      refused: (reason) => this.log.warn({ reason }, 'NATS refused an operation'),
      lost: (cause) => void this.#reconnect(cause),
    });
    await link.ready;
    if (this.#closing.signal.aborted) return link.destroy(new Error('closed'));
    this.#link = link;
    this.maxPayload = link.maxPayload;
    this.clustered = link.clustered;
    for (const [sid, { target }] of this.#subscriptions) link.write(`SUB ${target} ${sid}\r\n`);
  }

  async #reconnect(cause: Error): Promise<void> {
    this.#link = undefined;
    const { signal } = this.#closing;
    if (signal.aborted) return;
    this.log.warn({ reason: cause.message }, 'lost the connection to NATS');
    for (let pause = 25; !signal.aborted; pause = Math.min(2 * pause, MAX_RECONNECT_PAUSE_MS)) {
      try {
        await this.#connect();
        this.log.info('connected to NATS again');
        for (const listener of this.#reconnectListeners) listener();
        return;
      } catch {
        await sleep(systemClock, pause, signal);
      }
    }
  }

  #deliver(message: WireMessage): void {
    try {
      this.#subscriptions.get(message.sid)?.handler(message);
    } catch (error) {
      this.log.error({ err: error, subject: message.subject }, 'a message handler failed');
    }
  }

  #forgetOldAnswers(): void {
    this.#oldAnswers = this.#answers;
    this.#answers = new Map();
  }
}
