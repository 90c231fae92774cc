// Every PUT and POST of an object enters here. It is authorized, held to the limits and quotas, encrypted if that is
// called for, and then handed to the object store.
import type { Encryption } from '#encryption';
import { DELETE_AT, MAX_OBJECT_BYTES, type ObjectInfo, type PostOptions, type Upload } from '#objects';
import { type Metadata, type ObjectName, pathOf, StoreError } from '#protocol';
import { capped } from './body.js';
import { lookUpBucket } from './buckets/lookup.js';
import { defaultEncryptionIn, encryptionIn } from './buckets/settings.js';
import { admit, type GatewayCaller, type Permit } from './caller.js';
import { PostSealer } from './encryption/post.js';
import { putEncrypted } from './encryption/upload.js';
import { handleIn } from './handle.js';
import { checkMetadata, checkName } from './limits.js';
import { type ManifestUpload, uploadOfManifest } from './manifest.js';
import { admitNewObject, factsOf, hideMissing, objectFact } from './object-access.js';
import { DYNAMIC_MANIFEST, isClientHeader, OBJECT_ACL } from './object-headers.js';
import { overQuota, roomLeft } from './quotas.js';
import { actionFor } from './versions/actions.js';
import { isLockInForce } from './versions/settings.js';
import type { HeaderChange, VersionChoice, VersionedInfo, VersionPutOptions } from './versions/types.js';

export interface WriteOptions {
  /** The front end has limits of its own for metadata, and has applied them. */
  metadataChecked?: boolean;
  /** The account's quota holds even for a reseller admin, who is otherwise exempt from it. */
  noQuotaExemption?: boolean;
  /** Without it the bucket's default applies, and then the store-wide switch. `encryptionOf` the result says which. */
  encryption?: Encryption;
}

/** A client's PUT. `upload.lock` is the lock that the client asks for, if any. */
export async function storeObject(
  caller: GatewayCaller,
  name: ObjectName,
  upload: Upload,
  options: WriteOptions = {},
): Promise<VersionedInfo> {
  return storeAdmitted(await admitNewObject(caller, name, upload, 'create'), name, upload, options);
}

/**
 * Where the right depends on what the name holds, the write becomes a conditional one, so no racing write can slip in
 * between the decision and the commit. The client's own condition comes first, since it expects that refusal.
 */
function guarded(permit: Permit, upload: Upload, isOwnAttempt?: (current: ObjectInfo) => boolean): Upload {
  if (!permit.decision.dependsOnObject) return upload;
  const condition = (current: ObjectInfo | undefined): boolean => {
    if (upload.condition && !upload.condition(current)) return false;
    if (!current || !isOwnAttempt?.(current)) permit.enforce('s3:PutObject', { object: objectFact(current) });
    return true;
  };
  return { ...upload, condition };
}

interface AdmittedOptions extends WriteOptions, VersionPutOptions {
  /** Knows the object that an earlier attempt of this very write stored. Replacing that loses nothing. */
  isOwnAttempt?: (current: ObjectInfo) => boolean;
  /** The upload is in its stored form already, plain or encrypted, and stays so. Limits and quotas go by this `size`. */
  asStored?: { size: number };
}

export async function storeAdmitted(
  permit: Permit,
  name: ObjectName,
  upload: Upload,
  options: AdmittedOptions,
): Promise<VersionedInfo> {
  checkName(name);
  if (!options.metadataChecked) checkMetadata('object', upload.headers ?? {});
  const size = (options.asStored ?? upload).size ?? 0;
  if (size > MAX_OBJECT_BYTES) throw new StoreError('too-large', 'Your request is too large.');
  const room = await roomLeft(permit, name, options.noQuotaExemption);
  if (size > room) throw overQuota();
  if (upload.size === undefined && room < Infinity)
    upload = { ...upload, body: capped(upload.body, room, overQuota) };
  const bucket = await lookUpBucket(permit, permit.txn, name);
  const put = (stored: Upload): Promise<VersionedInfo> =>
    handleIn(permit, name, bucket).put(guarded(permit, stored, options.isOwnAttempt), options);
  if (options.asStored) return put(upload);
  const encryption = encryptionIn(bucket, permit.keyring, options.encryption);
  return encryption ? putEncrypted(permit, name, upload, encryption, put) : put(upload);
}

/** Stores a static large object whose segments are objects that the client can see. It copies no data. */
export async function putManifest(
  caller: GatewayCaller,
  name: ObjectName,
  manifest: Omit<ManifestUpload, 'ownsSegments'>,
): Promise<VersionedInfo> {
  return storeObject(caller, name, uploadOfManifest({ ...manifest, ownsSegments: false }));
}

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
