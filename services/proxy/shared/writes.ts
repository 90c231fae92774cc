import { MAX_OBJECT_BYTES, type ObjectInfo, type Upload } from '#objects';
import { StoreError, type ObjectName } from '#protocol';
import type { Backend } from './backend.js';
import { capped } from './body.js';
import { checkMetadata, checkName } from './limits.js';
import { overQuota, roomLeft } from './quotas.js';

export interface WriteOptions {
  /** True for reseller admins. */
  exemptFromAccountQuota?: boolean;
  /** The front end has limits of its own for metadata, and has applied them. */
  metadataChecked?: boolean;
}

/** A client's PUT, once it is authorized: limits, quotas, then the object core. */
export async function storeObject(
  backend: Backend,
  txn: string,
  name: ObjectName,
  upload: Upload,
  options: WriteOptions = {},
): Promise<ObjectInfo> {
  checkName(name);
  if (!options.metadataChecked) checkMetadata('object', upload.headers ?? {});
  const size = upload.size ?? 0;
  if (size > MAX_OBJECT_BYTES) throw new StoreError('too-large', 'Your request is too large.');
  const room = await roomLeft(backend, txn, name, options.exemptFromAccountQuota);
  if (size > room) throw overQuota();
  if (upload.size === undefined && room < Infinity)
    upload = { ...upload, body: capped(upload.body, room, overQuota) };
  const { info, replaced } = await backend.objects.put(txn, name, upload);
  if (replaced) for (const listener of backend.onDiscard) listener(txn, replaced, info);
  return info;
}

/** A client's DELETE, once it is authorized. `only` is the object core's. */
export async function removeObject(
  backend: Backend,
  txn: string,
  name: ObjectName,
  only?: (current: ObjectInfo) => boolean,
): Promise<void> {
  const deleted = await backend.objects.delete(txn, name, only);
  if (deleted) for (const listener of backend.onDiscard) listener(txn, deleted);
}
