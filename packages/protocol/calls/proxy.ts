// The calls that proxies answer.
import { z } from 'zod';
import { Count, DeviceName, Token } from '../records.js';
import { ListingKey } from './catalog.js';

export const proxyCalls = {
  /** Does what the notice `catalog.changed` does, and confirms it: the process drops the header from its cache. */
  'catalog.forget': { request: ListingKey, reply: z.object({}) },
  /** Has the process read its keyring again, and say whether that holds this root key. No secret travels. */
  'keyring.holds': {
    request: z.object({ name: z.string(), fingerprint: z.string() }),
    reply: z.object({ holds: z.boolean(), problem: z.string().optional() }),
  },
  /** Asks for a lifecycle pass over a bucket, unless one with a higher number than `after` has begun. */
  'lifecycle.pass': {
    request: ListingKey.extend({ after: Count }),
    reply: z.object({ obstacle: z.string().nullable() }),
  },
  /** Whether this proxy is reading the object that an S3 multipart upload became. Its parts are kept meanwhile. */
  'parts.reading': { request: z.object({ upload: Token }), reply: z.object({ reading: z.boolean() }) },
  /** Tells of how many ended uploads this process cannot free the parts, and which devices must answer first. */
  'parts.heldUp': {
    request: z.object({}),
    reply: z.object({ uploads: Count, heldUpBy: z.array(DeviceName) }),
  },
};
