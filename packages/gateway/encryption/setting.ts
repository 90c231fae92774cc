// A bucket's default encryption, as its setting holds it. This file does no I/O.
import { z } from 'zod';
import { StoreError } from '#protocol';

export const BucketEncryption = z.object({
  isKms: z.boolean(),
  /** Without one, each write takes the root key that is current then. */
  keyName: z.string().optional(),
  /** S3's `BucketKeyEnabled`. It is kept to be shown again, and changes nothing. */
  hasBucketKey: z.boolean().optional(),
  /** Refuses new objects and uploads under a client's own key. Those that exist stay readable. */
  blocksCustomerKeys: z.boolean().optional(),
});
export type BucketEncryption = z.infer<typeof BucketEncryption>;

/** Refuses a later release's format, so that such a bucket takes no plain write. */
export function parseBucketEncryption(text: string): BucketEncryption {
  try {
    return BucketEncryption.parse(JSON.parse(text));
  } catch (error) {
    throw new StoreError('conflict', "The bucket's default encryption has an unknown format", error);
  }
}
