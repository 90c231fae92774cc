// Asks the servers who is connected to our NATS account. Every account may ask that about itself.
import { RequestStrategy } from 'nats';
import { z } from 'zod';
import { dial, type NatsOptions, type Server } from './dial.js';

export const CLIENTS_SUBJECT = '$SYS.REQ.ACCOUNT.PING.CONNZ';
const FIRST_ANSWER_MS = 2000;
/** Nothing says how many servers there are, so the others get this long after each answer. */
const NEXT_ANSWER_MS = 150;
/** For each server. The answer must fit into a message. */
const MAX_CLIENTS = 1024;

const AccountClient = z.object({
  /** `Client` or `Leafnode`. */
  kind: z.string().optional(),
  /** The client chooses its name. */
  name: z.string().optional(),
  ip: z.string().optional(),
  /** It is left out for the global account. */
  account: z.string().optional(),
});
export type AccountClient = z.infer<typeof AccountClient>;

const Answer = z.object({ data: z.object({ connections: z.array(AccountClient) }) });

/**
 * The connections in our account, the asking one among them. It fails if no server tells. The question has a
 * connection of its own, so that a refusal of it is not taken for a permission that the store lacks.
 */
export async function accountClients(server: Server, options: NatsOptions): Promise<AccountClient[]> {
  const nats = await dial(server, options);
  try {
    const question = JSON.stringify({ auth: true, limit: MAX_CLIENTS });
    const waits = { strategy: RequestStrategy.JitterTimer, maxWait: FIRST_ANSWER_MS, jitter: NEXT_ANSWER_MS };
    const clients: AccountClient[] = [];
    for await (const answer of await nats.requestMany(CLIENTS_SUBJECT, question, waits)) {
      clients.push(...Answer.parse(answer.json()).data.connections);
    }
    if (clients.length === 0) throw new Error('no server answered');
    return clients;
  } finally {
    await nats.close();
  }
}
