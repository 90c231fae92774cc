// Makes and removes the hidden container with a bucket's versions. It is deleted while the bucket is closing and takes
// no rows. A write needs a row in both, so none is acknowledged in a bucket that is then deleted.
import {
  type ContainerInfo,
  containerInfo,
  type ContainerName,
  existing,
  hiddenContainerOf,
  reopen,
} from '#catalog';
import type { ObjectInfo } from '#objects';
import { isFault, type ListingHeader, StoreError } from '#protocol';
import { sleep } from '#runtime';
import { hasFeature } from '#settings';
import { doubtIn, unfinishedChange } from '../buckets/settings.js';
import { replicasOf } from '../buckets/stored.js';
import type { Permit } from '../caller.js';
import { deleteObject } from '../delete.js';
import { prepareHidden } from '../hidden-containers.js';
import { unlessMissing } from '../missing.js';
import { BUCKET_CREATED } from './record.js';
import { hasVersioning, VERSIONING } from './settings.js';

/** How long a DELETE of the bucket may hold up a write, before the write calls it off. */
const CLOSING_WAIT_MS = 3000;
const MAX_LEFTOVERS = 1000;

/** Makes the container if it is missing, as it is after a DELETE of the bucket that did not end. Throws `no-container`. */
export async function ensureVersionsContainer(permit: Permit, bucket: ContainerName): Promise<void> {
  const { context, catalog, txn } = permit;
  const found = await unlessMissing(catalog.lookUpContainer(txn, hiddenContainerOf('versions', bucket)));
  if (found && !found.isHalfMade) return;
  const replicas = replicasOf(context, txn, bucket);
  const readHeader = async (): Promise<ListingHeader> =>
    existing(replicas.key, (await replicas.read()).header);
  if ((await readHeader()).life.state === 'closing') {
    await sleep(context.clock, CLOSING_WAIT_MS);
    const header = await readHeader();
    if (header.life.state === 'closing') await reopen(replicas, header);
  }
  await prepareHidden(permit, 'versions', bucket);
}

/** A header that was rebuilt may lack the setting. Any other bucket is deleted without asking a second listing. */
function mayHaveVersions({ context }: Permit, info: ContainerInfo): boolean {
  return hasVersioning(info) || !!doubtIn(info, hasFeature(context, VERSIONING));
}

/** For a bucket that is closing. It is `not-empty` while the bucket has a version or a delete marker. */
export async function removeVersionsContainer(
  permit: Permit,
  bucket: ContainerName,
  info: ContainerInfo,
): Promise<void> {
  const { catalog, txn } = permit;
  if (!mayHaveVersions(permit, info) && !unfinishedChange(info)) return;
  await unlessMissing(catalog.deleteContainer(txn, hiddenContainerOf('versions', bucket)));
}

/**
 * Removes the versions that writers stored while the bucket was being deleted, and that were never acknowledged. It is
 * a `conflict` if others remain, so that no later bucket of this name inherits them.
 */
export async function removeLeftoverVersions(
  permit: Permit,
  bucket: ContainerName,
  deleted: ListingHeader,
): Promise<void> {
  const { context, catalog, txn } = permit;
  if (!mayHaveVersions(permit, containerInfo(deleted))) return;
  const hidden = hiddenContainerOf('versions', bucket);
  const page = await unlessMissing(catalog.listObjects(txn, hidden, { limit: MAX_LEFTOVERS }));
  if (!page) return;
  const isStillDeleted = async (): Promise<boolean> =>
    (await replicasOf(context, txn, bucket).read()).header.life.state === 'deleted';
  const deletion = {
    only: ({ system }: ObjectInfo): boolean => system[BUCKET_CREATED] === deleted.placement.created,
    quiet: true,
    // A deferred row can bring the bucket back, and its versions are then clients' again.
    async beforeCommit(): Promise<void> {
      if (!(await isStillDeleted())) throw new StoreError('precondition-failed', bucket.container);
    },
  };
  try {
    for (const row of page.entries.filter((entry) => 'name' in entry)) {
      await unlessMissing(deleteObject(permit, { ...hidden, object: row.name }, deletion));
    }
    await unlessMissing(catalog.deleteContainer(txn, hidden));
  } catch (error) {
    if (!isFault(error, 'precondition-failed', 'locked', 'not-empty')) throw error;
    if (await isStillDeleted())
      throw new StoreError(
        'conflict',
        `The deleted bucket ${bucket.container} has left versions behind`,
        error,
      );
  }
}
