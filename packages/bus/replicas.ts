// Chooses how many servers keep a copy of a stream or a bucket. A server's greeting does not say how many there are:
// it names a cluster even on a lone server with a leaf-node remote. So JetStream's refusals decide.
import type { BusConnection } from './connection.js';
import { isUnplaceable, JetStreamRefusal } from './jetstream.js';

const MAX_REPLICAS = 3;
const NOT_CLUSTERED = 10074;
/** An account in operator mode may have limits for some numbers of replicas only. */
const NO_LIMITS_FOR_TIER = 10120;

/** How many replicas to ask for after this refusal. Zero means that fewer would not help, or would be a mistake. */
export function fewerReplicas(error: unknown, asked: number, serversGiven: number): number {
  if (!(error instanceof JetStreamRefusal) || asked === 1) return 0;
  if (error.number === NOT_CLUSTERED || error.number === NO_LIMITS_FOR_TIER) return 1;
  // A stream keeps its number of replicas, so it must not be made smaller for a server that is only away for now.
  const isServerAway = serversGiven >= asked || error.message.includes('peer offline');
  return isUnplaceable(error) && !isServerAway ? asked - 1 : 0;
}

/** Runs `create` with three replicas, or with as many as a smaller bus can hold. */
export async function withReplicas<T>(
  connection: BusConnection,
  create: (replicas: number) => Promise<T>,
): Promise<T> {
  for (let replicas = connection.clustered ? MAX_REPLICAS : 1; ;) {
    try {
      return await create(replicas);
    } catch (error) {
      replicas = fewerReplicas(error, replicas, connection.options.servers.length);
      if (replicas === 0) throw error;
    }
  }
}
