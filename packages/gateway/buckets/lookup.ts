// The lookup of a bucket that every decision on its settings rests on. It never gives a header that may lack a change
// which was acknowledged: when it is unsure, it is `unavailable`.
import { type ContainerInfo, containerInfo, type ContainerName, existing, mergeMetadata } from '#catalog';
import { versionTime } from '#protocol';
import { hasFeature } from '#settings';
import { BUCKET_SETTINGS, doubtIn, recordItems, unfinishedChange } from './settings.js';
import { type BucketStores, readStored } from './stored.js';

/** A change that has not ended after this long is taken to have lost its proxy. */
export const ABANDONED_AFTER_MS = 10_000;

/** Puts the settings from their object into a header that was rebuilt. */
async function readBack(stores: BucketStores, txn: string, bucket: ContainerName): Promise<ContainerInfo> {
  const { replicas, header, record, doubt } = await readStored(stores, txn, bucket);
  const restored = doubt ? await mergeMetadata(replicas, header, recordItems(record, doubt)) : header;
  // The lookup replaces the cached header, which would send every request here again.
  await stores.catalog.container(txn, bucket, { fresh: true, conclusive: true });
  return containerInfo(existing(replicas.key, restored));
}

/** The bucket's header, from the cache unless `fresh`. Throws `no-container` or `unavailable`. */
export async function lookUpBucket(
  stores: BucketStores,
  txn: string,
  bucket: ContainerName,
  { fresh = false } = {},
): Promise<ContainerInfo> {
  const { context, catalog } = stores;
  // Below the feature level no bucket has settings, so one replica is enough, as it is for any object's request.
  const hasLevel = hasFeature(context, BUCKET_SETTINGS);
  const info = await catalog.container(txn, bucket, { fresh, conclusive: hasLevel });
  if (doubtIn(info, hasLevel)) return readBack(stores, txn, bucket);
  // An unfinished change was never acknowledged, so the header's settings hold meanwhile.
  const unfinished = unfinishedChange(info);
  if (unfinished && Math.abs(context.clock.now() - versionTime(unfinished)) > ABANDONED_AFTER_MS)
    stores.changeAbandoned(bucket);
  return info;
}
