// Makes the URLs that `queryClaimV4` checks.
import { createHmac, hash } from 'node:crypto';
import type { Credential } from '#auth';
import { toBytes } from '#gateway';
import type { ObjectName } from '#protocol';
import { quote } from '../../shared/escape.js';
import { ALGORITHM, canonicalQuery, signingKey } from './v4.js';

/** The store takes a signature for any region. */
const REGION = 'us-east-1';

interface Presigning {
  baseUrl: string;
  method: string;
  name: ObjectName;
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
  const query = canonicalQuery([
    ['X-Amz-Algorithm', ALGORITHM],
    ['X-Amz-Credential', toBytes(`${credential.id}${otherAccount}/${scope}`)],
    ['X-Amz-Date', time],
    ['X-Amz-Expires', String(seconds)],
    ['X-Amz-SignedHeaders', 'host'],
  ]);
  const path = quote(`${name.container}/${name.object}`);
  const canonical = `${method}\n/${path}\n${query}\nhost:${host}\n\nhost\nUNSIGNED-PAYLOAD`;
  const signature = createHmac('sha256', signingKey(credential.secret + otherAccount, scope))
    .update(`${ALGORITHM}\n${time}\n${scope}\n${hash('sha256', canonical)}`)
    .digest('hex');
  // HTTP clients resolve `.` and `..` in a path before they send it. With its slashes encoded, the path has none.
  const hasDotSegment = path.split('/').some((segment) => segment === '.' || segment === '..');
  return `${origin}/${hasDotSegment ? path.replaceAll('/', '%2F') : path}?${query}&X-Amz-Signature=${signature}`;
}
