// The queue of repair jobs that reconstructors share. Each lane holds the jobs of one priority or region.
import { AckPolicy, ErrorCode, type JetStreamClient, NatsError, RetentionPolicy, StorageType } from 'nats';
import { bytesOf, type BusConnection } from './connection.js';
import { append, manage, withJetStream } from './jetstream.js';

const STREAM = 'APUS_JOBS';
const MAX_BYTES = 16 * 2 ** 20;
const MAX_AGE_NS = 3600 * 1e9;
const PULL_TIMEOUT_MS = 2000;

async function pull(client: JetStreamClient, lane: string): Promise<Buffer | undefined> {
  try {
    // Of the package's ways to pull, only this one does not wait when the lane is empty.
    const message = await client.pull(STREAM, lane);
    message.ack();
    return bytesOf(message);
  } catch (error) {
    const isEmpty = error instanceof NatsError && error.code === (ErrorCode.JetStream404NoMessages as string);
    if (isEmpty) return undefined;
    throw error;
  }
}

/**
 * One JetStream work queue in memory, with a pull consumer for each lane. A process that finds either missing makes it.
 */
export class JobLanes {
  readonly #known = new Set<string>();

  constructor(private readonly connection: BusConnection) {
    connection.onReconnect(() => this.#known.clear());
  }

  async offer(lane: string, id: string, job: Uint8Array): Promise<void> {
    const publish = (): Promise<void> => append(this.connection, `apus.jobs.${lane}.${id}`, [job]);
    await publish().catch(() => this.#createStream().then(publish));
  }

  async take(lane: string): Promise<Buffer | undefined> {
    if (!this.#known.has(lane)) await this.#createLane(lane);
    return withJetStream(this.connection, (client) => pull(client, lane), PULL_TIMEOUT_MS).catch(
      (error: unknown) => {
        this.#known.delete(lane);
        throw error;
      },
    );
  }

  async #createStream(): Promise<void> {
    const config = {
      name: STREAM,
      subjects: ['apus.jobs.>'],
      retention: RetentionPolicy.Workqueue,
      storage: StorageType.Memory,
      max_msgs_per_subject: 1,
      max_bytes: MAX_BYTES,
      max_age: MAX_AGE_NS,
    };
    await manage(this.connection, ({ streams }) => streams.add(config));
  }

  async #createLane(lane: string): Promise<void> {
    await this.#createStream();
    const config = {
      durable_name: lane,
      filter_subject: `apus.jobs.${lane}.*`,
      ack_policy: AckPolicy.Explicit,
    };
    await manage(this.connection, ({ consumers }) =>
      consumers.info(STREAM, lane).catch(() => consumers.add(STREAM, config)),
    );
    this.#known.add(lane);
  }
}
