// The calls that the bus itself needs. `Peer` answers them in every process.
import { z } from 'zod';
import { Count } from '../records.js';

export const peerCalls = {
  /** Whether the process is still at work on the caller's call with this id. Every process answers it. */
  'call.running': { request: z.object({ id: Count }), reply: z.object({ running: z.boolean() }) },
  /** Gives the secret that opens a direct link to this process. It is not in the heartbeat, which tools display. */
  'link.secret': { request: z.object({}), reply: z.object({ secret: z.string().max(128) }) },
};
