import { isResellerAdmin, isRestricted } from '#auth';
import type { ContainerName, Usage } from '#catalog';
import { isFault, type Metadata, StoreError } from '#protocol';
import type { Permit } from './caller.js';

export const ACCOUNT_QUOTA_BYTES = 'x-account-meta-quota-bytes';
export const CONTAINER_QUOTA_BYTES = 'x-container-meta-quota-bytes';
export const CONTAINER_QUOTA_COUNT = 'x-container-meta-quota-count';

export function isQuota(value: string): boolean {
  return /^\d+$/.test(value);
}

export function overQuota(): StoreError {
  return new StoreError('too-large', 'Upload exceeds quota.');
}

function quotaIn(metadata: Metadata | undefined, header: string): number {
  const value = metadata?.[header];
  return value !== undefined && isQuota(value) ? Number(value) : Infinity;
}

/** Quotas are soft: writes go on while the catalog cannot answer. */
function unlessUnsure(error: unknown): undefined {
  if (isFault(error) && error.status === 503) return undefined;
  throw error;
}

/**
 * How many bytes one more object may have: Infinity without a quota, negative when none fits.
 * Every version counts towards the bytes, but only current objects towards the count.
 * Reseller admins are exempt from an account's quota, unless `noExemption` or their key has a policy.
 * Throws `no-container`.
 */
export async function roomLeft(
  { catalog, txn, caller }: Permit,
  { account, container }: ContainerName,
  noExemption = false,
): Promise<number> {
  const exempt = !noExemption && isResellerAdmin(caller.principal) && !isRestricted(caller.principal);
  const [ofContainer, ofAccount] = await Promise.all([
    catalog.container(txn, { account, container }),
    exempt ? undefined : catalog.account(txn, account).catch(unlessUnsure),
  ]);
  const bytes = quotaIn(ofContainer.metadata, CONTAINER_QUOTA_BYTES);
  const count = quotaIn(ofContainer.metadata, CONTAINER_QUOTA_COUNT);
  const accountBytes = quotaIn(ofAccount?.metadata, ACCOUNT_QUOTA_BYTES);
  const usageOf = async (totals: Promise<{ usage: Usage }>): Promise<Usage> =>
    (await totals.catch(unlessUnsure))?.usage ?? { objects: 0, bytes: 0 };

  let room = Infinity;
  if (bytes < Infinity || count < Infinity) {
    const used = await usageOf(
      catalog.listObjects(txn, { account, container }, { limit: 0 }, { withVersions: true }),
    );
    room = used.objects < count ? bytes - used.bytes : -1;
  }
  if (accountBytes < Infinity) {
    const used = await usageOf(catalog.listContainers(txn, account, { limit: 0 }));
    room = Math.min(room, accountBytes - used.bytes);
  }
  return room;
}
