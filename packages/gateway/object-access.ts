// The decisions that depend on an object: on its tags, its ACL, or whether there is one. An operation is admitted with
// the object pending, and has the decision made again on the very version that it then serves or changes.
import type { Action, DecisionGround, OperationFacts, TagSet } from '#auth';
import { DELETE_AT, type ObjectInfo, type OpenObject, type ReadOptions } from '#objects';
import { isFault, type Metadata, type ObjectName } from '#protocol';
import { admit, type GatewayCaller, type Permit } from './caller.js';
import { OBJECT_ACL, TAGS } from './object-headers.js';
import { authorizeSegments } from './segment-access.js';

const NO_TAGS: TagSet = new Map();
/** Swift tells whoever may read an object that it is missing. */
const SEE_WHAT_IS_MISSING: readonly DecisionGround[] = ['role', 'swift-acl', 'signature'];

export function factsOf(headers: Metadata = {}): { tags: TagSet; acl: string | undefined } {
  const tags = headers[TAGS];
  return {
    tags: tags === undefined ? NO_TAGS : new Map(new URLSearchParams(tags)),
    acl: headers[OBJECT_ACL],
  };
}

export const objectFact = (current: ObjectInfo | undefined): OperationFacts['object'] =>
  current ? factsOf(current.headers) : 'absent';

/** Throws the error on. As in S3, `not-found` becomes a refusal for someone who could not learn it from a listing. */
export function hideMissing(permit: Permit, action: Action, { object }: ObjectName, error: unknown): never {
  if (!isFault(error, 'not-found')) throw error;
  const { right, by } = permit.decide(action, { object: 'absent', written: 'pending' });
  if (!right || !SEE_WHAT_IS_MISSING.includes(by))
    permit.enforce('s3:ListBucket', { listing: { prefix: object } });
  throw error;
}

export async function headAllowed(
  caller: GatewayCaller,
  action: Action,
  name: ObjectName,
  options?: ReadOptions,
): Promise<{ permit: Permit; info: ObjectInfo }> {
  const permit = await admit(caller, action, name, { object: 'pending' });
  const info = await permit.objects
    .head(permit.txn, name, options)
    .catch((error: unknown) => hideMissing(permit, action, name, error));
  if (permit.decision.dependsOnObject) permit.enforce(action, { object: objectFact(info) });
  return { permit, info };
}

/** Always close what it opened. */
export async function openAllowed(
  caller: GatewayCaller,
  name: ObjectName,
  options?: ReadOptions,
): Promise<{ permit: Permit; opened: OpenObject }> {
  const permit = await admit(caller, 's3:GetObject', name, { object: 'pending' });
  const opened = await permit.objects
    .open(permit.txn, name, options)
    .catch((error: unknown) => hideMissing(permit, 's3:GetObject', name, error));
  try {
    if (permit.decision.dependsOnObject) permit.enforce('s3:GetObject', { object: objectFact(opened.info) });
    return { permit, opened };
  } catch (error) {
    opened.close();
    throw error;
  }
}

/** Admits the write of a new object. Its tags, its ACL and its deadline each take a right of their own. */
export async function admitNewObject(
  caller: GatewayCaller,
  name: ObjectName,
  headers: Metadata,
  step: OperationFacts['step'],
): Promise<Permit> {
  const written = factsOf(headers);
  const permit = await admit(caller, 's3:PutObject', name, { object: 'pending', written, step });
  if (headers[TAGS] !== undefined) permit.enforce('s3:PutObjectTagging', { object: 'absent' });
  if (headers[OBJECT_ACL] !== undefined) permit.enforce('s3:PutObjectAcl', { object: 'absent' });
  if (headers[DELETE_AT] !== undefined) permit.enforce('s3:DeleteObject', { object: written });
  await authorizeSegments(caller, permit.decision.right, name.account, headers);
  return permit;
}
