// The S3 calls whose URL names no bucket.
import { listBuckets } from '../buckets/listings.js';
import type { RouteTable } from './route.js';

export const SERVICE_ROUTES: RouteTable = {
  GET: [{ action: 's3:ListAllMyBuckets', run: listBuckets }],
};
