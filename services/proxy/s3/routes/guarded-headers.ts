// The headers that must not be ignored, because they ask for a protection or change what a call does. Where one applies
// and the route does not act on it, the request is refused. Like S3, Apus ignores every other header that it does not know.
import type { S3Call } from '../call.js';
import { notImplemented } from '../errors.js';
import type { S3Route } from './route.js';

/** The calls on which a header means something. Some clients send the same headers with all their requests. */
type Scope = (method: string, route: Omit<S3Route, 'run'>) => boolean;

const onWrites: Scope = (method) => method !== 'GET' && method !== 'HEAD';
const onPuts: Scope = (method) => method === 'PUT';
const onBodies: Scope = (method) => method === 'PUT' || method === 'POST';
const onSetUp: Scope = (_, { setsUp = false }) => setsUp;
const onData: Scope = (_, { action }) => action === 's3:GetObject' || action === 's3:PutObject';

interface Guard {
  header: RegExp;
  applies: Scope;
  /** The values, in lower case, that ask for what is the case anyway. */
  harmless?: readonly string[];
}

/** The classes whose objects can be read at once. They differ only in S3's prices, so all are stored as `STANDARD`. */
const ONLINE_CLASSES = [
  'standard',
  'standard_ia',
  'onezone_ia',
  'reduced_redundancy',
  'intelligent_tiering',
  'glacier_ir',
];

/** The first guard that matches a header decides. */
const GUARDS: readonly Guard[] = [
  { header: /^(x-amz-(object-)?)?if-(match|none-match|modified-since|unmodified-since)/, applies: onWrites },
  { header: /^(content-range$|x-amz-write-offset-bytes$|x-amz-rename-source)/, applies: onWrites },
  { header: /^x-amz-copy-source/, applies: onPuts },
  { header: /^x-amz-checksum-(?!(algorithm|mode|type)$)/, applies: onBodies },
  // A bucket key only lowers the price of AWS's key service.
  { header: /^x-amz-server-side-encryption(?!-bucket-key-enabled$)/, applies: onData },
  { header: /^x-amz-object-lock-(legal|event)-hold$/, applies: onSetUp, harmless: ['off'] },
  { header: /^x-amz-object-lock-/, applies: onSetUp },
  { header: /^x-amz-bucket-object-lock-enabled$/, applies: onSetUp, harmless: ['false'] },
  { header: /^x-amz-bucket-namespace$/, applies: onSetUp, harmless: ['global'] },
  { header: /^x-amz-storage-class$/, applies: onSetUp, harmless: ONLINE_CLASSES },
];

/** Throws if a header asks for something that the route would not do. */
export function checkGuardedHeaders({ headers, request }: S3Call, route: Omit<S3Route, 'run'>): void {
  for (const [name, value] of Object.entries(headers)) {
    const guard = GUARDS.find(({ header }) => header.test(name));
    if (!value || !guard?.applies(request.method, route) || route.headers?.includes(name)) continue;
    if (guard.harmless?.includes(value.toLowerCase())) continue;
    // Only a value from a known set is repeated, since another may be an encryption key.
    throw notImplemented(guard.harmless ? `${name}: ${value}` : `the header ${name}`);
  }
}
