// Every PUT of an object enters here. It is authorized, held to the limits and quotas, encrypted if that is called for,
// and then handed to the object store, or to versions/handle.ts if its bucket has versions.
import { type ContainerInfo, unlessFault } from '#catalog';
import type { Encryption } from '#encryption';
import { MAX_OBJECT_BYTES, type ObjectInfo, type Upload } from '#objects';
import { type ObjectName, StoreError } from '#protocol';
import { hasFeature } from '#settings';
import { capped } from './body.js';
import { lookUpBucket } from './buckets/lookup.js';
import { encryptionIn } from './buckets/settings.js';
import type { GatewayCaller, Permit } from './caller.js';
import { putEncrypted } from './encryption/upload.js';
import { checkMetadata, checkName } from './limits.js';
import { type ManifestUpload, uploadOfManifest } from './manifest.js';
import { admitNewObject, objectFact } from './object-access.js';
import { writeObject } from './put.js';
import { overQuota, roomLeft } from './quotas.js';
import { VersionError } from './versions/errors.js';
import { VersionedHandle } from './versions/handle.js';
import { hasVersioning, lockOfNewVersion, VERSIONING, versioningOf } from './versions/settings.js';
import { expectPlain, gotVersioning } from './versions/switch.js';
import type { VersionedInfo, VersionPutOptions } from './versions/types.js';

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
    putInBucket(permit, name, bucket, guarded(permit, stored, options.isOwnAttempt), options);
  if (options.asStored) return put(upload);
  const encryption = encryptionIn(bucket, permit.keyring, options.encryption);
  return encryption ? putEncrypted(permit, name, upload, encryption, put) : put(upload);
}

async function putInBucket(
  permit: Permit,
  { account, container, object }: ObjectName,
  bucket: Pick<ContainerInfo, 'metadata'>,
  upload: Upload,
  options: VersionPutOptions,
): Promise<VersionedInfo> {
  const name = { account, container, object };
  const versioning = versioningOf(bucket);
  if (versioning) return new VersionedHandle({ permit, name }, versioning).put(upload, options);
  if (options.keepsNull) throw new VersionError('not-enabled');
  return putPlain(permit, name, upload);
}

/** A PUT in a bucket that never had versioning. If the bucket gets it meanwhile, the request ends in 503. */
async function putPlain(permit: Permit, name: ObjectName, upload: Upload): Promise<ObjectInfo> {
  const { context, catalog, txn } = permit;
  const { condition } = upload;
  const { info } = await writeObject(permit, name, {
    ...upload,
    condition: condition && ((current): boolean => condition(current && expectPlain(current))),
    lock: lockOfNewVersion(undefined, upload.lock, context.clock.now()),
    beforeCommit(bucket) {
      if (hasVersioning(bucket)) throw gotVersioning('busy', name);
    },
    // The bucket may get lifecycle rules at any time, and they go by the object's version.
    isDatedByDevices: hasFeature(context, VERSIONING),
  });
  // A versioned write that looked just before the commit has not preserved this object.
  const bucket = await unlessFault(catalog.container(txn, name));
  if (bucket && hasVersioning(bucket)) throw gotVersioning('in-doubt', name);
  return info;
}

/** Stores a static large object whose segments are objects that the client can see. It copies no data. */
export async function putManifest(
  caller: GatewayCaller,
  name: ObjectName,
  manifest: Omit<ManifestUpload, 'ownsSegments'>,
): Promise<VersionedInfo> {
  return storeObject(caller, name, uploadOfManifest({ ...manifest, ownsSegments: false }));
}
