// Removes the settings object of a deleted bucket. While the catalog knows of the deletion, it tells such an object from
// a later bucket's. A rebuilt catalog could not, so the object must be gone before the name is used again.
import { containerInfo, type ContainerName, hiddenContainerOf, mergeMetadata, RESTORED } from '#catalog';
import { isFault, latest, successorOf } from '#protocol';
import { hasFeature } from '#settings';
import type { Permit } from '../caller.js';
import { deleteObject } from '../delete.js';
import { unlessMissing } from '../missing.js';
import { removeLeftoverVersions } from '../versions/container.js';
import { BUCKET_SETTINGS, intentItems, mayHaveObject } from './settings.js';
import { replicasOf, revisionOf, settingsObjectOf } from './stored.js';

/** It is safe at any time, since it never takes the object of a bucket that exists. */
export async function removeLeftoverSettings(permit: Permit, bucket: ContainerName): Promise<void> {
  const { context, catalog, txn } = permit;
  const hidden = hiddenContainerOf('settings', bucket);
  if (!(await unlessMissing(catalog.container(txn, hidden, { fresh: true })))) return;
  const replicas = replicasOf(context, txn, bucket);
  const { header } = await replicas.read();
  const isDeleted = header.life.state === 'deleted';
  const deadUpTo = isDeleted ? latest([header.life.version, header.modified]) : header.cleared;
  if (!deadUpTo) return;
  // A deferred row can bring a deleted bucket back with its header. This intent then has the object stored again.
  if (isDeleted) await mergeMetadata(replicas, header, intentItems(successorOf(deadUpTo)));
  try {
    await unlessMissing(
      deleteObject(permit, settingsObjectOf(bucket), { only: (object) => revisionOf(object) <= deadUpTo }),
    );
    if (isDeleted) await catalog.deleteContainer(txn, hidden);
  } catch (error) {
    // A later bucket has stored its own settings, or someone else has finished the job.
    if (!isFault(error, 'precondition-failed', 'not-empty', 'no-container')) throw error;
  }
}

/** Runs after a bucket is deleted, and before one is created. For a name that had no settings, it only reads the header. */
export async function clearDeletedBucket(permit: Permit, bucket: ContainerName): Promise<void> {
  const { context, txn } = permit;
  if (!hasFeature(context, BUCKET_SETTINGS)) return;
  const { header } = await replicasOf(context, txn, bucket).read();
  const info = containerInfo(header);
  if (header.life.state !== 'deleted' || !(mayHaveObject(info) || RESTORED in info.metadata)) return;
  await removeLeftoverSettings(permit, bucket);
  await removeLeftoverVersions(permit, bucket, header);
}
