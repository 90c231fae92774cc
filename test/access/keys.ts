// The columns of the table: each kind of key, with what it is meant to be able to do in the folder `photos/mine/`.
import { parsePresetGrant, presetPolicy } from '#auth';

export type Ability =
  | 'read'
  | 'read tags'
  /** As in S3, a statement about the reading of objects says nothing of requests that name a version. */
  | 'read versions'
  | 'list'
  /** List all of the bucket, and follow its events. */
  | 'list bucket'
  | 'add'
  | 'overwrite'
  | 'delete'
  /** See all of the account, create and delete any bucket, change its harmless settings, and set objects' ACLs. */
  | 'manage'
  /** Delete or change versions, set and bypass locks, and change versioning and lifecycle. No preset gives this. */
  | 'manage versions'
  /** Have what no wildcard gives: signing keys, ACLs, quotas, others' consumers, and the operators' pages. */
  | 'own'
  /** Add or enable access keys. It takes a session that was begun with a user's own key. */
  | 'give out keys'
  /** Change devices, and other users. It takes a reseller admin, and no key here is one's. */
  | 'operate';

export interface KeyKind {
  id: string;
  policy?: string;
  /** Undefined for a client that cannot even sign in. */
  can?: Ability[];
  /** What is changed in the key's record once it has got a token. */
  lapse?: object;
}

const READ: Ability[] = ['read', 'read tags', 'read versions', 'list'];
const APPEND: Ability[] = [...READ, 'add'];
const WRITE: Ability[] = [...APPEND, 'overwrite', 'delete'];
const WILDCARD: Ability[] = [...WRITE, 'list bucket', 'manage', 'manage versions'];

/**
 * Every key may write in `scratch`, `empty` and `vault`. So where a request has two ends, only the one in `photos` can
 * refuse it.
 */
function preset(name: string, place: string) {
  const common = ['scratch', 'empty', 'vault'].map((bucket) => parsePresetGrant('read-write', bucket));
  return presetPolicy([parsePresetGrant(name, place), ...common]);
}

function denying(Action: string, objects: string, ability: Ability) {
  const Statement = [
    { Effect: 'Allow', Action: 's3:*', Resource: '*' },
    { Effect: 'Deny', Action, Resource: `arn:aws:s3:::${objects}` },
  ];
  return { policy: JSON.stringify({ Statement }), can: WILDCARD.filter((each) => each !== ability) };
}

export const UNRESTRICTED: KeyKind = { id: 'unrestricted', can: [...WILDCARD, 'own'] };
export const ANONYMOUS: KeyKind = { id: 'anonymous' };

/** The narrowest come first. */
export const KEY_KINDS: KeyKind[] = [
  ANONYMOUS,
  { id: 'disabled', lapse: { disabled: true } },
  { id: 'expired', lapse: { expires: '2020-01-01T00:00:00Z' } },
  { id: 'other-bucket', policy: preset('read-write', 'photos-2'), can: [] },
  { id: 'other-prefix', policy: preset('read-write', 'photos/mine-2/'), can: [] },
  { id: 'read-only-prefix', policy: preset('read-only', 'photos/mine/'), can: READ },
  { id: 'read-only-bucket', policy: preset('read-only', 'photos'), can: [...READ, 'list bucket'] },
  { id: 'append-only-prefix', policy: preset('append-only', 'photos/mine/'), can: APPEND },
  { id: 'append-only-bucket', policy: preset('append-only', 'photos'), can: [...APPEND, 'list bucket'] },
  { id: 'read-write-prefix', policy: preset('read-write', 'photos/mine/'), can: WRITE },
  { id: 'read-write-bucket', policy: preset('read-write', 'photos'), can: [...WRITE, 'list bucket'] },
  { id: 'deny-get', ...denying('s3:GetObject', 'photos/*/object', 'read') },
  { id: 'deny-get-tags', ...denying('s3:GetObjectTagging', 'photos/*', 'read tags') },
  { id: 'deny-delete', ...denying('s3:DeleteObject', 'photos/*', 'delete') },
  UNRESTRICTED,
];
