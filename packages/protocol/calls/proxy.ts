import { z } from 'zod';
import { Count, DeviceName, Token } from '../records.js';

export const proxyCalls = {
  /** Whether this proxy is reading the object that an S3 multipart upload became. Its parts are kept meanwhile. */
  'parts.reading': { request: z.object({ upload: Token }), reply: z.object({ reading: z.boolean() }) },
  /** How many ended uploads this proxy cannot free the parts of, and the devices whose word it waits for. */
  'parts.heldUp': {
    request: z.object({}),
    reply: z.object({ uploads: Count, heldUpBy: z.array(DeviceName) }),
  },
};
