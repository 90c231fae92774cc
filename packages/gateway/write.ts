// Every PUT and POST of an object enters here. It is authorized, held to the limits and quotas, and then handed to
// the object store.
import { DELETE_AT, MAX_OBJECT_BYTES, type ObjectInfo, type PostOptions, type Upload } from '#objects';
import { type Metadata, type ObjectName, StoreError } from '#protocol';
import { capped } from './body.js';
import { admit, type GatewayCaller, type Permit } from './caller.js';
import { checkMetadata, checkName } from './limits.js';
import { type ManifestUpload, uploadOfManifest } from './manifest.js';
import { discardedUpload } from './multipart/endings.js';
import { admitNewObject, factsOf, hideMissing, objectFact } from './object-access.js';
import { OBJECT_ACL } from './object-headers.js';
import { overQuota, roomLeft } from './quotas.js';

export interface WriteOptions {
  /** The front end has limits of its own for metadata, and has applied them. */
  metadataChecked?: boolean;
  /** The account's quota holds even for a reseller admin, who is otherwise exempt from it. */
  noQuotaExemption?: boolean;
}

/** A client's PUT. */
export async function storeObject(
  caller: GatewayCaller,
  name: ObjectName,
  upload: Upload,
  options: WriteOptions = {},
): Promise<ObjectInfo> {
  return storeAdmitted(
    await admitNewObject(caller, name, upload.headers ?? {}, 'create'),
    name,
    upload,
    options,
  );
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

/** `isOwnAttempt` knows the object that an earlier attempt of this very write stored. Replacing that loses nothing. */
export async function storeAdmitted(
  permit: Permit,
  name: ObjectName,
  upload: Upload,
  options: WriteOptions & { isOwnAttempt?: (current: ObjectInfo) => boolean },
): Promise<ObjectInfo> {
  checkName(name);
  if (!options.metadataChecked) checkMetadata('object', upload.headers ?? {});
  const size = upload.size ?? 0;
  if (size > MAX_OBJECT_BYTES) throw new StoreError('too-large', 'Your request is too large.');
  const room = await roomLeft(permit, name, options.noQuotaExemption);
  if (size > room) throw overQuota();
  if (upload.size === undefined && room < Infinity)
    upload = { ...upload, body: capped(upload.body, room, overQuota) };
  return writeObject(permit, name, guarded(permit, upload, options.isOwnAttempt));
}

/** Stores a static large object whose segments are objects that the client can see. It copies no data. */
export async function putManifest(
  caller: GatewayCaller,
  name: ObjectName,
  manifest: Omit<ManifestUpload, 'ownsSegments'>,
): Promise<ObjectInfo> {
  return storeObject(caller, name, uploadOfManifest({ ...manifest, ownsSegments: false }));
}

/** The gateway's only call of `objects.put`. The parts and records of multipart uploads come here directly. */
export async function writeObject(permit: Permit, name: ObjectName, upload: Upload): Promise<ObjectInfo> {
  const { info, replaced } = await permit.objects.put(permit.txn, name, upload);
  const discarded = discardedUpload(replaced, info);
  if (discarded) permit.uploadEnded(discarded, 'discarded');
  return info;
}

/** Replaces an object's headers, and its content type if `change` gives one. */
export async function updateObject(
  caller: GatewayCaller,
  action: 'apus:UpdateObject' | 's3:PutObjectAcl' | 's3:PutObjectTagging' | 's3:DeleteObjectTagging',
  name: ObjectName,
  change: (current: ObjectInfo) => { headers: Metadata; contentType?: string },
  { partial, keeps = [] }: PostOptions = {},
): Promise<ObjectInfo> {
  const permit = await admit(caller, action, name, { object: 'pending', written: 'pending' });
  const allowedChange: typeof change = (current) => {
    const object = objectFact(current);
    // The change may test a client's condition, which must tell nothing about an object that is out of reach.
    if (permit.decision.dependsOnObject) permit.enforce(action, { object });
    const changed = change(current);
    permit.enforce(action, {
      object,
      written: action === 's3:PutObjectTagging' ? factsOf(changed.headers) : undefined,
    });
    const deadline = changed.headers[DELETE_AT];
    if (deadline !== undefined && deadline !== current.headers[DELETE_AT])
      permit.enforce('s3:DeleteObject', { object, written: undefined });
    return changed;
  };
  const options = {
    // A partial POST loses to a racing PUT, and so never lands on a version that the decision has not seen.
    partial:
      partial || permit.decision.dependsOnObject || permit.decide('s3:DeleteObject', {}).dependsOnObject,
    keeps: action === 'apus:UpdateObject' ? [...keeps, OBJECT_ACL] : keeps,
  };
  return permit.objects
    .post(permit.txn, name, allowedChange, options)
    .catch((error: unknown) => hideMissing(permit, action, name, error));
}
