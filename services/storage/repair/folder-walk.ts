import {
  holdingOf,
  objectFolder,
  partitionFolder,
  policyFolder,
  classify,
  suffixOf,
  OBJECT_FOLDER,
  PARTITION_FOLDER,
  POLICY_FOLDER,
  SUFFIX_FOLDER,
} from '#archive';
import type { Holding, PartitionKey } from '#protocol';
import { type Disk, errorCode, forEachLimited } from '#runtime';
import type { Shelf } from '../shelf.js';

const PARALLEL_READS = 4;

/** A file in the place of a folder is not ours, and holds nothing. Any other error is no proof of emptiness. */
async function namesIn(disk: Disk, folder: string, pattern?: RegExp): Promise<string[]> {
  try {
    const names = await disk.list(folder);
    return pattern ? names.filter((name) => pattern.test(name)) : names;
  } catch (error) {
    if (errorCode(error) === 'ENOTDIR') return [];
    throw error;
  }
}

export async function partitionsOn(disk: Disk): Promise<PartitionKey[]> {
  const keys: PartitionKey[] = [];
  for (const name of await namesIn(disk, '', POLICY_FOLDER)) {
    const policy = Number(POLICY_FOLDER.exec(name)?.[1] ?? 0);
    for (const partition of await namesIn(disk, policyFolder(policy), PARTITION_FOLDER))
      keys.push({ policy, partition: Number(partition) });
  }
  return keys;
}

export function suffixesIn(disk: Disk, key: PartitionKey): Promise<string[]> {
  return namesIn(disk, partitionFolder(key), SUFFIX_FOLDER);
}

/** Reads the folders of some suffixes, and clears away what a crash left in them. */
export function walkSuffixes(
  shelf: Shelf,
  { policy, partition }: PartitionKey,
  suffixes: Iterable<string>,
  visit: (suffix: string, holdings: Map<string, Holding>) => void,
): Promise<void> {
  const { disk } = shelf.localDevice;
  return forEachLimited(suffixes, PARALLEL_READS, async (suffix) => {
    const holdings = new Map<string, Holding>();
    const folder = `${partitionFolder({ policy, partition })}/${suffix}`;
    const hashes = await namesIn(disk, folder, OBJECT_FOLDER);
    // A write that has just made this folder makes it again.
    if (hashes.length === 0) await disk.removeFolder(folder).catch(() => undefined);
    for (const hash of hashes) {
      if (suffixOf(hash) !== suffix) continue;
      const key = { policy, partition, hash };
      const names = await namesIn(disk, objectFolder(key));
      const contents = classify(names);
      // A folder that cannot be tidied, as on a disk that has become read-only, can still be read.
      if (names.length === 0 || shelf.litterIn(key, contents).length > 0)
        await shelf.tidy(key).catch(() => undefined);
      if (contents.archives.length > 0 || contents.tombstone || contents.meta || contents.lost)
        holdings.set(hash, holdingOf(contents));
    }
    visit(suffix, holdings);
  });
}
