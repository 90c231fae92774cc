import { QUEUE_BYTES } from '#runtime';
import type { BusAccess } from './access.js';
import { LOGINS, permissionsOf } from './permissions.js';

const MiB = 2 ** 20;
/** For events, repair jobs and the settings' bucket. */
const SMALL_STREAMS_BYTES = 256 * MiB;

export interface ServerPlan {
  listen: string;
  storeFolder: string;
  /** How many fragment streams it may have to hold. */
  queues: number;
  passwords: BusAccess['passwords'];
}

/** A nats-server's configuration, which it also reads as JSON. */
export function formatServerConfig({ listen, storeFolder, queues, passwords }: ServerPlan): string {
  const users = LOGINS.map((user) => ({ user, password: passwords[user], permissions: permissionsOf(user) }));
  const config = {
    listen,
    max_payload: 8 * MiB,
    // Senders are stalled once a receiver is half of `max_pending` behind. The actors' windows stay
    // below that, so a frozen process holds up nobody, and the deadline drops it.
    max_pending: 512 * MiB,
    write_deadline: '5s',
    ping_interval: '5s',
    ping_max: 3,
    jetstream: {
      store_dir: storeFolder,
      max_memory_store: queues * QUEUE_BYTES + SMALL_STREAMS_BYTES,
      max_file_store: 4 * SMALL_STREAMS_BYTES,
    },
    authorization: { users, timeout: 5 },
  };
  return `${JSON.stringify(config, null, 2)}\n`;
}

/** Go collects less often while memory is plentiful, and harder near what the streams may need. */
export function serverEnvironment(queues: number): Record<string, string> {
  return { GOGC: '400', GOMEMLIMIT: `${96 + (queues * QUEUE_BYTES) / MiB}MiB` };
}
