// What of S3's Signature Version 4 is needed outside the S3 API: the signing key, and the making of presigned URLs.
import { createHmac, hash } from 'node:crypto';
import { BoundedCache } from '#runtime';
import type { Resource } from './actions.js';
import type { Credential } from './credentials.js';

export const SIGV4_ALGORITHM = 'AWS4-HMAC-SHA256';
export const MAX_PRESIGNED_SECONDS = 7 * 86_400;
const MAX_CACHED_KEYS = 1000;
/** The store takes a signature for any region. */
const REGION = 'us-east-1';

/** Deriving a key takes four times as long as using it. */
const signingKeys = new BoundedCache<string, Buffer>(MAX_CACHED_KEYS);

export function signingKey(secret: string, scope: string): Buffer {
  return signingKeys.getOrCompute(`${scope} ${secret}`, () => {
    let key = Buffer.from(`AWS4${secret}`);
    for (const step of scope.split('/')) key = createHmac('sha256', key).update(step).digest();
    return key;
  });
}

/** Encodes every byte but letters, digits and `_.-~`. */
const uriEncode = (text: string): string =>
  encodeURIComponent(text.toWellFormed()).replace(
    /[!'()*]/g,
    (one) => `%${one.charCodeAt(0).toString(16).toUpperCase()}`,
  );

interface Presigning {
  baseUrl: string;
  method: string;
  name: Required<Resource>;
  credential: Credential;
  /** In ms since 1970. */
  signedAt: number;
  seconds: number;
}

export function presignV4({ baseUrl, method, name, credential, signedAt, seconds }: Presigning): string {
  const { origin, host } = new URL(baseUrl);
  const otherAccount = name.account === credential.principal.account ? '' : `:${name.account}`;
  const time = new Date(signedAt).toISOString().replace(/[-:]|\.\d+/g, '');
  const scope = `${time.slice(0, 8)}/${REGION}/s3/aws4_request`;
  // The parameters are signed in the order of their names.
  const query = [
    ['X-Amz-Algorithm', SIGV4_ALGORITHM],
    ['X-Amz-Credential', `${credential.id}${otherAccount}/${scope}`],
    ['X-Amz-Date', time],
    ['X-Amz-Expires', String(seconds)],
    ['X-Amz-SignedHeaders', 'host'],
  ]
    .map((pair) => pair.map(uriEncode).join('='))
    .join('&');
  const path = `${name.container}/${name.object}`.split('/').map(uriEncode).join('/');
  const canonical = `${method}\n/${path}\n${query}\nhost:${host}\n\nhost\nUNSIGNED-PAYLOAD`;
  const signature = createHmac('sha256', signingKey(credential.secret + otherAccount, scope))
    .update(`${SIGV4_ALGORITHM}\n${time}\n${scope}\n${hash('sha256', canonical)}`)
    .digest('hex');
  // HTTP clients resolve `.` and `..` in a path before they send it. With its slashes encoded, the path has none.
  const hasDotSegment = path.split('/').some((segment) => segment === '.' || segment === '..');
  return `${origin}/${hasDotSegment ? path.replaceAll('/', '%2F') : path}?${query}&X-Amz-Signature=${signature}`;
}
