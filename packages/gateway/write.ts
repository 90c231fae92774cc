// Every PUT and POST of an object enters here. It is authorized, held to the limits and quotas, and then handed to
// the object store.
import { MAX_OBJECT_BYTES, type ObjectInfo, type PostOptions, type Upload } from '#objects';
import { type Metadata, type ObjectName, StoreError } from '#protocol';
import { capped } from './body.js';
import { admit, type GatewayCaller, type Permit } from './caller.js';
import { checkMetadata, checkName } from './limits.js';
import { type ManifestUpload, uploadOfManifest } from './manifest.js';
import { discardedUpload } from './multipart/endings.js';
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
  const permit = await admit(caller, 's3:PutObject', name);
  checkName(name);
  if (!options.metadataChecked) checkMetadata('object', upload.headers ?? {});
  const size = upload.size ?? 0;
  if (size > MAX_OBJECT_BYTES) throw new StoreError('too-large', 'Your request is too large.');
  const room = await roomLeft(permit, name, options.noQuotaExemption);
  if (size > room) throw overQuota();
  if (upload.size === undefined && room < Infinity)
    upload = { ...upload, body: capped(upload.body, room, overQuota) };
  return writeObject(permit, name, upload);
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
  action: 'apus:UpdateObject' | 's3:PutObjectTagging' | 's3:DeleteObjectTagging',
  name: ObjectName,
  change: (current: ObjectInfo) => { headers: Metadata; contentType?: string },
  options?: PostOptions,
): Promise<ObjectInfo> {
  const { objects, txn } = await admit(caller, action, name);
  return objects.post(txn, name, change, options);
}
