// Repair's use of the backend's scan: what the objects under some suffixes hold. A read that fails is an error, never
// an empty answer, and what a crash has left behind is cleared away in passing.
import { contentsOf, holdingOf } from '#archive';
import type { Holding, PartitionKey } from '#protocol';
import { forEachLimited } from '#runtime';
import type { StorageDevice } from '../storage-device.js';

const PARALLEL_SUFFIXES = 4;

/** Calls `visit` once for each suffix, with the holdings by object hash. */
export function scanHoldings(
  { backend, objects }: StorageDevice,
  partition: PartitionKey,
  suffixes: Iterable<string>,
  visit: (suffix: string, holdings: Map<string, Holding>) => void,
): Promise<void> {
  return forEachLimited(suffixes, PARALLEL_SUFFIXES, async (suffix) => {
    const holdings = new Map<string, Holding>();
    for await (const object of backend.scan(partition, { suffix, prune: true })) {
      const { entries, isVacant } = await object.list();
      const contents = contentsOf(entries);
      // An object that cannot be tidied, as on a disk that has become read-only, can still be read.
      if (isVacant || objects.needlessEntries(object.key, contents).length > 0)
        await objects.tidy(object.key).catch(() => undefined);
      if (contents.archives.length > 0 || contents.tombstone || contents.meta || contents.lost)
        holdings.set(object.key.hash, holdingOf(contents));
    }
    visit(suffix, holdings);
  });
}
