import { createHmac, hash } from 'node:crypto';
import { MAX_PRESIGNED_SECONDS, sameSecret, signingKey, SIGV4_ALGORITHM as ALGORITHM } from '#auth';
import { type ByteString, percentDecode, readable } from '#gateway';
import type { HttpRequest } from '../../http/types.js';
import { parseHttpDate } from '../../shared/conditions.js';
import { percentEncode } from '../../shared/escape.js';
import { CUSTOMER_HEADERS } from '../encryption/names.js';
import { type ErrorCode, notImplemented, S3Error } from '../errors.js';
import type { S3Target } from '../target.js';
import {
  checkExpiry,
  checkSkew,
  MAX_SKEW_MS,
  type SignatureChain,
  type SignatureClaim,
  undated,
} from './claim.js';

const EMPTY_SHA256 = hash('sha256', '');
const CREDENTIAL = /^([^/]{1,1024})\/((\d{8})\/([\w-]{0,64})\/s3\/aws4_request)$/;
/** A reverse proxy acts on these headers and may remove them. Each has one meaning, which clients sign in these ways. */
const CONSUMED_HEADERS = new Map([
  ['expect', ['100-continue', '100-Continue']],
  ['transfer-encoding', ['chunked']],
]);

/** The payload's hash has a line of its own in what is signed. */
const MAY_BE_UNSIGNED = ['x-amz-content-sha256'];
/** The bearer of a URL may bring the key, which is refused unless the URL's signer has named the algorithm. */
const MAY_BE_UNSIGNED_IN_URL = [...MAY_BE_UNSIGNED, CUSTOMER_HEADERS.key, CUSTOMER_HEADERS.md5];

interface Signed {
  credential: string;
  /** Names, separated by semicolons. */
  headers: string;
  signature: string;
  /** As `20240131T235959Z`. */
  time: string;
  payloadHash: string;
  malformed: ErrorCode;
}

function signs(key: Buffer, text: string, signature: string): boolean {
  return sameSecret(createHmac('sha256', key).update(text).digest('hex'), signature);
}

/** NaN unless it has the basic ISO form. */
function parseTime(time: string): number {
  const at = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z$/.exec(time);
  return at ? Date.parse(`${at[1]}-${at[2]}-${at[3]}T${at[4]}:${at[5]}:${at[6]}Z`) : NaN;
}

function canonicalQuery(pairs: S3Target['pairs']): string {
  const encode = (bytes: ByteString): string => percentEncode(bytes).replaceAll('/', '%2F');
  // A space sorts before every encoded character, so this orders by name and then by value.
  return pairs
    .filter(([name]) => name !== 'X-Amz-Signature')
    .map(([name, value = '']) => `${encode(name)} ${encode(value)}`)
    .sort()
    .join('&')
    .replaceAll(' ', '=');
}

/** Every text that the client may have signed. There is only one, unless a reverse proxy removed a header. */
function canonicalHeaders({ headers }: HttpRequest, signed: string): string[] {
  const names = signed.split(';');
  const exempt = headers.authorization ? MAY_BE_UNSIGNED : MAY_BE_UNSIGNED_IN_URL;
  for (const name in headers) {
    const matters = name === 'host' || (name.startsWith('x-amz-') && !exempt.includes(name));
    if (matters && !names.includes(name))
      throw new S3Error('AccessDenied', `The header ${name} is not signed.`, { HeadersNotSigned: name });
  }
  if (new Set(names).size < names.length) throw new S3Error('AccessDenied', 'A header is signed twice.');
  let texts = [''];
  for (const name of names) {
    const sent = headers[name]?.replace(/[ \t]+/g, ' ');
    const values = sent === undefined ? (CONSUMED_HEADERS.get(name) ?? ['']) : [sent];
    texts = texts.flatMap((text) => values.map((value) => `${text}${name}:${value}\n`));
  }
  return texts;
}

function chainFrom(key: Buffer, context: string, seed: string): SignatureChain {
  let previous = seed;
  return {
    next(kind, sha256, signature) {
      const text =
        kind === 'chunk'
          ? `${ALGORITHM}-PAYLOAD\n${context}\n${previous}\n${EMPTY_SHA256}\n${sha256}`
          : `${ALGORITHM}-TRAILER\n${context}\n${previous}\n${sha256}`;
      if (!signs(key, text, signature))
        throw new S3Error('SignatureDoesNotMatch', `The signature of a ${kind} does not match it.`);
      previous = signature;
    },
  };
}

function credentialIn({ credential, time, malformed }: Pick<Signed, 'credential' | 'time' | 'malformed'>): {
  accessKey: string;
  scope: string;
  region?: string;
} {
  const [, accessKey, scope, day, region] = CREDENTIAL.exec(credential) ?? [];
  if (!accessKey || !scope || !day)
    throw new S3Error(malformed, 'The credential must read KEY/DATE/REGION/s3/aws4_request.');
  if (!time.startsWith(day))
    throw new S3Error(malformed, "The credential's date is not the date of the request.");
  return { accessKey, scope, region };
}

function claimOf(request: HttpRequest, target: S3Target, signed: Signed): SignatureClaim {
  const { accessKey, scope, region } = credentialIn(signed);
  const context = `${signed.time}\n${scope}`;
  const query = canonicalQuery(target.pairs);
  const headerTexts = canonicalHeaders(request, signed.headers);
  const fits = (secret: string, path: string): boolean =>
    headerTexts.some((headers) => {
      const canonical = `${request.method}\n${path}\n${query}\n${headers}\n${signed.headers}\n${signed.payloadHash}`;
      const digest = hash('sha256', Buffer.from(canonical, 'latin1'));
      return signs(signingKey(secret, scope), `${ALGORITHM}\n${context}\n${digest}`, signed.signature);
    });
  return {
    accessKey: readable(accessKey),
    region,
    // Clients sign the path as they send it, or in its normal form. Both name the same object.
    proves: (secret) =>
      fits(secret, request.path) || fits(secret, percentEncode(percentDecode(request.path))),
    chain: (secret) => chainFrom(signingKey(secret, scope), context, signed.signature),
  };
}

function checkAlgorithm(algorithm: string | undefined, malformed: ErrorCode): void {
  if (algorithm?.startsWith('AWS4-ECDSA')) throw notImplemented('Signature Version 4A');
  if (algorithm !== ALGORITHM) throw new S3Error(malformed, `The algorithm must be ${ALGORITHM}.`);
}

export function headerClaimV4(request: HttpRequest, target: S3Target, now: number): SignatureClaim {
  const malformed = 'AuthorizationHeaderMalformed';
  const [algorithm, ...parts] = (request.headers.authorization ?? '').split(/[ ,]+/);
  checkAlgorithm(algorithm, malformed);
  const part = (start: string): string => {
    const found = parts.find((each) => each.startsWith(start))?.slice(start.length);
    if (!found) throw new S3Error(malformed, `The Authorization header lacks ${start}`);
    return found;
  };
  const [credential, headers, signature] = [part('Credential='), part('SignedHeaders='), part('Signature=')];
  const payloadHash = target.headers['x-amz-content-sha256'];
  if (!payloadHash) throw new S3Error('InvalidRequest', 'The header x-amz-content-sha256 is missing.');

  let time = request.headers['x-amz-date'] ?? request.headers.date ?? '';
  const seconds = parseHttpDate(time);
  if (seconds !== undefined) time = new Date(seconds * 1000).toISOString().replace(/[-:]|\.\d+/g, '');
  const signedAt = parseTime(time);
  if (Number.isNaN(signedAt)) throw undated();
  checkSkew(signedAt, now);
  return claimOf(request, target, { credential, headers, signature, time, payloadHash, malformed });
}

/** What is wrong with `X-Amz-Expires`, in the words of S3, which reads the value as a signed 64-bit number. */
function lifetimeProblem(expires: string): string | undefined {
  if (!/^-?\d+$/.test(expires) || BigInt(expires) >= 2n ** 63n) return 'should be a number';
  if (Number(expires) < 0) return 'must be non-negative';
  return Number(expires) > MAX_PRESIGNED_SECONDS
    ? `must be less than ${MAX_PRESIGNED_SECONDS} seconds`
    : undefined;
}

export function queryClaimV4(request: HttpRequest, target: S3Target, now: number): SignatureClaim {
  const malformed = 'AuthorizationQueryParametersError';
  const param = (name: string): string => {
    const found = target.pairs.find(([each]) => each === `X-Amz-${name}`)?.[1];
    if (!found) throw new S3Error(malformed, `The parameter X-Amz-${name} is missing.`);
    return found;
  };
  checkAlgorithm(param('Algorithm'), malformed);
  const [time, expires] = [param('Date'), param('Expires')];
  const signedAt = parseTime(time);
  if (Number.isNaN(signedAt)) throw new S3Error(malformed, 'X-Amz-Date must read like 20240131T235959Z.');
  const problem = lifetimeProblem(expires);
  if (problem) throw new S3Error(malformed, `X-Amz-Expires ${problem}`);
  if (signedAt > now + MAX_SKEW_MS) throw new S3Error('AccessDenied', 'Request is not valid yet');
  checkExpiry(signedAt + Number(expires) * 1000, now);
  return claimOf(request, target, {
    credential: param('Credential'),
    headers: param('SignedHeaders'),
    signature: param('Signature'),
    time,
    payloadHash: target.headers['x-amz-content-sha256'] ?? 'UNSIGNED-PAYLOAD',
    malformed,
  });
}

/** The claim of a form, which holds until its policy expires. `field` throws if the form lacks that field. */
export function policyClaimV4(policy: string, field: (name: string) => string): SignatureClaim {
  const malformed = 'InvalidArgument';
  checkAlgorithm(field('X-Amz-Algorithm'), malformed);
  const [credential, time, signature] = [
    field('X-Amz-Credential'),
    field('X-Amz-Date'),
    field('X-Amz-Signature'),
  ];
  const { accessKey, scope, region } = credentialIn({ credential, time, malformed });
  return { accessKey, region, proves: (secret) => signs(signingKey(secret, scope), policy, signature) };
}
