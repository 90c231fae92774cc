// What a container counts as used. A bucket's versions lie in a hidden container, and the rows that point to them count
// no bytes. So its objects are those of its own listing, and its bytes are those of both.
import type { ListingCopy, ListingHeader, ListingKey } from '#protocol';
import { bucketOfHidden, hiddenContainerOf } from './hidden-containers.js';
import { exists, sumOf } from './merge/index.js';
import { SETTING_PREFIX, SETTINGS_DOUBTED } from './system-metadata.js';
import type { Usage } from './types.js';

export type CountsReader = (key: ListingKey) => Promise<ListingCopy>;

/** Versioning can be suspended but not unset. A header that was rebuilt may lack the setting until it is read back. */
const SIGNS_OF_VERSIONS = [`${SETTING_PREFIX}versioning`, SETTINGS_DOUBTED];

function mayHaveVersions(header: ListingHeader): boolean {
  return exists(header) && header.metadata.some(([name, value]) => value && SIGNS_OF_VERSIONS.includes(name));
}

/** The container whose usage a listing's rows add to. */
export const countedIn = (key: ListingKey): ListingKey => bucketOfHidden('versions', key) ?? key;

export function listedUsage({ totals }: Pick<ListingCopy, 'totals'>): Usage {
  const { objects, bytes } = sumOf(totals);
  return { objects, bytes };
}

/** `copy` is of the container's own listing. Nothing more is read for a bucket that never had versioning. */
export async function usageOf(key: ListingKey, copy: ListingCopy, readCounts: CountsReader): Promise<Usage> {
  const { objects, bytes } = listedUsage(copy);
  if (!mayHaveVersions(copy.header)) return { objects, bytes };
  return { objects, bytes: bytes + listedUsage(await readCounts(hiddenContainerOf('versions', key))).bytes };
}
