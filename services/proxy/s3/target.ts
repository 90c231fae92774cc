// Reads the bucket, the key and the parameters from an S3 request's URL, in path style or virtual-hosted style.
import { isIPv4 } from 'node:net';
import {
  type ByteString,
  fromBytes,
  isClientText,
  lowerAscii,
  MAX_CONTAINER_NAME_BYTES,
  percentDecode,
} from '#gateway';
import { MAX_OBJECT_NAME_BYTES } from '#objects';
import { isFieldName, isFieldValue } from '../http/fields.js';
import type { Headers, HttpRequest } from '../http/types.js';
import { invalidArgument, S3Error } from './errors.js';
import { standsForHeader } from './query-headers.js';

/** What a request's URL names. `bucket` and `key` are empty where it names none. */
export interface S3Target {
  bucket: string;
  key: string;
  /** The bucket was named by the host. */
  virtual: boolean;
  /** The decoded query as it was sent, for signatures. */
  pairs: readonly (readonly [ByteString, ByteString | undefined])[];
  /** The query's parameters, without those that stand for headers. */
  params: ReadonlyMap<string, string>;
  /** The request's headers together with those that a presigned URL carries in its query. */
  headers: Headers;
  /** Set for the upload of a signed form, whose fields give the key and the headers. */
  formSignature?: 'AWS' | 'AWS4-HMAC-SHA256';
}

const SIGNED_QUERY = /(?:^|&)(?:X-Amz-Algorithm|X-Amz-Credential|AWSAccessKeyId)=/;
const SWIFT_ROOT = /^\/(?:v\d[\d.]*|auth|endpoints|info|healthcheck)(?:\/|$)/;
/** Under a bucket's host the path is a key, and `v1/` is a common prefix. So Swift keeps only the paths that it serves. */
const SWIFT_CALL =
  /^\/(?:(?:v1(?:\.0)?|endpoints(?:\/v[\d.]+)?)\/AUTH_|auth\/(?:v1(?:\.0)?|auth)(?:\/|$)|(?:info|healthcheck)$)/;
const READINESS_PATH = '/readyz';
const BUCKET_PATH = /^\/[A-Za-z\d][\w.-]{2,}(?:\/|$)/;
const NO_PARAMS: ReadonlyMap<string, string> = new Map();

/** The bucket in `BUCKET.DOMAIN`. An IPv4 address counts as a domain. */
function virtualBucket(host: string | undefined, domains: readonly string[]): string | undefined {
  const name = (host ?? '').replace(/:\d*$/, '').toLowerCase();
  if (isIPv4(name) || domains.includes(name)) return undefined;
  const domain = domains.find((each) => name.endsWith(`.${each}`)) ?? /\.((?:\d+\.){3}\d+)$/.exec(name)?.[1];
  return domain && name.slice(0, -domain.length - 1);
}

/** Signed requests, and unsigned ones that name a bucket. Swift and the probes keep their paths, under any host's name. */
export function isS3Request({ headers, query, path }: HttpRequest, domains: readonly string[]): boolean {
  if (headers.authorization?.startsWith('AWS') || SIGNED_QUERY.test(query)) return true;
  if (headers['x-auth-token'] !== undefined) return false;
  const isHosted = !!virtualBucket(headers.host, domains);
  if ((isHosted ? SWIFT_CALL : SWIFT_ROOT).test(path)) return false;
  if (headers['x-amz-content-sha256'] !== undefined) return true;
  return path !== READINESS_PATH && (isHosted || BUCKET_PATH.test(path));
}

/** Whether the request says who makes it. If it does, it is never served as an anonymous one. */
export function isSigned({ headers, query }: HttpRequest): boolean {
  return !!headers.authorization || SIGNED_QUERY.test(query);
}

function decodeText(bytes: ByteString): string {
  const text = fromBytes(bytes);
  if (!isClientText(text)) throw new S3Error('InvalidURI');
  return text;
}

export function checkedNames(bucket: string, key: string): { bucket: string; key: string } {
  if (
    bucket === '' ? key !== '' : bucket.includes('/') || Buffer.byteLength(bucket) > MAX_CONTAINER_NAME_BYTES
  )
    throw new S3Error('InvalidBucketName', 'No bucket can have this name.');
  if (Buffer.byteLength(key) > MAX_OBJECT_NAME_BYTES) throw new S3Error('KeyTooLongError');
  return { bucket, key };
}

/** Reads `bucket/key`, percent-encoded. */
export function splitPath(encoded: ByteString): { bucket: string; key: string } {
  const path = decodeText(percentDecode(encoded));
  const slash = path.indexOf('/');
  return slash < 0 ? checkedNames(path, '') : checkedNames(path.slice(0, slash), path.slice(slash + 1));
}

export function queryPairs(query: string): S3Target['pairs'] {
  return query
    .split('&')
    .filter((pair) => pair !== '')
    .map((pair) => {
      const spaced = pair.replaceAll('+', ' ');
      const mark = spaced.indexOf('=');
      if (mark < 0) return [percentDecode(spaced), undefined];
      return [percentDecode(spaced.slice(0, mark)), percentDecode(spaced.slice(mark + 1))];
    });
}

/** Checks a value that came in a query and may be sent back in a header. */
export function checkHeader(name: string, value: ByteString): void {
  if (!isFieldName(name) || !isFieldValue(value))
    throw invalidArgument(name, 'holds a character that no header can');
}

export function parseTarget(request: HttpRequest, domains: readonly string[]): S3Target {
  const { path, query } = request;
  if (!path.startsWith('/')) throw new S3Error('InvalidURI');
  const hosted = virtualBucket(request.headers.host, domains);
  const { bucket, key } = splitPath(hosted ? hosted + path : path.slice(1));
  if (query === '')
    return { bucket, key, virtual: !!hosted, pairs: [], params: NO_PARAMS, headers: request.headers };

  const pairs = queryPairs(query);
  const params = new Map<string, string>();
  const headers = Object.assign(Object.create(null) as Record<string, string | undefined>, request.headers);
  for (const [name, value = ''] of pairs) {
    const header = lowerAscii(name);
    if (standsForHeader(header, request)) {
      checkHeader(name, value);
      headers[header] = value;
    } else params.set(decodeText(name), decodeText(value));
  }
  return { bucket, key, virtual: !!hosted, pairs, params, headers };
}
