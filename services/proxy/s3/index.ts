import { MAX_PARTS, MIN_PART_BYTES } from '#gateway';
import { isFault } from '#protocol';
import type { FrontEnd, HttpReply, HttpRequest } from '../http/types.js';
import type { ProxyContext } from '../shared/context.js';
import { isNewBucketName } from './buckets/buckets.js';
import { MAX_PAGE } from './buckets/listings.js';
import { S3Call } from './call.js';
import { notImplemented, S3Error, toS3Error } from './errors.js';
import { MAX_DELETED_KEYS } from './objects/delete.js';
import { dispatch, METHODS } from './routes/index.js';
import { authenticate } from './signature/authenticate.js';
import { isS3Request, parseTarget } from './target.js';
import { xmlReply } from './xml.js';

export interface S3Options {
  /** `BUCKET.DOMAIN` names a bucket. `localhost` and IPv4 addresses always do. */
  domains?: readonly string[];
}

/** The `s3api` section of `/info`, under Swift's names. */
export const S3_INFO = {
  allow_multipart_uploads: true,
  max_bucket_listing: MAX_PAGE,
  max_multi_delete_objects: MAX_DELETED_KEYS,
  max_parts_listing: MAX_PAGE,
  max_upload_part_num: MAX_PARTS,
  min_segment_size: MIN_PART_BYTES,
  s3_acl: false,
};

function withRequestId({ txn }: HttpRequest, reply: HttpReply): HttpReply {
  reply.headers['x-amz-request-id'] = txn;
  reply.headers['x-amz-id-2'] = txn;
  // Swift gives every reply a type, and some clients take one for granted.
  reply.headers['Content-Type'] ??= 'text/html; charset=UTF-8';
  return reply;
}

export function s3FrontEnd(proxy: ProxyContext, options: S3Options = {}): FrontEnd {
  const domains = [...(options.domains ?? []), 'localhost']
    .map((domain) => domain.toLowerCase())
    .sort((a, b) => b.length - a.length);
  return {
    matches: isS3Request,
    async handle(request) {
      // A browser's preflight carries the signature of another method, which must not count as a wrong key.
      if (request.method === 'OPTIONS') throw notImplemented('CORS');
      if (!METHODS.has(request.method)) throw new S3Error('MethodNotAllowed');
      const target = parseTarget(request, domains);
      const signer = await authenticate(proxy, request, target);
      try {
        return withRequestId(request, await dispatch(new S3Call(proxy, request, signer, target)));
      } catch (error) {
        const cannotExist = isFault(error, 'no-container') && !target.key && !isNewBucketName(target.bucket);
        throw cannotExist ? new S3Error('InvalidBucketName') : error;
      }
    },
    refuse(request, fault) {
      const error = toS3Error(fault);
      const reply = xmlReply(error.describe({ RequestId: request.txn }), {}, error.status);
      return withRequestId(request, request.method === 'HEAD' ? { ...reply, body: undefined } : reply);
    },
  };
}
