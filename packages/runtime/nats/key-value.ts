import { z } from 'zod';
import type { Connection } from './connection.js';
import { ask, manage } from './jetstream.js';

const TIMEOUT_MS = 1500;
const CLUSTER_COPIES = 3;
const Stored = z.object({ message: z.object({ data: z.base64() }) });

/** One key of a JetStream key-value bucket in memory, as `nats kv` reads and watches it. */
export class BucketKey {
  readonly #stream: string;
  readonly #subject: string;

  constructor(
    private readonly connection: Connection,
    private readonly bucket: string,
    key: string,
  ) {
    this.#stream = `KV_${bucket}`;
    this.#subject = `$KV.${bucket}.${key}`;
  }

  /** Fails when there is no value. */
  async get(): Promise<Buffer> {
    const query = { last_by_subj: this.#subject };
    const answer = await manage(this.connection, `STREAM.MSG.GET.${this.#stream}`, query, TIMEOUT_MS);
    return Buffer.from(Stored.parse(answer).message.data, 'base64');
  }

  /** Makes the bucket when it is gone. */
  async put(value: Uint8Array): Promise<void> {
    const publish = (): Promise<unknown> => ask(this.connection, this.#subject, [value], TIMEOUT_MS);
    await publish().catch(() => this.#create().then(publish));
  }

  #create(): Promise<unknown> {
    const config = {
      name: this.#stream,
      subjects: [`$KV.${this.bucket}.>`],
      storage: 'memory',
      max_msgs_per_subject: 1,
      max_bytes: 2 ** 16,
      discard: 'new',
      deny_delete: true,
      allow_rollup_hdrs: true,
      num_replicas: this.connection.clustered ? CLUSTER_COPIES : 1,
    };
    return manage(this.connection, `STREAM.CREATE.${this.#stream}`, config, TIMEOUT_MS);
  }
}
