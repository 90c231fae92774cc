// The package's JetStream API over the current connection, with errors that say what went wrong.
import { type JetStreamClient, type JetStreamManager, NatsError, type PubAck } from 'nats';
import { release } from '#runtime';
import { checked, type BusConnection, joined } from './connection.js';
import { reasonOf } from './dial.js';

const API_TIMEOUT_MS = 5000;
const NO_SUCH_PLACE = [10005, 10023];

export class JetStreamRefusal extends Error {
  /** `number` is the server's `err_code`. */
  constructor(
    message: string,
    readonly number: number,
  ) {
    super(message);
  }
}

/** Whether too few servers have the tags or the room that a stream asks for. */
export const isUnplaceable = (error: unknown): boolean =>
  error instanceof JetStreamRefusal && NO_SUCH_PLACE.includes(error.number);

/** The server's refusal is thrown as a JetStreamRefusal. */
export async function withJetStream<T>(
  connection: BusConnection,
  work: (client: JetStreamClient) => Promise<T>,
  timeoutMs = API_TIMEOUT_MS,
): Promise<T> {
  try {
    // With `checkAPI`, every use of the manager would begin with a request for the account's figures.
    const options = { timeout: timeoutMs, checkAPI: false };
    return await work(connection.nats.jetstream(options));
  } catch (error) {
    if (!(error instanceof NatsError)) throw error;
    if (error.api_error)
      throw new JetStreamRefusal(`JetStream refused: ${reasonOf(error)}`, error.api_error.err_code ?? 0);
    throw new Error(`JetStream: ${reasonOf(error)}`, { cause: error });
  }
}

export function manage<T>(
  connection: BusConnection,
  work: (manager: JetStreamManager) => Promise<T>,
  timeoutMs?: number,
): Promise<T> {
  return withJetStream(connection, async (client) => work(await client.jetstreamManager()), timeoutMs);
}

/** Adds a message to the stream that has `subject`, and fails unless that acknowledges it. A repeated `id` is dropped. */
export async function append(
  connection: BusConnection,
  subject: string,
  parts: readonly Uint8Array[],
  { timeoutMs, id }: { timeoutMs?: number; id?: string } = {},
): Promise<void> {
  const data = joined(parts);
  try {
    const publish = (client: JetStreamClient): Promise<PubAck> =>
      client.publish(checked(subject), data, { msgID: id });
    const { seq } = await withJetStream(connection, publish, timeoutMs);
    if (!seq) throw new Error(`the stream of ${subject} gave no sequence number`);
  } finally {
    release(data);
  }
}
