// The JetStream work queues that carry written fragments to storage processes. They are bounded and in memory, and a
// storage process makes its own again whenever the server has lost it.
import { crc32 } from 'node:zlib';
import { AckPolicy, DiscardPolicy, type Placement, RetentionPolicy, StorageType } from 'nats';
import type { Logger } from 'pino';
import { type Cancel, type MessageHandler, sleep, systemClock } from '#runtime';
import { bytesOf, type BusConnection } from './connection.js';
import { append, isUnplaceable, JetStreamRefusal, manage } from './jetstream.js';

/** What each storage process's stream reserves of the server's JetStream memory. */
export const QUEUE_BYTES = 32 * 2 ** 20;
/** Each server of a cluster carries one of these in `server_tags`. */
export const SERVER_TAGS = ['apus-1', 'apus-2', 'apus-3'] as const;
const SECOND_NS = 1e9;
const CHECK_MS = 2000;
const RECHECK_MS = 250;
/** In a cluster, a request for a dead server gets no answer at all. */
const CLUSTER_TIMEOUT_MS = 1500;
const CONSUMER = 'owner';
const NAME_IN_USE = 10058;

/**
 * One stream of a queue. A cluster cannot make streams for some seconds after it loses a server, so there a
 * queue has two, made beforehand on different servers.
 */
interface QueueStream {
  stream: string;
  subject: string;
  tag?: string;
}

function streamsOf(connection: BusConnection, queue: string): QueueStream[] {
  const queueStream = { stream: `APUS_QUEUE_${queue}`, subject: `apus.queue.${queue}` };
  if (!connection.clustered) return [queueStream];
  return [0, 1].map((number) => ({
    stream: `${queueStream.stream}_${number}`,
    subject: `${queueStream.subject}.${number}`,
    tag: SERVER_TAGS[(crc32(queue) + number) % SERVER_TAGS.length],
  }));
}

const timeoutOf = (connection: BusConnection): number | undefined =>
  connection.clustered ? CLUSTER_TIMEOUT_MS : undefined;

/** Sends to queues, trying first the stream that worked last. */
export class QueueSender {
  readonly #preferred = new Map<string, number>();

  constructor(private readonly connection: BusConnection) {}

  async enqueue(queue: string, parts: readonly Uint8Array[]): Promise<void> {
    const queueStreams = streamsOf(this.connection, queue);
    const first = this.#preferred.get(queue) ?? 0;
    for (let tried = 1; ; tried++) {
      const number = (first + tried - 1) % queueStreams.length;
      try {
        await append(this.connection, queueStreams[number]!.subject, parts, {
          timeoutMs: timeoutOf(this.connection),
        });
        if (tried > 1) this.#preferred.set(queue, number);
        return;
      } catch (error) {
        if (tried === queueStreams.length) throw error;
      }
    }
  }
}

async function create(
  connection: BusConnection,
  { stream, subject, tag }: QueueStream,
  deliverTo: string,
): Promise<void> {
  const config = {
    name: stream,
    subjects: [subject],
    retention: RetentionPolicy.Workqueue,
    storage: StorageType.Memory,
    // Without this a full stream drops messages that it has acknowledged.
    discard: DiscardPolicy.New,
    max_bytes: QUEUE_BYTES,
    max_age: 30 * SECOND_NS,
    duplicate_window: SECOND_NS,
    // The package's type asks for a cluster's name too, which the server does not.
    placement: tag ? ({ tags: [tag] } as Placement) : undefined,
  };
  await manage(connection, ({ streams }) => streams.add(config), timeoutOf(connection)).catch(
    (error: unknown) => {
      if (!(error instanceof JetStreamRefusal && error.number === NAME_IN_USE)) throw error;
    },
  );
  const consumer = {
    durable_name: CONSUMER,
    deliver_subject: deliverTo,
    ack_policy: AckPolicy.Explicit,
    ack_wait: 3 * SECOND_NS,
    max_ack_pending: 16,
  };
  await manage(connection, ({ consumers }) => consumers.add(stream, consumer), timeoutOf(connection));
}

/** Makes the streams that are missing, and gives the reason for each that could not be made. */
async function createMissing(
  connection: BusConnection,
  queueStreams: readonly QueueStream[],
  deliverTo: string,
): Promise<unknown[]> {
  const results = await Promise.allSettled(
    queueStreams.map((queueStream) =>
      manage(
        connection,
        ({ consumers }) => consumers.info(queueStream.stream, CONSUMER),
        timeoutOf(connection),
      ).catch(() => create(connection, queueStream, deliverTo)),
    ),
  );
  return results.flatMap((result) => (result.status === 'rejected' ? [result.reason as unknown] : []));
}

export async function consume(
  connection: BusConnection,
  queue: string,
  handler: MessageHandler,
  log: Logger,
): Promise<Cancel> {
  const deliverTo = `apus.deliver.${queue}`;
  const unsubscribe = connection.subscribe(deliverTo, (message) => {
    // An empty answer acknowledges the message.
    if (message.reply) connection.publish(message.reply, []);
    handler(bytesOf(message), message.subject);
  });

  /** Gives the reason if the queue has no stream at all. */
  async function check(): Promise<unknown> {
    const queueStreams = streamsOf(connection, queue);
    let failures = await createMissing(connection, queueStreams, deliverTo);
    if (queueStreams.length > 1 && failures.filter(isUnplaceable).length === queueStreams.length) {
      log.warn(
        { tags: SERVER_TAGS },
        'no NATS server has our tags, so losing one may stop writes until it is back',
      );
      failures = await createMissing(
        connection,
        queueStreams.map((queueStream) => ({ ...queueStream, tag: undefined })),
        deliverTo,
      );
    }
    return failures.length === queueStreams.length ? failures[0] : undefined;
  }

  let problem = await check();
  // A cluster may only be electing a leader, and reads need no stream.
  if (problem && !connection.clustered) {
    unsubscribe();
    throw new Error(
      `Cannot make a stream. Is JetStream on, with memory to spare? ${(problem as Error).message}`,
    );
  }

  let stopped = false;
  let pause = new AbortController();
  const stopListening = connection.onReconnect(() => pause.abort());
  void (async () => {
    for (let reported = false; !stopped; problem = await check()) {
      if (problem && !reported) log.warn({ reason: (problem as Error).message }, 'no fragment stream yet');
      reported = Boolean(problem);
      await sleep(systemClock, problem ? RECHECK_MS : CHECK_MS, pause.signal);
      if (stopped) return;
      pause = new AbortController();
    }
  })();
  return () => {
    stopped = true;
    pause.abort();
    stopListening();
    unsubscribe();
  };
}
