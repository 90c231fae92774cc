import { z } from 'zod';
import { Count } from '../records.js';

export const peerCalls = {
  /** Whether the process is still at work on the caller's call with this id. Every process answers it. */
  'call.running': { request: z.object({ id: Count }), reply: z.object({ running: z.boolean() }) },
};
