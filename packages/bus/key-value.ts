import { type JetStreamClient, type KV, type KvOptions, StorageType } from 'nats';
import { bytesOf, type BusConnection } from './connection.js';
import { withJetStream } from './jetstream.js';
import { withReplicas } from './replicas.js';

const TIMEOUT_MS = 1500;

/** One key of a JetStream key-value bucket in memory, as `nats kv` reads and watches it. */
export class BucketKey {
  constructor(
    private readonly connection: BusConnection,
    private readonly bucket: string,
    private readonly key: string,
  ) {}

  /** Fails when there is no value. */
  async get(): Promise<Buffer> {
    const entry = await this.#withBucket({ bindOnly: true }, (bucket) => bucket.get(this.key));
    if (entry?.operation !== 'PUT') throw new Error(`${this.bucket} has no ${this.key}`);
    return bytesOf({ data: entry.value });
  }

  /** Makes the bucket when it is gone. */
  async put(value: Uint8Array): Promise<void> {
    const options = {
      storage: StorageType.Memory,
      history: 1,
      max_bytes: 2 ** 16,
      // A direct read may come from a copy that lags.
      allow_direct: false,
    };
    await withReplicas(this.connection, (replicas) =>
      this.#withBucket({ ...options, replicas }, (bucket) => bucket.put(this.key, value)),
    );
  }

  #withBucket<T>(options: Partial<KvOptions>, work: (bucket: KV) => Promise<T>): Promise<T> {
    const open = async (client: JetStreamClient): Promise<T> =>
      work(await client.views.kv(this.bucket, options));
    return withJetStream(this.connection, open, TIMEOUT_MS);
  }
}
