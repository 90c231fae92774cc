import { unlessFault } from '#catalog';
import { KeyError } from '#encryption';
import { type BucketSearch, MAX_PARTS, MIN_PART_BYTES } from '#gateway';
import { isFault, type StoreError } from '#protocol';
import type { FrontEnd, HttpReply, HttpRequest } from '../http/types.js';
import { ANONYMOUS } from '../shared/callers.js';
import type { ProxyContext } from '../shared/context.js';
import { isNewBucketName } from './buckets/buckets.js';
import { MAX_PAGE } from './buckets/listings.js';
import { S3Call } from './call.js';
import { corsHeaders, corsSettingOf, preflight } from './cross-origin.js';
import { S3Error, toS3Error } from './errors.js';
import { isFormPost, postObject } from './forms/index.js';
import { MAX_DELETED_KEYS } from './objects/delete.js';
import { dispatch, intentOf, METHODS } from './routes/index.js';
import { authenticate } from './signature/authenticate.js';
import { isS3Request, isSigned, parseTarget, type S3Target } from './target.js';
import { markerHeaders } from './version-headers.js';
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

/** Some failures of a call on a bucket have another answer than the one that their fault stands for. */
function bucketFailure(call: S3Call, error: unknown): unknown {
  const { name, request } = call;
  if (!name.object && isFault(error, 'no-container') && !isNewBucketName(name.container))
    return new S3Error('InvalidBucketName');
  if (!isFault(error, 'forbidden') || error instanceof KeyError || !call.mayBeAstray) return error;
  // This is the answer that `headBucket` gives too, so that the client goes on to create its own bucket.
  if (!name.object && request.method === 'HEAD') return new S3Error('NoSuchBucket');
  const { message } = toS3Error(error);
  return new S3Error(
    'AccessDenied',
    `${message} Your account has no bucket of this name, so the request went to another account's.`,
  );
}

class S3FrontEnd implements FrontEnd {
  /** The bucket that a request was found to name. Its CORS rules apply to the reply, also to one that `refuse` makes. */
  readonly #buckets = new WeakMap<HttpRequest, BucketSearch>();

  constructor(
    private readonly proxy: ProxyContext,
    private readonly domains: readonly string[],
  ) {}

  apiOf(): string {
    return 'S3';
  }

  matches(request: HttpRequest): boolean {
    return isS3Request(request, this.domains);
  }

  async handle(request: HttpRequest): Promise<HttpReply> {
    if (request.method !== 'OPTIONS' && !METHODS.has(request.method)) throw new S3Error('MethodNotAllowed');
    const target = parseTarget(request, this.domains);
    // A preflight for a presigned URL carries the signature of another method, so no signature is checked.
    if (request.method === 'OPTIONS') {
      request.countAgainst(ANONYMOUS);
      return withRequestId(request, preflight(corsSettingOf(await this.#claimant(request, target)), request));
    }
    try {
      return this.#finish(request, await this.#serve(request, target));
    } catch (error) {
      request.access.intent ??= intentOf(request.method, target);
      // A page must also be able to read that its URL has expired, although the request got no further than that.
      if (request.headers.origin && !this.#buckets.has(request))
        this.#buckets.set(request, (await unlessFault(this.#claimant(request, target))) ?? 'unknown');
      throw error;
    }
  }

  refuse(request: HttpRequest, fault: StoreError): HttpReply {
    const error = toS3Error(fault);
    if (error.status === 403) request.access.refuse('front-end', error.message);
    const headers = markerHeaders({ proxy: this.proxy }, fault);
    const reply = xmlReply(error.describe({ RequestId: request.txn }), headers, error.status);
    return this.#finish(request, request.method === 'HEAD' ? { ...reply, body: undefined } : reply);
  }

  async #serve(request: HttpRequest, target: S3Target): Promise<HttpReply> {
    // A form has its signature among its fields, so it must branch off before the request is authenticated.
    if (isFormPost(request, target))
      return postObject(this.proxy, request, target, (put) => this.#dispatch(request, put));
    const signer = isSigned(request) ? await authenticate(this.proxy, request, target) : undefined;
    // Otherwise anyone could have a public object served as a page of their choosing.
    if (!signer && [...target.params.keys()].some((param) => param.startsWith('response-')))
      throw new S3Error('InvalidRequest', 'Only a signed request can set the headers of its response.');
    return this.#dispatch(request, new S3Call(this.proxy, request, signer, target));
  }

  async #dispatch(request: HttpRequest, call: S3Call): Promise<HttpReply> {
    try {
      return await dispatch(call);
    } catch (error) {
      throw bucketFailure(call, error);
    } finally {
      if (call.located) this.#buckets.set(request, call.located);
    }
  }

  async #claimant({ txn }: HttpRequest, { bucket }: S3Target): Promise<BucketSearch> {
    return bucket ? this.proxy.gateway.findBucket(txn, bucket) : 'unknown';
  }

  #finish(request: HttpRequest, reply: HttpReply): HttpReply {
    Object.assign(reply.headers, corsHeaders(corsSettingOf(this.#buckets.get(request)), request));
    return withRequestId(request, reply);
  }
}

export function s3FrontEnd(proxy: ProxyContext, options: S3Options = {}): FrontEnd {
  const domains = [...(options.domains ?? []), 'localhost']
    .map((domain) => domain.toLowerCase())
    .sort((a, b) => b.length - a.length);
  return new S3FrontEnd(proxy, domains);
}
