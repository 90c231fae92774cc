import { z } from 'zod';
import { type Connection, type Headers } from './connection.js';

const API_TIMEOUT_MS = 5000;

const Answer = z.looseObject({
  error: z.object({ description: z.string(), err_code: z.number().default(0) }).optional(),
  seq: z.number().optional(),
});
type Answer = z.infer<typeof Answer>;

export class JetStreamRefusal extends Error {
  /** `number` is the server's `err_code`. */
  constructor(
    message: string,
    readonly number: number,
  ) {
    super(message);
  }
}

/** A request to JetStream. A refusal is thrown. */
export async function ask(
  connection: Connection,
  subject: string,
  parts: readonly Uint8Array[],
  timeoutMs = API_TIMEOUT_MS,
  headers?: Headers,
): Promise<Answer> {
  const answer = Answer.parse(
    JSON.parse((await connection.request(subject, parts, timeoutMs, headers)).toString()),
  );
  if (answer.error)
    throw new JetStreamRefusal(
      `JetStream refused ${subject}: ${answer.error.description}`,
      answer.error.err_code,
    );
  return answer;
}

export function manage(
  connection: Connection,
  call: string,
  body?: object,
  timeoutMs?: number,
): Promise<Answer> {
  return ask(connection, `$JS.API.${call}`, body ? [Buffer.from(JSON.stringify(body))] : [], timeoutMs);
}
