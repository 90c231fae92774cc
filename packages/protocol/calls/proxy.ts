// The calls that proxies answer. They concern the parts of S3 multipart uploads.
import { z } from 'zod';
import { Count, DeviceName, Token } from '../records.js';

export const proxyCalls = {
  /** Whether this proxy is reading the object that an S3 multipart upload became. Its parts are kept meanwhile. */
  'parts.reading': { request: z.object({ upload: Token }), reply: z.object({ reading: z.boolean() }) },
  /** Tells of how many ended uploads this process cannot free the parts, and which devices must answer first. */
  'parts.heldUp': {
    request: z.object({}),
    reply: z.object({ uploads: Count, heldUpBy: z.array(DeviceName) }),
  },
};
