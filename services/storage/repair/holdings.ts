// Repair's use of the backend's scan: what the objects of a partition hold. A read that fails is an error, never an
// empty answer, and what a crash has left behind is cleared away in passing.
import { contentsOf, holdingOf } from '#archive';
import type { FolderEntry, PartitionKey } from '#protocol';
import { forEachLimited } from '#runtime';
import { packedBytesOf, type ScannedObject } from '../backend.js';
import type { StorageDevice } from '../storage-device.js';

export type HeldObject = Pick<FolderEntry, 'hash' | 'holding' | 'packedBytes'>;

const PARALLEL_OBJECTS = 4;
const WINDOW_OBJECTS = 256;

/** Calls `visit` for each object under the suffixes that holds anything, in no order. Null stands for all suffixes. */
export async function scanHoldings(
  { backend, objects }: StorageDevice,
  partition: PartitionKey,
  suffixes: ReadonlySet<string> | null,
  visit: (object: HeldObject) => void,
): Promise<void> {
  const read = async (object: ScannedObject): Promise<void> => {
    const { key } = object;
    const { entries, isVacant } = await object.list();
    const contents = contentsOf(entries);
    // An object that cannot be tidied, as on a disk that has become read-only, can still be read.
    if (isVacant || objects.needlessEntries(key, contents).length > 0)
      await objects.tidy(key).catch(() => undefined);
    if (contents.archives.length > 0 || contents.tombstone || contents.meta || contents.lost)
      visit({ hash: key.hash, holding: holdingOf(contents), packedBytes: packedBytesOf(contents.archives) });
  };
  const window: ScannedObject[] = [];
  for await (const object of backend.scan(partition, { suffixes: suffixes ?? undefined, prune: true }))
    if (window.push(object) === WINDOW_OBJECTS)
      await forEachLimited(window.splice(0), PARALLEL_OBJECTS, read);
  await forEachLimited(window, PARALLEL_OBJECTS, read);
}
