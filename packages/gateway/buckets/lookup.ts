// The lookup of a bucket that every decision on its settings rests on. If the header may lack an acknowledged change, the
// settings come from their object. If that is unsure too, a bucket with any sign of settings is `unavailable`.
import { type ContainerInfo, containerInfo, type ContainerName, existing, mergeMetadata } from '#catalog';
import { StoreError, versionTime } from '#protocol';
import { hasFeature } from '#settings';
import { settingsBy, type SettingsFallback } from './fallback.js';
import { BUCKET_SETTINGS, doubtIn, recordItems, unfinishedChange, withRecord } from './settings.js';
import { readStored, type SettingsStores } from './stored.js';

/** The part of the gateway's stores that a bucket is looked up with. */
export interface BucketStores extends SettingsStores {
  settingsFallback: SettingsFallback;
  /** Asks for a change of settings that its proxy has abandoned to be brought to an end, in the background. */
  changeAbandoned(bucket: ContainerName): void;
}

/** A change that has not ended after this long is taken to have lost its proxy. */
export const ABANDONED_AFTER_MS = 10_000;

/** Puts the settings from their object into a header that was rebuilt. */
async function readBack(stores: BucketStores, txn: string, bucket: ContainerName): Promise<ContainerInfo> {
  const { replicas, header, record, doubt } = await readStored(stores, txn, bucket);
  const restored = doubt ? await mergeMetadata(replicas, header, recordItems(record, doubt)) : header;
  // The lookup replaces the cached header, which would send every request here again.
  await stores.catalog.container(txn, bucket, { fresh: true });
  return containerInfo(existing(replicas.key, restored));
}

export interface BucketLookupOptions {
  fresh?: boolean;
  /** The caller has itself seen a sign that the bucket had settings. */
  hasTrace?: boolean;
}

/** The bucket's header, from the cache unless `fresh`. Throws `no-container` or `unavailable`. */
export async function lookUpBucket(
  stores: BucketStores,
  txn: string,
  bucket: ContainerName,
  { fresh = false, hasTrace = false }: BucketLookupOptions = {},
): Promise<ContainerInfo> {
  const { context, catalog } = stores;
  const hasLevel = hasFeature(context, BUCKET_SETTINGS);
  const lookup = await catalog.lookUpContainer(txn, bucket, { fresh });
  const { info } = lookup;
  // Below the feature level no bucket has settings, so one replica is enough, as it is for any object's request.
  if (hasLevel && !lookup.isConclusive) {
    const evidence = await stores.settingsFallback.evidenceOf(txn, bucket, info, fresh);
    const record = hasTrace && evidence.kind === 'unsure' ? undefined : settingsBy(lookup, evidence);
    if (!record) throw new StoreError('unavailable', `the settings of ${bucket.account}/${bucket.container}`);
    return withRecord(info, record);
  }
  if (doubtIn(info, hasLevel)) return readBack(stores, txn, bucket);
  // An unfinished change was never acknowledged, so the header's settings hold meanwhile.
  const unfinished = unfinishedChange(info);
  if (unfinished && Math.abs(context.clock.now() - versionTime(unfinished)) > ABANDONED_AFTER_MS)
    stores.changeAbandoned(bucket);
  return info;
}
