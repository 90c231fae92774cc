import { createHmac } from 'node:crypto';
import { sameSecret } from '#auth';
import { readable, toBytes } from '#gateway';
import type { HttpRequest } from '../../http/types.js';
import { parseHttpDate } from '../../shared/conditions.js';
import { invalidArgument, S3Error } from '../errors.js';
import type { S3Target } from '../target.js';
import { checkExpiry, checkSkew, type SignatureClaim, undated } from './claim.js';

/** The parameters that version 2 signs, besides `response-*`. */
export const SIGNED_BY_V2 = new Set(
  `accelerate acl analytics cors delete inventory lifecycle location logging metrics notification object-lock
   partNumber policy replication requestPayment restore select select-type tagging torrent uploadId uploads
   versionId versioning versions website`.split(/\s+/),
);

/** Clients differ on a bare bucket's slash, and on `=` before an empty value. No spelling names anything else. */
function resources({ path }: HttpRequest, { bucket, key, virtual, pairs }: S3Target): string[] {
  const whole = virtual ? `/${bucket}${path}` : path;
  const paths = bucket && !key && !whole.endsWith('/') ? [whole, `${whole}/`] : [whole];
  const signed = pairs
    .filter(([name]) => SIGNED_BY_V2.has(name) || name.startsWith('response-'))
    .sort(([a], [b]) => Number(a > b) - Number(a < b));
  if (signed.length === 0) return paths;
  const queries = new Set([
    signed.map(([name, value]) => (value ? `${name}=${value}` : name)).join('&'),
    signed.map(([name, value]) => (value === undefined ? name : `${name}=${value}`)).join('&'),
  ]);
  return paths.flatMap((each) => [...queries].map((query) => `${each}?${query}`));
}

function sign(secret: string, text: string): string {
  return createHmac('sha1', secret).update(text, 'latin1').digest('base64');
}

function claimOf(
  request: HttpRequest,
  target: S3Target,
  { accessKey, signature, date }: { accessKey: string; signature: string; date: string },
): SignatureClaim {
  const { headers } = target;
  const lines = [request.method, headers['content-md5'] ?? '', headers['content-type'] ?? '', date];
  for (const name of Object.keys(headers).sort()) {
    if (name.startsWith('x-amz-')) lines.push(`${name}:${headers[name]}`);
  }
  const texts = resources(request, target).map((resource) => [...lines, resource].join('\n'));
  return { accessKey, proves: (secret) => texts.some((text) => sameSecret(sign(secret, text), signature)) };
}

export function headerClaimV2(request: HttpRequest, target: S3Target, now: number): SignatureClaim {
  const { authorization = '', date = '', 'x-amz-date': amzDate } = request.headers;
  const colon = authorization.lastIndexOf(':');
  if (colon < 0) throw invalidArgument('Authorization', 'must read AWS KEY:SIGNATURE');
  const seconds = parseHttpDate(amzDate ?? date);
  if (seconds === undefined || seconds < 0) throw undated();
  checkSkew(seconds * 1000, now);
  return claimOf(request, target, {
    accessKey: readable(authorization.slice('AWS '.length, colon)),
    signature: authorization.slice(colon + 1),
    date: amzDate === undefined ? date : '',
  });
}

export function queryClaimV2(request: HttpRequest, target: S3Target, now: number): SignatureClaim {
  const [accessKey, signature, date] = ['AWSAccessKeyId', 'Signature', 'Expires'].map((name) =>
    target.params.get(name),
  );
  if (!accessKey || !signature || !date || !/^\d+$/.test(date))
    throw new S3Error('AccessDenied', 'The URL needs AWSAccessKeyId, Signature, and Expires in seconds.');
  // A time in milliseconds would make a URL that never expires.
  if (Number(date) >= 2 ** 32)
    throw new S3Error('AccessDenied', 'Invalid date (should be seconds since epoch)');
  checkExpiry(Number(date) * 1000, now);
  return claimOf(request, target, { accessKey, signature: signature.replaceAll(' ', '+'), date });
}

/** The claim of a form. `field` throws if the form lacks that field. */
export function policyClaimV2(policy: string, field: (name: string) => string): SignatureClaim {
  const [accessKey, signature] = [field('AWSAccessKeyId'), field('Signature')];
  return { accessKey, proves: (secret) => sameSecret(sign(secret, toBytes(policy)), signature) };
}
