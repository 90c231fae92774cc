// The gateway's operations on a bucket's versioning and its object lock. Neither can ever be taken away again.
import type { ContainerName } from '#catalog';
import { requireFeature } from '#settings';
import { changeSettings, type SettingsCheck } from '../buckets/change.js';
import { readSettings } from '../buckets/operations.js';
import { admit, type GatewayCaller } from '../caller.js';
import { prepareHidden } from '../hidden-containers.js';
import { VersionError } from './errors.js';
import {
  type LockConfiguration,
  VERSIONING,
  versioningIn,
  versioningSettings,
  type VersioningStatus,
} from './settings.js';

/** Undefined if the bucket never had versioning. */
export async function readVersioning(
  caller: GatewayCaller,
  bucket: ContainerName,
): Promise<VersioningStatus | undefined> {
  return versioningIn(await readSettings(caller, 's3:GetBucketVersioning', bucket))?.status;
}

export async function setVersioning(
  caller: GatewayCaller,
  bucket: ContainerName,
  status: VersioningStatus,
): Promise<void> {
  const permit = await admit(caller, 's3:PutBucketVersioning', bucket);
  await permit.catalog.container(permit.txn, bucket);
  await requireFeature(permit.context, VERSIONING);
  await prepareHidden(permit, 'versions', bucket);
  await changeSettings(permit, bucket, (current) => ({
    ...current,
    ...versioningSettings(status, versioningIn(current)?.lock),
  }));
}

/** Undefined unless the bucket has object lock. */
export async function readLockConfiguration(
  caller: GatewayCaller,
  bucket: ContainerName,
): Promise<LockConfiguration | undefined> {
  return versioningIn(await readSettings(caller, 's3:GetBucketObjectLockConfiguration', bucket))?.lock;
}

/** Turns object lock on, and replaces the default retention. That applies only to versions that are stored later. */
export async function setLockConfiguration(
  caller: GatewayCaller,
  bucket: ContainerName,
  lock: LockConfiguration,
  check?: SettingsCheck,
): Promise<void> {
  const permit = await admit(caller, 's3:PutBucketObjectLockConfiguration', bucket);
  const settings = versioningSettings('Enabled', lock);
  await changeSettings(permit, bucket, (current) => {
    check?.(current);
    if (versioningIn(current)?.status !== 'Enabled') throw new VersionError('not-enabled');
    return { ...current, ...settings };
  });
}
