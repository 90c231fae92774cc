import { EVENT_VERSION, type EventBody, EVENTS_PREFIX, type StoreEvent } from '#api';
import { messageOf } from '#protocol';
import { ask, type Connection, type Runtime, type Service, sleep } from '#runtime';
import { ensureStream } from './stream.js';

const MAX_BACKLOG = 10_000;
const BATCH_EVENTS = 256;
/** Events that come close together share a write to the socket and a wake-up of the server. */
const GATHER_MS = 20;
const RETRY_MS = 1000;
const ACK_TIMEOUT_MS = 2000;
const DRAIN_MS = 2000;

/** Sends events until the stream has acknowledged them. No request ever waits for it. */
export class EventPublisher implements Service {
  readonly #backlog: { subject: string; event: StoreEvent }[] = [];
  #sending: Promise<void> | undefined;
  #streamIsThere = false;
  #giveUpAt = Infinity;
  #dropped = 0;

  constructor(
    private readonly world: Pick<Runtime, 'clock' | 'random' | 'log'>,
    private readonly connection: Connection,
  ) {}

  publish(scope: string, body: EventBody): void {
    const { clock, random, log } = this.world;
    if (this.#backlog.length >= MAX_BACKLOG) {
      if (this.#dropped++ % MAX_BACKLOG === 0)
        log.warn({ dropped: this.#dropped }, 'events are being dropped: their stream does not answer');
      return;
    }
    const event = {
      version: EVENT_VERSION,
      id: random.hex(12),
      time: new Date(clock.now()).toISOString(),
      ...body,
    };
    this.#backlog.push({ subject: `${EVENTS_PREFIX}.${scope}.${body.type}`, event });
    this.#sending ??= this.#drain();
  }

  async stop(): Promise<void> {
    const { clock } = this.world;
    const drained = new AbortController();
    this.#giveUpAt = clock.elapsed() + DRAIN_MS;
    await Promise.race([this.#sending, sleep(clock, DRAIN_MS, drained.signal)]);
    drained.abort();
  }

  async #drain(): Promise<void> {
    const { clock, log } = this.world;
    while (this.#backlog.length > 0 && clock.elapsed() < this.#giveUpAt) {
      if (this.#backlog.length < BATCH_EVENTS) await sleep(clock, GATHER_MS);
      try {
        await this.#sendBatch();
      } catch (error) {
        this.#streamIsThere = false;
        log.debug({ reason: messageOf(error) }, 'cannot publish events yet');
        await sleep(clock, RETRY_MS);
      }
    }
    this.#sending = undefined;
  }

  async #sendBatch(): Promise<void> {
    if (!this.#streamIsThere) await ensureStream(this.connection);
    this.#streamIsThere = true;
    const batch = this.#backlog.slice(0, BATCH_EVENTS);
    await Promise.all(
      batch.map(({ subject, event }) =>
        ask(this.connection, subject, [Buffer.from(JSON.stringify(event))], ACK_TIMEOUT_MS, {
          'Nats-Msg-Id': event.id,
        }),
      ),
    );
    this.#backlog.splice(0, batch.length);
  }
}
