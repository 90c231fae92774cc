// Changes a bucket's settings, in three writes: an intent into the header, the object, and the settings into the header.
// The object's write is conditional, which puts racing changes in order. The intent tells of a change that a crash has
// cut short, so that someone else can make the two copies agree.
import { containerInfo, type ContainerName, mergeMetadata } from '#catalog';
import { exists } from '#catalog/merge';
import { isFault, latest, type ListingHeader, nextVersion, StoreError } from '#protocol';
import { requireFeature } from '#settings';
import type { Permit } from '../caller.js';
import { prepareHidden } from '../hidden-containers.js';
import { writeObject } from '../put.js';
import { retryLostRaces } from './races.js';
import { removeLeftoverSettings } from './removal.js';
import {
  areSameSettings,
  BUCKET_SETTINGS,
  type BucketSettings,
  checkSettings,
  intentItems,
  isEmpty,
  mayHaveObject,
  recordItems,
  type SettingName,
  unfinishedChange,
} from './settings.js';
import { readStored, revisionOf, settingsObjectOf, type StoredSettings, uploadOfRecord } from './stored.js';

/** Sees the settings that a change is about to replace, and throws to refuse it. It may be called more than once. */
export type SettingsCheck = (current: BucketSettings) => void;

/** Whether the object has these very settings, and no change has begun that could still replace them. */
function isStoredAlready({ header, record, doubt }: StoredSettings, settings: BucketSettings): boolean {
  const intent = unfinishedChange(containerInfo(header)) ?? '';
  return (
    !doubt &&
    record.revision !== '' &&
    intent <= record.revision &&
    areSameSettings(record.settings, settings)
  );
}

async function store(permit: Permit, stored: StoredSettings, settings: BucketSettings): Promise<void> {
  const { context } = permit;
  const { replicas, header, record: base, doubt } = stored;
  const bucket = replicas.key;
  const label = `${bucket.account}/${bucket.container}`;
  const isSameBucket = (now: ListingHeader): boolean => exists(now) && now.cleared === header.cleared;

  // Parallel uploads with an ACL all ask for the same change. Only one of them need win the race for the object.
  let record = base;
  if (!isStoredAlready(stored, settings)) {
    record = { revision: nextVersion(context, latest([base.revision, header.modified])), settings };
    if (!isSameBucket(await mergeMetadata(replicas, header, intentItems(record.revision))))
      throw new StoreError('no-container', label);
    await prepareHidden(permit, 'settings', bucket);
    const accountedFor = latest([base.revision, header.cleared]);
    await writeObject(permit, settingsObjectOf(bucket), {
      ...uploadOfRecord(record),
      condition: (current) => revisionOf(current) <= accountedFor,
    }).catch((error: unknown) => {
      // The clean-up after an earlier bucket of this name may have removed the hidden container just now.
      throw isFault(error, 'no-container') ? new StoreError('contended', label, error) : error;
    });
  }
  if (!isSameBucket(await mergeMetadata(replicas, header, recordItems(record, doubt)))) {
    await removeLeftoverSettings(permit, bucket);
    throw new StoreError('no-container', label);
  }
}

/**
 * Replaces a bucket's settings with what `change` makes of them, and gives the result. No other change gets in between;
 * for that, `change` may be called more than once. Afterwards both copies are stored, and the settings hold on every
 * proxy that can be reached.
 */
export async function changeSettings(
  permit: Permit,
  bucket: ContainerName,
  change: (current: BucketSettings) => BucketSettings,
): Promise<BucketSettings> {
  const { context, catalog, txn } = permit;
  const subject = `the settings of ${bucket.account}/${bucket.container}`;
  const changed = await retryLostRaces(permit, subject, async () => {
    const stored = await readStored(permit, txn, bucket);
    const settings = change(stored.record.settings);
    checkSettings(settings);
    // Removing what was never set must neither raise the feature level nor leave an object.
    const neverHadAny = !stored.record.revision && !mayHaveObject(containerInfo(stored.header));
    if (neverHadAny && isEmpty(settings)) return undefined;
    await requireFeature(context, BUCKET_SETTINGS);
    await store(permit, stored, settings);
    return settings;
  });
  if (changed) await catalog.forgetEverywhere(txn, bucket);
  return changed ?? {};
}

/** Sets one setting, or removes it if `text` is undefined. */
export async function changeSetting(
  permit: Permit,
  bucket: ContainerName,
  name: SettingName,
  text: string | undefined,
  check?: SettingsCheck,
): Promise<void> {
  await changeSettings(permit, bucket, (current) => {
    check?.(current);
    return { ...current, [name]: text };
  });
}

/**
 * Ends a change that was cut short, by storing the later of the two copies again. If the change's proxy was only slow,
 * its conditional write now fails, and it begins anew.
 */
export async function settleSettings(permit: Permit, bucket: ContainerName): Promise<void> {
  await changeSettings(permit, bucket, (current) => current);
}
