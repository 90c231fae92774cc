import { z } from 'zod';
import { Token } from '../records.js';

export const proxyCalls = {
  /** Whether this proxy is reading the object that an S3 multipart upload became. Its parts are kept meanwhile. */
  'parts.reading': { request: z.object({ upload: Token }), reply: z.object({ reading: z.boolean() }) },
};
