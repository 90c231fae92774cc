import type { Connection } from './connection.js';
import { ask, manage } from './jetstream.js';

const STREAM = 'APUS_JOBS';
const MAX_BYTES = 16 * 2 ** 20;
const MAX_AGE_NS = 3600 * 1e9;
const PULL_TIMEOUT_MS = 2000;
const NO_MESSAGES = 404;
const PULL = Buffer.from(JSON.stringify({ batch: 1, no_wait: true }));

/** One JetStream work queue in memory, with a pull consumer for each lane. Whoever misses them makes them. */
export class JobLanes {
  readonly #known = new Set<string>();
  #pulls = 0;

  constructor(private readonly connection: Connection) {
    connection.onReconnect(() => this.#known.clear());
  }

  async offer(lane: string, id: string, job: Uint8Array): Promise<void> {
    const publish = (): Promise<unknown> => ask(this.connection, `apus.jobs.${lane}.${id}`, [job]);
    await publish().catch(() => this.#createStream().then(publish));
  }

  async take(lane: string): Promise<Buffer | undefined> {
    if (!this.#known.has(lane)) await this.#createLane(lane);
    return this.#pull(lane).catch((error: unknown) => {
      this.#known.delete(lane);
      throw error;
    });
  }

  #pull(lane: string): Promise<Buffer | undefined> {
    const { connection } = this;
    // A pulled message keeps its own subject, so only a subscription of its own tells whose answer it is.
    const inbox = `${connection.inbox}.job.${++this.#pulls}`;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        unsubscribe();
        reject(new Error(`no answer from the job queue in time`));
      }, PULL_TIMEOUT_MS).unref();
      const unsubscribe = connection.subscribe(inbox, ({ data, reply, status }) => {
        clearTimeout(timer);
        unsubscribe();
        if (reply) connection.publish(reply, []);
        if (!status || status === NO_MESSAGES) resolve(status ? undefined : data);
        else reject(new Error(`the job queue answered ${status}`));
      });
      connection.publish(`$JS.API.CONSUMER.MSG.NEXT.${STREAM}.${lane}`, [PULL], inbox);
    });
  }

  async #createStream(): Promise<void> {
    await manage(this.connection, `STREAM.CREATE.${STREAM}`, {
      name: STREAM,
      subjects: ['apus.jobs.>'],
      retention: 'workqueue',
      storage: 'memory',
      max_msgs_per_subject: 1,
      max_bytes: MAX_BYTES,
      max_age: MAX_AGE_NS,
    });
  }

  async #createLane(lane: string): Promise<void> {
    await this.#createStream();
    await manage(this.connection, `CONSUMER.INFO.${STREAM}.${lane}`).catch(() =>
      manage(this.connection, `CONSUMER.DURABLE.CREATE.${STREAM}.${lane}`, {
        stream_name: STREAM,
        config: { durable_name: lane, filter_subject: `apus.jobs.${lane}.*`, ack_policy: 'explicit' },
      }),
    );
    this.#known.add(lane);
  }
}
