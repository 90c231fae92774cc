// Every POST of an object, and every change of its tags or ACL, enters here.
import { DELETE_AT, type PostOptions } from '#objects';
import { type Metadata, type ObjectName, pathOf, StoreError } from '#protocol';
import { lookUpBucket } from './buckets/lookup.js';
import { defaultEncryptionIn } from './buckets/settings.js';
import { admit, type GatewayCaller, type Permit } from './caller.js';
import { PostSealer } from './encryption/post.js';
import { handleIn } from './handle.js';
import { factsOf, hideMissing, objectFact } from './object-access.js';
import { DYNAMIC_MANIFEST, isClientHeader, OBJECT_ACL } from './object-headers.js';
import { actionFor } from './versions/actions.js';
import { isLockInForce } from './versions/settings.js';
import type { HeaderChange, VersionChoice, VersionedInfo } from './versions/types.js';

/**
 * A deadline destroys a version, and a changed `X-Object-Manifest` gives it other content. So both take the right to
 * delete it, and the second is refused for a version that has had a lock.
 */
function expectMayAlter(permit: Permit, current: VersionedInfo, headers: Metadata): void {
  const facts = { object: objectFact(current), written: undefined };
  const isChanged = (header: string): boolean => headers[header] !== current.headers[header];
  const setsDeadline = headers[DELETE_AT] !== undefined && isChanged(DELETE_AT);
  if (setsDeadline) permit.enforce('s3:DeleteObject', facts);
  if (current.versionId === undefined) return;
  if (setsDeadline || isChanged(DYNAMIC_MANIFEST)) permit.enforce('s3:DeleteObjectVersion', facts);
  if (current.lock && isChanged(DYNAMIC_MANIFEST))
    throw new StoreError('locked', `${pathOf(current.name)}, whose X-Object-Manifest cannot change`);
}

/**
 * A new content type, encoding or metadata can make a version useless to its reader, so a lock keeps them. Tags and ACLs
 * may change, as in S3, and so may a deadline, which waits for the lock's end.
 */
function expectLockKept(
  { context }: Permit,
  current: VersionedInfo,
  changed: ReturnType<HeaderChange>,
): void {
  if (!isLockInForce(current.lock, context.clock.now())) return;
  const { headers, contentType = current.contentType } = changed;
  const isAltered = (header: string): boolean =>
    isClientHeader(header) && header !== DELETE_AT && headers[header] !== current.headers[header];
  if (contentType !== current.contentType || Object.keys({ ...current.headers, ...headers }).some(isAltered))
    throw new StoreError('locked', `${pathOf(current.name)}, whose metadata and content type cannot change`);
}

/** Replaces an object's headers, and its content type if `change` gives one. It makes no new version. */
export async function updateObject(
  caller: GatewayCaller,
  asked: 'apus:UpdateObject' | 's3:PutObjectAcl' | 's3:PutObjectTagging' | 's3:DeleteObjectTagging',
  name: ObjectName,
  change: HeaderChange,
  { partial, keeps = [], versionId }: PostOptions & VersionChoice = {},
): Promise<VersionedInfo> {
  const action = actionFor(asked, versionId);
  const permit = await admit(caller, action, name, { object: 'pending', written: 'pending', versionId });
  const bucket = await lookUpBucket(permit, permit.txn, name);
  // Tags and ACLs are stored readable, so their changes need no key, and pass sealed metadata on as it is.
  const sealer =
    asked === 'apus:UpdateObject'
      ? new PostSealer(permit, name, defaultEncryptionIn(bucket, permit.keyring))
      : undefined;
  const allowedChange: HeaderChange = (stored) => {
    const object = objectFact(stored);
    // The change may test a client's condition, which must tell nothing about an object that is out of reach.
    if (permit.decision.dependsOnObject) permit.enforce(action, { object });
    const current = sealer?.open(stored) ?? stored;
    const changed = change(current);
    permit.enforce(action, {
      object,
      written: asked === 's3:PutObjectTagging' ? factsOf(changed.headers) : undefined,
    });
    expectMayAlter(permit, current, changed.headers);
    expectLockKept(permit, current, changed);
    return sealer ? { ...changed, headers: sealer.seal(stored, changed.headers) } : changed;
  };
  const options = {
    versionId,
    // A partial POST loses to a racing PUT, and so never lands on a version that the decision has not seen.
    partial:
      partial || permit.decision.dependsOnObject || permit.decide('s3:DeleteObject', {}).dependsOnObject,
    keeps: asked === 'apus:UpdateObject' ? [...keeps, OBJECT_ACL] : keeps,
  };
  const post = (): Promise<VersionedInfo> => handleIn(permit, name, bucket).post(allowedChange, options);
  return (sealer?.run(post) ?? post()).catch((error: unknown) => hideMissing(permit, action, name, error));
}
