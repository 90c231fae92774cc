// The gateway's operations on a bucket's settings.
import type { Action } from '#auth';
import { type ContainerName, NAME_CLAIMS } from '#catalog';
import { admit, type GatewayCaller } from '../caller.js';
import { unlessMissing } from '../missing.js';
import { changeSetting, type SettingsCheck } from './change.js';
import { claimName, removeEndedClaim } from './claims.js';
import { lookUpBucket } from './lookup.js';
import { removeLeftoverSettings } from './removal.js';
import { type BucketSettings, checkSettings, recordIn, type SettingName } from './settings.js';

export interface SettingOptions {
  /** The setting opens the bucket to outsiders, so the bucket first claims its name. That may throw `NameTaken`. */
  claimsName?: boolean;
  check?: SettingsCheck;
}

/** `action` is the call that needs them. Show the client only the setting that the action is about. */
export async function readSettings(
  caller: GatewayCaller,
  action: Action,
  bucket: ContainerName,
): Promise<BucketSettings> {
  const permit = await admit(caller, action, bucket);
  return recordIn(await lookUpBucket(permit, permit.txn, bucket, { fresh: true })).settings;
}

/** Sets one setting, or removes it if `text` is undefined. */
export async function writeSetting(
  caller: GatewayCaller,
  action: Action,
  bucket: ContainerName,
  name: SettingName,
  text: string | undefined,
  { claimsName, check }: SettingOptions = {},
): Promise<void> {
  const permit = await admit(caller, action, bucket);
  if (claimsName) {
    // A claim lasts as long as the bucket, so a change that is going to be refused must not make one.
    const { settings } = recordIn(await lookUpBucket(permit, permit.txn, bucket));
    check?.(settings);
    checkSettings({ ...settings, [name]: text });
    await claimName(permit, bucket);
  }
  await changeSetting(permit, bucket, name, text, check);
}

/** For the sweep: deals with what a crash has left of a bucket's settings, even if no client comes by. */
export async function sweepSettings(caller: GatewayCaller, bucket: ContainerName): Promise<void> {
  const permit = await admit(caller, 'apus:Maintain', bucket);
  await removeLeftoverSettings(permit, bucket);
  // The lookup reads settings back into a rebuilt header, and notices an abandoned change.
  await unlessMissing(lookUpBucket(permit, permit.txn, bucket));
}

/** For the sweep: removes the claim of a name if its bucket has been deleted. */
export async function sweepClaim(caller: GatewayCaller, name: string): Promise<void> {
  await removeEndedClaim(await admit(caller, 'apus:Maintain', NAME_CLAIMS), name);
}
