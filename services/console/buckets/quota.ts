// A bucket's quota, which is Swift's metadata of the container and not one of its S3 settings.
import { z } from 'zod';
import type { ContainerName } from '#catalog';
import {
  type BucketOverview,
  checkMetadata,
  CONTAINER_QUOTA_BYTES,
  CONTAINER_QUOTA_COUNT,
  type GatewayCaller,
  isQuota,
  updateContainer,
} from '#gateway';
import { ConsoleError } from '../request.js';
import type { BucketQuota } from './views.js';

const limit = z.int().min(0).nullable();
/** A limit that is left out stays as it is, so that the form cannot undo a change of the other one. */
export const QuotaChange = z.object({ bytes: limit.optional(), objects: limit.optional() });

export function quotaIn({ bytes, objects }: NonNullable<BucketOverview['quota']>): BucketQuota {
  const limitOf = (text: string): number | null => (isQuota(text) ? Number(text) : null);
  return { bytes: limitOf(bytes), objects: limitOf(objects) };
}

/** As in the Swift API, a key with a policy needs `apus:ActAsOwner` too. */
export async function authorizeQuota(caller: GatewayCaller, bucket: ContainerName): Promise<void> {
  if ((await caller.authorize('apus:UpdateBucket', bucket, {})) === 'limited')
    throw new ConsoleError(403, 'Under a policy, changing a quota takes apus:ActAsOwner.');
}

export function setQuota(
  caller: GatewayCaller,
  bucket: ContainerName,
  { bytes, objects }: z.infer<typeof QuotaChange>,
): Promise<void> {
  const change = {
    ...(bytes !== undefined && { [CONTAINER_QUOTA_BYTES]: String(bytes ?? '') }),
    ...(objects !== undefined && { [CONTAINER_QUOTA_COUNT]: String(objects ?? '') }),
  };
  return updateContainer(caller, bucket, change, (merged) => checkMetadata('container', merged));
}
