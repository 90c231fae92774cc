// The gateway's operations on a bucket's default encryption. The default applies to later writes only.
import type { ContainerName } from '#catalog';
import type { ObjectName } from '#protocol';
import type { SettingsCheck } from '../buckets/change.js';
import { lookUpBucket } from '../buckets/lookup.js';
import { readSettings, writeSetting } from '../buckets/operations.js';
import { defaultEncryptionIn } from '../buckets/settings.js';
import { admit, type GatewayCaller } from '../caller.js';
import { type BucketEncryption, parseBucketEncryption } from './setting.js';

/** Undefined if the bucket has no default. The store-wide switch may apply even so. */
export async function readBucketEncryption(
  caller: GatewayCaller,
  bucket: ContainerName,
): Promise<BucketEncryption | undefined> {
  const { encryption } = await readSettings(caller, 's3:GetEncryptionConfiguration', bucket);
  return encryption === undefined ? undefined : parseBucketEncryption(encryption);
}

/** Whether a write to this name that asks for no encryption gets one. Whoever may write there may know that. */
export async function encryptsByDefault(caller: GatewayCaller, name: ObjectName): Promise<boolean> {
  const permit = await admit(caller, 's3:PutObject', name, { object: 'pending', written: 'pending' });
  return defaultEncryptionIn(await lookUpBucket(permit, permit.txn, name), permit.keyring) !== undefined;
}

/** As in S3, the key need not exist yet. Writes fail until it does. */
export function setBucketEncryption(
  caller: GatewayCaller,
  bucket: ContainerName,
  { isKms, keyName, hasBucketKey, blocksCustomerKeys }: BucketEncryption,
  check?: SettingsCheck,
): Promise<void> {
  const text = JSON.stringify({ isKms, keyName, hasBucketKey, blocksCustomerKeys });
  return writeSetting(caller, 's3:PutEncryptionConfiguration', bucket, 'encryption', text, { check });
}

export function deleteBucketEncryption(
  caller: GatewayCaller,
  bucket: ContainerName,
  check?: SettingsCheck,
): Promise<void> {
  return writeSetting(caller, 's3:PutEncryptionConfiguration', bucket, 'encryption', undefined, { check });
}
