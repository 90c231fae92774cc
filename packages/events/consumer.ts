// A container's durable consumer. JetStream shares the events among workers, keeps their acknowledgements and delivers
// again. This adds what it does not do: it leaves out other containers' events, and it notices losses.
import { ErrorCode, type JetStreamClient, type JsMsg, millis, NatsError, type StreamInfo } from 'nats';
import { type ConsumerMessage, EVENTS_STREAM, type StoreEvent } from '#api';
import { type BusConnection, withJetStream } from '#bus';
import { StoreError } from '#protocol';
import type { Clock } from '#runtime';
import { isAbout, STEP_MS, type Waiting } from './container-events.js';
import {
  type ConsumerName,
  createDurable,
  deleteDurable,
  durableNameOf,
  makeRoom,
  type Note,
  noteOf,
  readDurable,
  updateDurable,
} from './durables.js';
import { ensureStream, eventsConnection, incarnationOf, MISSED_SCOPE, nextIn } from './stream.js';

/** Writing a note costs a cluster an agreement among its servers, so progress is noted only this often. */
const NOTE_EVERY_MS = 30_000;
/** Even a pull that should not wait has an expiry. Without one, server 2.9 holds it while too much is unacknowledged. */
const SHORTEST_PULL_MS = 50;
const ANSWER_MS = 5000;
const NOTHING_CAME: string[] = [ErrorCode.JetStream404NoMessages, ErrorCode.JetStream408RequestTimeout];
/** The consumer, the stream's incarnation, a sequence number in it, and which delivery of that message it was. */
const RECEIPT = /^([0-9a-f]{8})-(\d+)-(\d{1,15})-(missed|\d{1,15}\.\d{1,15})$/;

export class ContainerConsumer {
  readonly #durable: string;

  private constructor(
    private readonly connection: BusConnection,
    private readonly clock: Clock,
    private readonly name: ConsumerName,
    private readonly ackWaitMs: number,
  ) {
    this.#durable = durableNameOf(name);
  }

  /** The caller has checked the right to this consumer. It need not exist on the bus. */
  static async open(
    main: BusConnection,
    clock: Clock,
    name: ConsumerName,
    ackWaitSeconds: number,
  ): Promise<ContainerConsumer> {
    return new ContainerConsumer(await eventsConnection(main), clock, name, ackWaitSeconds * 1000);
  }

  static async delete(main: BusConnection, name: ConsumerName): Promise<void> {
    await deleteDurable(await eventsConnection(main), durableNameOf(name));
  }

  /** One that is on the bus already keeps its position. */
  async create(from: 'oldest' | 'now', isRecorded: (name: ConsumerName) => Promise<boolean>): Promise<void> {
    const { state } = await ensureStream(this.connection);
    if (await readDurable(this.connection, this.#durable)) return;
    await makeRoom(this.connection, this.name.account, isRecorded);
    const settled = from === 'now' ? state.last_seq : Math.max(0, state.first_seq - 1);
    const note = { ...this.name, settled, written: this.clock.now() };
    await createDurable(this.connection, note, { from, ackWaitMs: this.ackWaitMs });
  }

  /**
   * Gives a `missed` if one is due, and otherwise the next events. If the bus has lost the consumer, it is made again,
   * unless `expectRecorded` throws because it was deleted.
   */
  async pull(
    limits: { batch: number; maxBytes: number },
    waiting: Waiting,
    expectRecorded: () => Promise<unknown>,
  ): Promise<ConsumerMessage[]> {
    const info = await readDurable(this.connection, this.#durable);
    const stream = await ensureStream(this.connection);
    const { first_seq: first, last_seq: last } = stream.state;
    const note = info && noteOf(info);
    // A stream that has lost its end uses those numbers again, and the old consumer would pass over them.
    if (!note || note.settled > last) {
      await expectRecorded();
      if (note) await deleteDurable(this.connection, this.#durable);
      const settings = { from: 'oldest', ackWaitMs: this.ackWaitMs } as const;
      await createDurable(this.connection, this.#withMissed({ ...this.name, settled: last }, last), settings);
      return [this.#missed(stream, last)];
    }

    // A worker that is told `missed` lists the container again, which covers every event up to now.
    const hasGap =
      note.settled + 1 < first || (await nextIn(this.connection, MISSED_SCOPE, note.settled + 1));
    const repeated = note.missed && note.missed.dueAt <= this.clock.now() ? note.missed.upTo : undefined;
    const upTo = hasGap ? last : repeated;
    if (upTo !== undefined) {
      await this.#write(this.#withMissed({ ...note, settled: Math.max(note.settled, upTo) }, upTo));
      return [this.#missed(stream, upTo)];
    }

    if (millis(info.config.ack_wait ?? 0) !== this.ackWaitMs) await this.#write(note);
    else if (note.settled < last && Math.abs(this.clock.now() - note.written) >= NOTE_EVERY_MS)
      await this.#noteProgress(last);
    return this.#take(stream, limits, waiting);
  }

  /** Receipts from before a loss of the stream or the consumer are ignored, since the next pull says `missed`. */
  async acknowledge(receipts: readonly string[]): Promise<void> {
    const parsed = receipts.map((receipt) => {
      const [, consumer, incarnation, seq, delivery = ''] = RECEIPT.exec(receipt) ?? [];
      if (consumer === this.#tag) return { incarnation, seq: Number(seq), delivery };
      throw new StoreError('bad-request', `${JSON.stringify(receipt)} is no receipt of this consumer`);
    });
    const info = await readDurable(this.connection, this.#durable);
    if (!info) return;
    const stream = await ensureStream(this.connection);
    const note = noteOf(info);
    const acknowledged = parsed.map(async ({ incarnation, seq, delivery }) => {
      if (incarnation !== incarnationOf(stream) || seq > stream.state.last_seq) return;
      if (delivery === 'missed') {
        if (seq === note.missed?.upTo) await this.#write({ ...note, missed: undefined });
      } else if (seq > 0) {
        // Any proxy may get the receipt, so the message's reply subject is built again. It names this consumer only.
        const [count, consumerSeq] = delivery.split('.');
        const subject = `$JS.ACK.${EVENTS_STREAM}.${this.#durable}.${count}.${seq}.${consumerSeq}.0.0`;
        await this.connection.nats.request(subject, '+ACK', { timeout: ANSWER_MS });
      }
    });
    await Promise.all(acknowledged);
  }

  get #tag(): string {
    return this.#durable.slice(-8);
  }

  #missed(stream: StreamInfo, upTo: number): ConsumerMessage {
    return { missed: true, receipt: `${this.#tag}-${incarnationOf(stream)}-${upTo}-missed` };
  }

  #withMissed(note: ConsumerName & { settled: number }, upTo: number): Note {
    const now = this.clock.now();
    return { ...note, written: now, missed: { upTo, dueAt: now + this.ackWaitMs } };
  }

  #write(note: Note): Promise<void> {
    return updateDurable(this.connection, { ...note, written: this.clock.now() }, this.ackWaitMs);
  }

  /**
   * Moves `settled` towards `last`, up to which the stream was found whole. JetStream moves a consumer past events that
   * are gone without a word, so its position counts only if the stream is still whole afterwards.
   */
  async #noteProgress(last: number): Promise<void> {
    const info = await readDurable(this.connection, this.#durable);
    if (!info) return;
    const note = noteOf(info);
    const isCaughtUp = info.num_pending + info.num_ack_pending === 0;
    const settled = isCaughtUp ? last : Math.min(last, info.ack_floor.stream_seq);
    if (settled <= note.settled) return;
    const { state } = await ensureStream(this.connection);
    if (state.first_seq <= note.settled + 1) await this.#write({ ...note, settled });
  }

  /** Takes events one at a time, so that it never holds one that this worker has no room for. */
  async #take(
    stream: StreamInfo,
    { batch, maxBytes }: { batch: number; maxBytes: number },
    { clock, ms, signal }: Waiting,
  ): Promise<ConsumerMessage[]> {
    const began = clock.elapsed();
    const taken: ConsumerMessage[] = [];
    let bytes = 0;
    // Once an event is taken its time for an acknowledgement runs, so the search for more is short.
    let searchUntil = began + Math.max(ms, STEP_MS);
    while (taken.length < batch && bytes < maxBytes && clock.elapsed() < searchUntil && !signal.aborted) {
      const waitMs = taken.length > 0 ? 0 : began + ms - clock.elapsed();
      const message = await this.#next(Math.min(waitMs, STEP_MS));
      if (!message) {
        if (waitMs <= STEP_MS) break;
        continue;
      }
      const event = message.json<StoreEvent>();
      const { deliveryCount: deliveries, deliverySequence, pending } = message.info;
      if (isAbout(event, this.name)) {
        const receipt = `${this.#tag}-${incarnationOf(stream)}-${message.seq}-${deliveries}.${deliverySequence}`;
        taken.push({ event, deliveries, receipt });
        bytes += message.data.length + receipt.length;
        searchUntil = Math.min(searchUntil, clock.elapsed() + STEP_MS / 4);
      } else message.ack();
      if (taken.length > 0 && pending === 0) break;
    }
    return taken;
  }

  #next(waitMs: number): Promise<JsMsg | undefined> {
    const expires = Math.max(SHORTEST_PULL_MS, Math.ceil(waitMs));
    const pull = (client: JetStreamClient): Promise<JsMsg | undefined> =>
      client.pull(EVENTS_STREAM, this.#durable, expires).catch((error: unknown) => {
        if (error instanceof NatsError && NOTHING_CAME.includes(error.code)) return undefined;
        throw error;
      });
    return withJetStream(this.connection, pull, expires + ANSWER_MS);
  }
}
