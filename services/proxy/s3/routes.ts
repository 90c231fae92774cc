// The table of S3 calls: how each is recognized, what it understands, and the action that it needs.
import type { Action } from '#auth';
import type { HttpReply } from '../http/types.js';
import { getAcl, PRIVATE_ACLS, putAcl } from './buckets/acl.js';
import { createBucket, deleteBucket, getLocation, getVersioning, headBucket } from './buckets/buckets.js';
import { listBuckets, listObjects, listVersions } from './buckets/listings.js';
import type { S3Call } from './call.js';
import { notImplemented, S3Error } from './errors.js';
import { completeMultipartUpload } from './multipart/complete.js';
import { listMultipartUploads, listParts } from './multipart/lists.js';
import {
  abortMultipartUpload,
  createMultipartUpload,
  uploadPart,
  uploadPartCopy,
} from './multipart/uploads.js';
import { AMZ_META } from './objects/attributes.js';
import { COPY_SOURCE, copyObject } from './objects/copy.js';
import { deleteObject, deleteObjects } from './objects/delete.js';
import { getObject, headObject, OVERRIDES } from './objects/get.js';
import { putObject } from './objects/put.js';
import { deleteTagging, getTagging, putTagging } from './objects/tags.js';
import { CHECKSUM_HEADERS } from './payload/checksums.js';

export interface S3Route {
  /** The query parameter that selects the route. */
  when?: string;
  /** Whether the route is selected by `x-amz-copy-source`. */
  copies?: boolean;
  /** The further parameters and the headers that it acts on. Any other that asks for something is refused. */
  params?: readonly string[];
  headers?: readonly string[];
  /** What the client must be allowed to do. It is checked before `run`, and again by the gateway's operations. */
  action: Action;
  run(call: S3Call): Promise<HttpReply>;
}

const CONDITIONS = ['if-match', 'if-none-match', 'if-modified-since', 'if-unmodified-since'];
const WRITE_CONDITIONS = ['if-match', 'if-none-match'];
const BODY = [
  ...CHECKSUM_HEADERS.keys(),
  'x-amz-sdk-checksum-algorithm',
  'x-amz-trailer',
  'x-amz-decoded-content-length',
];
const ATTRIBUTES = [AMZ_META, 'x-amz-tagging'];
const SOURCE = [COPY_SOURCE, ...CONDITIONS.map((condition) => `${COPY_SOURCE}-${condition}`)];
const DIRECTIVES = ['x-amz-metadata-directive', 'x-amz-tagging-directive', 'x-amz-checksum-algorithm'];
const READING = {
  params: ['partNumber', ...OVERRIDES.keys()],
  headers: [...CONDITIONS, 'x-amz-checksum-mode'],
};
const LISTING = ['prefix', 'delimiter', 'encoding-type'];

/** By level and method. The first route that fits is taken. */
const ROUTES: Record<'service' | 'bucket' | 'object', Partial<Record<string, S3Route[]>>> = {
  service: {
    GET: [
      {
        params: ['prefix', 'max-buckets', 'continuation-token'],
        action: 's3:ListAllMyBuckets',
        run: listBuckets,
      },
    ],
  },
  bucket: {
    GET: [
      { when: 'acl', action: 's3:GetBucketAcl', run: getAcl },
      { when: 'location', action: 's3:GetBucketLocation', run: getLocation },
      { when: 'versioning', action: 's3:GetBucketVersioning', run: getVersioning },
      {
        when: 'versions',
        params: [...LISTING, 'max-keys', 'key-marker', 'version-id-marker'],
        action: 's3:ListBucketVersions',
        run: listVersions,
      },
      {
        when: 'uploads',
        params: [...LISTING, 'max-uploads', 'key-marker', 'upload-id-marker'],
        action: 's3:ListBucketMultipartUploads',
        run: listMultipartUploads,
      },
      {
        params: [
          ...LISTING,
          'list-type',
          'max-keys',
          'marker',
          'start-after',
          'continuation-token',
          'fetch-owner',
        ],
        action: 's3:ListBucket',
        run: listObjects,
      },
    ],
    HEAD: [{ action: 's3:ListBucket', run: headBucket }],
    PUT: [
      { when: 'acl', headers: [...BODY, 'x-amz-acl'], action: 's3:PutBucketAcl', run: putAcl },
      { headers: BODY, action: 's3:CreateBucket', run: createBucket },
    ],
    POST: [{ when: 'delete', headers: BODY, action: 's3:DeleteObject', run: deleteObjects }],
    DELETE: [{ action: 's3:DeleteBucket', run: deleteBucket }],
  },
  object: {
    GET: [
      { when: 'acl', action: 's3:GetObjectAcl', run: getAcl },
      { when: 'tagging', action: 's3:GetObjectTagging', run: getTagging },
      {
        when: 'uploadId',
        params: ['max-parts', 'part-number-marker', 'encoding-type'],
        action: 's3:ListMultipartUploadParts',
        run: listParts,
      },
      { ...READING, action: 's3:GetObject', run: getObject },
    ],
    HEAD: [{ ...READING, action: 's3:GetObject', run: headObject }],
    PUT: [
      { when: 'acl', headers: [...BODY, 'x-amz-acl'], action: 's3:PutObjectAcl', run: putAcl },
      { when: 'tagging', headers: BODY, action: 's3:PutObjectTagging', run: putTagging },
      {
        when: 'uploadId',
        copies: true,
        params: ['partNumber'],
        headers: [...SOURCE, `${COPY_SOURCE}-range`],
        action: 's3:PutObject',
        run: uploadPartCopy,
      },
      { when: 'uploadId', params: ['partNumber'], headers: BODY, action: 's3:PutObject', run: uploadPart },
      {
        copies: true,
        headers: [...SOURCE, ...ATTRIBUTES, ...DIRECTIVES, ...WRITE_CONDITIONS],
        action: 's3:PutObject',
        run: copyObject,
      },
      { headers: [...BODY, ...ATTRIBUTES, ...WRITE_CONDITIONS], action: 's3:PutObject', run: putObject },
    ],
    POST: [
      {
        when: 'uploads',
        headers: [...ATTRIBUTES, 'x-amz-checksum-algorithm', 'x-amz-checksum-type'],
        action: 's3:PutObject',
        run: createMultipartUpload,
      },
      {
        when: 'uploadId',
        headers: [...BODY, ...WRITE_CONDITIONS, 'x-amz-checksum-type', 'x-amz-mp-object-size'],
        action: 's3:PutObject',
        run: completeMultipartUpload,
      },
    ],
    DELETE: [
      { when: 'tagging', action: 's3:DeleteObjectTagging', run: deleteTagging },
      { when: 'uploadId', action: 's3:AbortMultipartUpload', run: abortMultipartUpload },
      {
        headers: ['if-match', 'x-amz-if-match-size', 'x-amz-if-match-last-modified-time'],
        action: 's3:DeleteObject',
        run: deleteObject,
      },
    ],
  },
};

/** Parts of the signature, and headers that ask for nothing. */
const NEUTRAL_HEADERS = new Set(
  `date content-sha256 algorithm credential expires signedheaders signature user-agent api-version te request-payer
   object-annotation-directive`
    .split(/\s+/)
    .map((name) => `x-amz-${name}`),
);
const NEUTRAL_PARAMS = new Set(['AWSAccessKeyId', 'Signature', 'Expires', 'content-type', 'content-md5']);
/** Header values that ask for what is the case anyway, and so are accepted. */
const DEFAULTS = new Map([
  ['x-amz-acl', PRIVATE_ACLS],
  ['x-amz-storage-class', ['standard']],
  ['x-amz-object-ownership', ['bucketownerenforced', 'bucketownerpreferred']],
  ['x-amz-bucket-namespace', ['global']],
  ['x-amz-bucket-object-lock-enabled', ['false']],
  ['x-amz-object-lock-legal-hold', ['off']],
  ['x-amz-bypass-governance-retention', ['false']],
  ['x-amz-server-side-encryption-bucket-key-enabled', ['false']],
]);
const EXPECTED_OWNERS = new Set(['x-amz-expected-bucket-owner', 'x-amz-source-expected-bucket-owner']);

function checkUnderstood({ params, headers, name, owner, request }: S3Call, route: S3Route): void {
  for (const [param, value] of params) {
    if (param === route.when || route.params?.includes(param) || NEUTRAL_PARAMS.has(param)) continue;
    // S3 ignores `x-` parameters, and calls the one version of an unversioned object `null`.
    if (!param.startsWith('x-') && !(param === 'versionId' && value === 'null'))
      throw notImplemented(`the parameter "${param}" of a ${request.method}`);
  }
  const writes = request.method !== 'GET' && request.method !== 'HEAD';
  for (const header in headers) {
    const asks =
      header.startsWith('x-amz-') || (writes && (CONDITIONS.includes(header) || header === 'content-range'));
    const value = headers[header];
    if (!asks || !value || NEUTRAL_HEADERS.has(header)) continue;
    if (route.headers?.includes(header.startsWith(AMZ_META) ? AMZ_META : header)) continue;
    if (EXPECTED_OWNERS.has(header)) {
      if (value !== name.account && value !== owner)
        throw new S3Error('AccessDenied', 'The bucket has another owner.');
    } else if (!DEFAULTS.get(header)?.includes(value.toLowerCase())) {
      throw notImplemented(DEFAULTS.has(header) ? `${header}: ${value}` : `the header ${header}`);
    }
  }
}

export const METHODS = new Set(Object.keys(ROUTES.object));

/** Chooses the operation, checks the client's right to it, and runs it. */
export async function dispatch(call: S3Call): Promise<HttpReply> {
  const { params, headers, name, request } = call;
  const { method } = request;
  const byMethod = ROUTES[name.object ? 'object' : name.container ? 'bucket' : 'service'];
  const routes = byMethod[method];
  if (!routes) throw new S3Error('MethodNotAllowed');
  const route = routes.find(
    ({ when, copies }) => (!when || params.has(when)) && (!copies || COPY_SOURCE in headers),
  );
  if (!route) throw notImplemented(`this kind of ${method}`);
  checkUnderstood(call, route);
  await call.caller.authorize(route.action, name);
  return route.run(call);
}
