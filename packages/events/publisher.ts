import { EVENT_VERSION, type EventBody, EVENTS_PREFIX } from '#api';
import { append, type BusConnection } from '#bus';
import { messageOf } from '#protocol';
import { type Runtime, type Service, sleep } from '#runtime';
import { closeEventsConnection, ensureStream, eventsConnection, MISSED_SCOPE } from './stream.js';

const MAX_BACKLOG = 10_000;
const MAX_BACKLOG_BYTES = 32 * 2 ** 20;
const BATCH_EVENTS = 256;
/** Events that come close together share a write to the socket and a wake-up of the server. */
const GATHER_MS = 20;
const RETRY_MS = 1000;
const ACK_TIMEOUT_MS = 2000;
const DRAIN_MS = 2000;
/** Fewer failures in a row than this are a server that restarts, and not worth a warning. */
const FAILURES_TO_WARN = 3;

interface Outgoing {
  subject: string;
  id: string;
  json: string;
  bytes: number;
}

/** What a process that shares its host with the NATS server can do for the stream. */
export interface StreamGuard {
  /** Fails while the stream's folder has no room. Events then wait, since one more could deadlock the stream. */
  expectRoom(): Promise<void>;
  /** Called after each attempt to send, with whether the stream took the events. */
  report(answered: boolean): void;
}

/** Sends events until the stream has acknowledged them. No request ever waits for it. */
export class EventPublisher implements Service {
  guard: StreamGuard | undefined;
  readonly #backlog: Outgoing[] = [];
  #backlogBytes = 0;
  #sending: Promise<void> | undefined;
  #giveUpAt = Infinity;
  #streamIsThere = false;
  #failures = 0;
  /** Events that were dropped, and that the stream has not been told of. */
  #dropped = 0;

  constructor(
    private readonly runtime: Pick<Runtime, 'clock' | 'random' | 'log'>,
    private readonly connection: BusConnection,
  ) {}

  publish(scope: string, body: EventBody): void {
    if (this.#backlog.length >= MAX_BACKLOG || this.#backlogBytes >= MAX_BACKLOG_BYTES) {
      this.#dropped++;
      if (this.#dropped % MAX_BACKLOG === 1)
        this.runtime.log.warn(
          { dropped: this.#dropped },
          'events are being dropped: their stream takes none',
        );
      return;
    }
    this.#enqueue('push', scope, body);
    this.#sending ??= this.#drain();
  }

  async stop(): Promise<void> {
    const { clock, log } = this.runtime;
    const drained = new AbortController();
    this.#giveUpAt = clock.elapsed() + DRAIN_MS;
    const finish = async (): Promise<void> => {
      await this.#sending;
      await closeEventsConnection(this.connection);
    };
    await Promise.race([finish(), sleep(clock, DRAIN_MS, drained.signal)]);
    drained.abort();
    const dropped = this.#backlog.length + this.#dropped;
    if (dropped > 0) log.warn({ dropped }, 'stopping with events that their stream has not taken');
  }

  #enqueue(
    how: 'push' | 'unshift',
    scope: string,
    body: EventBody | { type: 'events.missed'; count: number },
  ): void {
    const { clock, random } = this.runtime;
    const [id, time] = [random.hex(12), new Date(clock.now()).toISOString()];
    const json = JSON.stringify({ version: EVENT_VERSION, id, time, ...body });
    const bytes = Buffer.byteLength(json);
    this.#backlog[how]({ subject: `${EVENTS_PREFIX}.${scope}.${body.type}`, id, json, bytes });
    this.#backlogBytes += bytes;
  }

  async #drain(): Promise<void> {
    const { clock, log } = this.runtime;
    while (this.#backlog.length > 0 && clock.elapsed() < this.#giveUpAt) {
      if (this.#backlog.length < BATCH_EVENTS) await sleep(clock, GATHER_MS);
      try {
        await this.guard?.expectRoom();
        await this.#sendBatch();
        if (this.#failures >= FAILURES_TO_WARN) log.info('events are kept again');
        this.#failures = 0;
      } catch (error) {
        this.#failures++;
        if (this.#failures === FAILURES_TO_WARN)
          log.warn({ reason: messageOf(error) }, 'events cannot be kept, and wait in memory');
        await sleep(clock, RETRY_MS);
      }
    }
    this.#sending = undefined;
  }

  async #sendBatch(): Promise<void> {
    const batch = this.#backlog.slice(0, BATCH_EVENTS);
    try {
      const connection = await eventsConnection(this.connection);
      if (!this.#streamIsThere) await ensureStream(connection, ACK_TIMEOUT_MS);
      const send = ({ subject, id, json }: Outgoing): Promise<unknown> =>
        append(connection, subject, [Buffer.from(json)], { timeoutMs: ACK_TIMEOUT_MS, id });
      await Promise.all(batch.map(send));
      this.#streamIsThere = true;
    } catch (error) {
      this.#streamIsThere = false;
      throw error;
    } finally {
      this.guard?.report(this.#streamIsThere);
    }
    for (const { bytes } of this.#backlog.splice(0, batch.length)) this.#backlogBytes -= bytes;
    if (this.#dropped === 0) return;
    // The notice goes first, so that readers learn of the gap even if the stream soon fails again.
    this.#enqueue('unshift', MISSED_SCOPE, { type: 'events.missed', count: this.#dropped });
    this.runtime.log.warn({ dropped: this.#dropped }, 'events were dropped, and their readers are told');
    this.#dropped = 0;
  }
}
