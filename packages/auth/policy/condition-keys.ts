// The keys that conditions and variables can name, and where each one's values come from.
import type { LockChange } from '#protocol';
import type { Action } from '../actions.js';
import { PolicyError, quoted } from './errors.js';
import type { OperationFacts, PolicyQuestion, TagSet } from './facts.js';

/** An empty list says that the request does not have the key. */
export type KeyValues = readonly string[] | 'unknown' | 'pending';
export type KeyType = 'String' | 'Numeric' | 'Date' | 'Bool' | 'IpAddress' | 'Arn';

export interface ConditionKey {
  /** The operators that fit it, beside those for strings and `Null`. */
  types?: readonly KeyType[];
  /** Whether it tells who asks, who owns the resource, or something of the stored object. */
  about?: 'requester' | 'owner' | 'object';
  /** Its values are names of accounts, which a policy may write with or without `AUTH_`. */
  isAccount?: true;
  /** It can be a `${variable}`. Only short values can, so that they cannot make a pattern slow. */
  isVariable?: true;
  read(question: PolicyQuestion): KeyValues;
}

type Listing = Exclude<OperationFacts['listing'], 'pending' | undefined>;

const LISTINGS: readonly Action[] = [
  's3:ListBucket',
  's3:ListBucketVersions',
  's3:ListBucketMultipartUploads',
];

const DAY_MS = 86_400_000;

const given = (value: string | number | undefined): string[] => (value === undefined ? [] : [String(value)]);
const learned = (value: string | boolean | undefined): KeyValues =>
  value === undefined || value === '' ? 'unknown' : [String(value)];

function ofListing(pick: (listing: Listing, question: PolicyQuestion) => string[]): ConditionKey['read'] {
  return (question) => {
    const { listing = 'unknown' } = question.operation;
    if (!LISTINGS.includes(question.action)) return [];
    return typeof listing === 'string' ? listing : pick(listing, question);
  };
}

function ofWrittenTags(pick: (tags: TagSet) => string[]): ConditionKey['read'] {
  return ({ operation: { written } }) =>
    written === 'pending' ? written : written ? pick(written.tags) : [];
}

function ofLock(pick: (lock: LockChange, now: number) => string | number | undefined): ConditionKey['read'] {
  return ({ operation: { lock, written }, now }) =>
    lock ? given(pick(lock, now)) : written === 'pending' ? written : [];
}

function existingTag(name: string): ConditionKey['read'] {
  return ({ operation: { object } }) => {
    if (object === 'absent') return [];
    return typeof object === 'object' ? given(object.tags.get(name)) : (object ?? 'unknown');
  };
}

function header(name: string): ConditionKey {
  return { read: ({ request }) => given(request.s3?.header(name)) };
}

/** A multipart upload carries these headers only in its first request, and is judged by them there. */
function attributeHeader(name: string): ConditionKey {
  const { read } = header(name);
  return { read: (question) => (question.operation.written === 'pending' ? 'pending' : read(question)) };
}

const ATTRIBUTE_HEADERS = [
  'acl',
  'grant-read',
  'grant-write',
  'grant-read-acp',
  'grant-write-acp',
  'grant-full-control',
  'storage-class',
  'website-redirect-location',
  'server-side-encryption',
  'server-side-encryption-customer-algorithm',
].map((name) => `x-amz-${name}`);
const OTHER_HEADERS = ['copy-source', 'metadata-directive', 'content-sha256', 'object-ownership'].map(
  (name) => `x-amz-${name}`,
);
const KMS_KEY_HEADER = 'x-amz-server-side-encryption-aws-kms-key-id';

const RESOURCE_ACCOUNT: ConditionKey = { about: 'owner', isAccount: true, read: ({ owner }) => [owner] };
/** No request comes from one of AWS's services. */
const FROM_SERVICE: ConditionKey = { types: ['Bool'], read: () => ['false'] };

const KEYS: Record<string, ConditionKey> = {
  'aws:username': { isVariable: true, read: ({ who }) => given(who?.user) },
  'aws:userid': {
    about: 'requester',
    isVariable: true,
    read: ({ who }) => [who ? [who.account, ...given(who.user)].join(':') : 'anonymous'],
  },
  'aws:PrincipalAccount': {
    about: 'requester',
    isAccount: true,
    isVariable: true,
    read: ({ who }) => [who?.account ?? 'anonymous'],
  },
  'aws:PrincipalArn': {
    about: 'requester',
    types: ['Arn'],
    read: ({ who }) => given(who && `arn:aws:iam::${who.account}:${who.user ? `user/${who.user}` : 'root'}`),
  },
  'aws:PrincipalType': {
    isVariable: true,
    read: ({ who }) => [who ? (who.user ? 'User' : 'Account') : 'Anonymous'],
  },
  'aws:PrincipalIsAWSService': FROM_SERVICE,
  'aws:ViaAWSService': FROM_SERVICE,
  'aws:ResourceAccount': RESOURCE_ACCOUNT,
  's3:ResourceAccount': RESOURCE_ACCOUNT,

  'aws:SourceIp': { types: ['IpAddress'], read: ({ request }) => learned(request.address) },
  'aws:SecureTransport': { types: ['Bool'], read: ({ request }) => learned(request.secure) },
  'aws:Referer': { read: ({ request }) => given(request.referrer) },
  'aws:UserAgent': { read: ({ request }) => given(request.userAgent) },
  'aws:CurrentTime': { types: ['Date'], read: ({ now }) => [new Date(now).toISOString()] },
  'aws:EpochTime': { types: ['Date', 'Numeric'], read: ({ now }) => given(Math.floor(now / 1000)) },
  's3:authType': { read: ({ request }) => given(request.authType) },
  's3:signatureversion': { read: ({ request }) => given(request.s3?.signatureVersion) },
  's3:versionid': { read: ({ operation, request }) => given(operation.versionId ?? request.s3?.versionId) },

  's3:object-lock-mode': { read: ofLock(({ retention }) => retention?.mode.toUpperCase()) },
  's3:object-lock-retain-until-date': {
    types: ['Date'],
    read: ofLock(({ retention }) => (retention ? new Date(retention.until).toISOString() : undefined)),
  },
  // It is rounded up, so that a client who asks for 30 days has 30 and not 29 by the time that its request arrives.
  's3:object-lock-remaining-retention-days': {
    types: ['Numeric'],
    read: ofLock(({ retention }, now) =>
      retention ? Math.ceil((retention.until - now) / DAY_MS) : undefined,
    ),
  },
  's3:object-lock-legal-hold': {
    read: ofLock(({ legalHold }) => (legalHold === undefined ? undefined : legalHold ? 'ON' : 'OFF')),
  },

  's3:prefix': { read: ofListing(({ prefix }) => [prefix]) },
  's3:delimiter': { read: ofListing(({ delimiter }) => given(delimiter)) },
  's3:max-keys': {
    types: ['Numeric'],
    read: ofListing(({ limit }, { request }) => given(request.s3?.maxKeys ?? limit)),
  },

  's3:RequestObjectTagKeys': { read: ofWrittenTags((tags) => [...tags.keys()]) },
  's3:ObjectCreationOperation': {
    types: ['Bool'],
    read({ operation: { step, written } }) {
      if (step) return [String(step === 'create')];
      return written === 'pending' ? written : [];
    },
  },
  's3:if-match': header('if-match'),
  's3:if-none-match': header('if-none-match'),
  [`s3:${KMS_KEY_HEADER}`]: { ...attributeHeader(KMS_KEY_HEADER), types: ['Arn'] },
  ...Object.fromEntries(ATTRIBUTE_HEADERS.map((name) => [`s3:${name}`, attributeHeader(name)])),
  ...Object.fromEntries(OTHER_HEADERS.map((name) => [`s3:${name}`, header(name)])),
};

const BY_LOWER_CASE = new Map(Object.entries(KEYS).map(([name, key]) => [name.toLowerCase(), key]));
/** A tag holds whatever its writer likes. */
const TAG_TYPES: readonly KeyType[] = ['Numeric', 'Date', 'Bool'];

/** Case does not matter in a key's name, except in the name of a tag. */
export function conditionKey(name: string): ConditionKey {
  const [, kind, tag = ''] = /^s3:(Existing|Request)ObjectTag\/(.+)$/is.exec(name) ?? [];
  if (kind?.toLowerCase() === 'existing')
    return { types: TAG_TYPES, about: 'object', read: existingTag(tag) };
  if (kind) return { types: TAG_TYPES, read: ofWrittenTags((tags) => given(tags.get(tag))) };
  const key = BY_LOWER_CASE.get(name.toLowerCase());
  if (key) return key;
  throw new PolicyError(`${quoted(name)} is not a condition key that Apus knows.`);
}
