import type { CatalogAdmin } from '#catalog';
import { type ActorContext, isFault } from '#protocol';
import type { Service } from '#runtime';
import type { FrontEnd, HttpRequest, HttpReply } from '../http/types.js';
import type { Backend } from '../shared/backend.js';
import { isNewBucketName } from './buckets/buckets.js';
import { MAX_PAGE } from './buckets/listings.js';
import { S3Call } from './call.js';
import { notImplemented, S3Error, toS3Error } from './errors.js';
import { Collector, DEFAULT_PART_TIMING, type PartTiming } from './multipart/collector.js';
import { MAX_PARTS, MIN_PART_BYTES } from './multipart/layout.js';
import { PartSweep } from './multipart/sweep.js';
import { MAX_DELETED_KEYS } from './objects/delete.js';
import { dispatch, METHODS } from './routes.js';
import { authenticate } from './signature/authenticate.js';
import { isS3Request, parseTarget } from './target.js';
import { xmlReply } from './xml.js';

export interface S3Options {
  /** `BUCKET.DOMAIN` names a bucket. `localhost` and IPv4 addresses always do. */
  domains?: readonly string[];
  timing?: Partial<PartTiming>;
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

function identified({ txn }: HttpRequest, reply: HttpReply): HttpReply {
  reply.headers['x-amz-request-id'] = txn;
  reply.headers['x-amz-id-2'] = txn;
  // Swift gives every reply a type, and some clients take one for granted.
  reply.headers['Content-Type'] ??= 'text/html; charset=UTF-8';
  return reply;
}

/** The S3 front end, and behind it the freeing of multipart uploads' parts. */
export function startS3(
  context: ActorContext,
  backend: Backend,
  census: Pick<CatalogAdmin, 'allContainers'>,
  options: S3Options = {},
): FrontEnd & Service {
  const domains = [...(options.domains ?? []), 'localhost']
    .map((domain) => domain.toLowerCase())
    .sort((a, b) => b.length - a.length);
  const collector = new Collector(context, backend, { ...DEFAULT_PART_TIMING, ...options.timing });
  const sweep = new PartSweep(context, backend, census, collector);
  return {
    matches: isS3Request,
    async handle(request) {
      // A browser's preflight carries the signature of another method, which must not count as a wrong key.
      if (request.method === 'OPTIONS') throw notImplemented('CORS');
      if (!METHODS.has(request.method)) throw new S3Error('MethodNotAllowed');
      const target = parseTarget(request, domains);
      const signer = authenticate(backend, request, target);
      try {
        return identified(request, await dispatch(new S3Call(backend, collector, request, signer, target)));
      } catch (error) {
        const cannotExist = isFault(error, 'no-container') && !target.key && !isNewBucketName(target.bucket);
        throw cannotExist ? new S3Error('InvalidBucketName') : error;
      }
    },
    refuse(request, fault) {
      const error = toS3Error(fault);
      const reply = xmlReply(error.describe({ RequestId: request.txn }), {}, error.status);
      return identified(request, request.method === 'HEAD' ? { ...reply, body: undefined } : reply);
    },
    async stop() {
      await Promise.all([sweep.stop(), collector.stop()]);
    },
  };
}
