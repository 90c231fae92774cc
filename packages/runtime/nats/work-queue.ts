import type { Logger } from 'pino';
import type { MessageHandler } from '../bus.js';
import type { Cancel } from '../clock.js';
import type { Connection } from './connection.js';
import { ask, manage } from './jetstream.js';

/** What each storage process's stream reserves of the server's JetStream memory. */
export const QUEUE_BYTES = 32 * 2 ** 20;
const SECOND_NS = 1e9;
const CHECK_MS = 2000;
const CONSUMER = 'owner';

const streamOf = (queue: string): string => `APUS_QUEUE_${queue}`;
const subjectOf = (queue: string): string => `apus.queue.${queue}`;

export async function enqueue(
  connection: Connection,
  queue: string,
  parts: readonly Uint8Array[],
): Promise<void> {
  if (!(await ask(connection, subjectOf(queue), parts)).seq)
    throw new Error(`queue ${queue} gave no sequence number`);
}

async function create(connection: Connection, queue: string, deliverTo: string): Promise<void> {
  const stream = streamOf(queue);
  await manage(connection, `STREAM.CREATE.${stream}`, {
    name: stream,
    subjects: [subjectOf(queue)],
    retention: 'workqueue',
    storage: 'memory',
    // Without this a full stream drops messages that it has acknowledged.
    discard: 'new',
    max_bytes: QUEUE_BYTES,
    max_age: 30 * SECOND_NS,
    duplicate_window: SECOND_NS,
  });
  await manage(connection, `CONSUMER.DURABLE.CREATE.${stream}.${CONSUMER}`, {
    stream_name: stream,
    config: {
      durable_name: CONSUMER,
      deliver_subject: deliverTo,
      ack_policy: 'explicit',
      ack_wait: 3 * SECOND_NS,
      max_ack_pending: 16,
    },
  });
}

export async function consume(
  connection: Connection,
  queue: string,
  handler: MessageHandler,
  log: Logger,
): Promise<Cancel> {
  const deliverTo = `apus.deliver.${queue}`;
  const unsubscribe = connection.subscribe(deliverTo, ({ data, subject, reply }) => {
    if (reply) connection.publish(reply, []);
    handler(data, subject);
  });
  await create(connection, queue, deliverTo).catch((error: unknown) => {
    unsubscribe();
    throw error;
  });

  let checking = false;
  const check = (): void => {
    if (checking) return;
    checking = true;
    manage(connection, `CONSUMER.INFO.${streamOf(queue)}.${CONSUMER}`)
      .catch(() => create(connection, queue, deliverTo))
      .catch((error: unknown) => log.debug({ err: error, queue }, 'cannot make the fragment stream yet'))
      .finally(() => (checking = false));
  };
  const timer = setInterval(check, CHECK_MS).unref();
  const stopListening = connection.onReconnect(check);
  return () => {
    clearInterval(timer);
    stopListening();
    unsubscribe();
  };
}
