// The calls between consoles.
import { z } from 'zod';
import { Token } from '../records.js';

export const consoleCalls = {
  /** Asks the console that began a session whether it is still open, after ending it if `end` is set. The id is no secret. */
  'console.session': {
    request: z.object({ id: Token, end: z.boolean() }),
    reply: z.object({ isOpen: z.boolean() }),
  },
};
