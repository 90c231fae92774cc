// The decisions that depend on an object: on its tags, its ACL, or whether there is one. An operation is admitted with
// the object pending, and has the decision made again on the very version that it then serves or changes.
import type { Action, DecisionGround, OperationFacts, TagSet } from '#auth';
import { DELETE_AT, type ObjectInfo, type Upload } from '#objects';
import { isFault, type Metadata, type ObjectName } from '#protocol';
import { admit, type GatewayCaller, type Permit } from './caller.js';
import { handleOf } from './handle.js';
import { OBJECT_ACL, TAGS, tagsIn } from './object-headers.js';
import { authorizeSegments } from './segment-access.js';
import { actionFor } from './versions/actions.js';
import { asksForLock, checkLock } from './versions/settings.js';
import type { OpenVersion, VersionedInfo, VersionReadOptions } from './versions/types.js';

/** Swift tells whoever may read an object that it is missing. */
const SEE_WHAT_IS_MISSING: readonly DecisionGround[] = ['role', 'swift-acl', 'signature'];

export function factsOf(headers: Metadata = {}): { tags: TagSet; acl: string | undefined } {
  return { tags: tagsIn(headers), acl: headers[OBJECT_ACL] };
}

export const objectFact = (current: ObjectInfo | undefined): OperationFacts['object'] =>
  current ? factsOf(current.headers) : 'absent';

/** Throws the error on. As in S3, `not-found` becomes a refusal for someone who could not learn it from a listing. */
export function hideMissing(permit: Permit, action: Action, { object }: ObjectName, error: unknown): never {
  if (!isFault(error, 'not-found')) throw error;
  const missing = { object: 'absent', written: 'pending' } as const;
  const listing = { listing: { prefix: object } };
  const { right, by } = permit.decide(action, missing);
  // A refusal names its action. That must be the same as for an object that exists, or it would give the secret away.
  if (!right && !permit.decide('s3:ListBucket', listing).right) permit.enforce(action, missing);
  if (!right || !SEE_WHAT_IS_MISSING.includes(by)) permit.enforce('s3:ListBucket', listing);
  throw error;
}

export async function headAllowed(
  caller: GatewayCaller,
  asked: Action,
  name: ObjectName,
  options?: VersionReadOptions,
): Promise<{ permit: Permit; info: VersionedInfo }> {
  const action = actionFor(asked, options?.versionId);
  const permit = await admit(caller, action, name, { object: 'pending', versionId: options?.versionId });
  const handle = await handleOf(permit, name, 'read');
  const info = await handle.head(options).catch((error: unknown) => hideMissing(permit, action, name, error));
  if (permit.decision.dependsOnObject) permit.enforce(action, { object: objectFact(info) });
  return { permit, info };
}

/** Always close what it opened. */
export async function openAllowed(
  caller: GatewayCaller,
  name: ObjectName,
  options?: VersionReadOptions,
): Promise<{ permit: Permit; opened: OpenVersion }> {
  const action = actionFor('s3:GetObject', options?.versionId);
  const permit = await admit(caller, action, name, { object: 'pending', versionId: options?.versionId });
  const handle = await handleOf(permit, name, 'read');
  const opened = await handle
    .open(options)
    .catch((error: unknown) => hideMissing(permit, action, name, error));
  try {
    if (permit.decision.dependsOnObject) permit.enforce(action, { object: objectFact(opened.info) });
    return { permit, opened };
  } catch (error) {
    opened.close();
    throw error;
  }
}

/** Admits the write of a new object. Its tags, its ACL, its deadline and its lock each take a right of their own. */
export async function admitNewObject(
  caller: GatewayCaller,
  name: ObjectName,
  { headers = {}, lock }: Pick<Upload, 'headers' | 'lock'>,
  step: OperationFacts['step'],
): Promise<Permit> {
  const written = factsOf(headers);
  const permit = await admit(caller, 's3:PutObject', name, { object: 'pending', written, lock, step });
  if (headers[TAGS] !== undefined) permit.enforce('s3:PutObjectTagging', { object: 'absent' });
  if (headers[OBJECT_ACL] !== undefined) permit.enforce('s3:PutObjectAcl', { object: 'absent' });
  await authorizeSegments(caller, permit.decision.right, name.account, headers);
  if (headers[DELETE_AT] !== undefined) {
    permit.enforce('s3:DeleteObject', { object: written });
    const { versioning } = await handleOf(permit, name, 'write');
    if (versioning) permit.enforce('s3:DeleteObjectVersion', { object: written });
  }
  if (asksForLock(lock)) {
    if (lock.retention) permit.enforce('s3:PutObjectRetention', { object: 'absent' });
    if (lock.legalHold !== undefined) permit.enforce('s3:PutObjectLegalHold', { object: 'absent' });
    checkLock((await handleOf(permit, name, 'write')).versioning, lock, permit.context.clock.now());
  }
  return permit;
}
