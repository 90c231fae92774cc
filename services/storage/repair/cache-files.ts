import { z } from 'zod';
import { MAX_SEALED_BYTES, partitionFolder, seal, unseal } from '#archive';
import { Count, FolderDigest, type PartitionKey, Suffix } from '#protocol';
import { type Disk, readFile } from '#runtime';

const HASHES_FILE = 'hashes.apus';
const DIGESTS_FILE = 'apus-digests';
const ROWS_PER_PAGE = 4096;
const MAX_SAVED_PARTITIONS = 65_536;

const Hashes = z.object({ suffixes: z.array(z.tuple([Suffix, FolderDigest])) });
const SavedDigest = z.tuple([Count, Count, FolderDigest]);
const Saved = z.object({ pages: z.array(z.array(SavedDigest)) });
export type SavedDigest = z.infer<typeof SavedDigest>;

/** A cache that cannot be read, for whatever reason, is no cache. */
async function load<T>(disk: Disk, path: string, schema: z.ZodType<T>): Promise<T | undefined> {
  try {
    return unseal(await readFile(disk, path, MAX_SEALED_BYTES), schema);
  } catch {
    return undefined;
  }
}

/** Not synced: a torn file fails its checksum. */
async function store(disk: Disk, path: string, record: object): Promise<boolean> {
  try {
    await disk.remove(path);
    const file = await disk.create(path);
    await file.write(0, [seal(record)]).finally(() => file.close());
    return true;
  } catch {
    return false;
  }
}

const hashesPath = (key: PartitionKey): string => `${partitionFolder(key)}/${HASHES_FILE}`;

export async function loadHashes(disk: Disk, key: PartitionKey): Promise<Map<string, FolderDigest>> {
  return new Map((await load(disk, hashesPath(key), Hashes))?.suffixes);
}

export function saveHashes(
  disk: Disk,
  key: PartitionKey,
  suffixes: Map<string, FolderDigest>,
): Promise<boolean> {
  return store(disk, hashesPath(key), { suffixes: [...suffixes] });
}

/** Swift's own caches go too, or they would keep an adopted partition's folder alive. */
export async function removeHashes(disk: Disk, key: PartitionKey): Promise<void> {
  for (const name of await disk.list(partitionFolder(key))) {
    if (name.startsWith('hashes.')) await disk.remove(`${partitionFolder(key)}/${name}`);
  }
}

/** Saves the next start a walk of the disk. Only an orderly stop writes it. */
export async function saveDigests(disk: Disk, rows: readonly SavedDigest[]): Promise<void> {
  const kept = rows.slice(0, MAX_SAVED_PARTITIONS);
  const pages = Array.from({ length: Math.ceil(kept.length / ROWS_PER_PAGE) }, (_, page) =>
    kept.slice(page * ROWS_PER_PAGE, (page + 1) * ROWS_PER_PAGE),
  );
  if (pages.length > 0) await store(disk, DIGESTS_FILE, { pages });
}

/** The file is removed for good, so that a later crash cannot leave it standing. */
export async function takeDigests(disk: Disk): Promise<SavedDigest[]> {
  if (!(await disk.stat(DIGESTS_FILE))) return [];
  const saved = await load(disk, DIGESTS_FILE, Saved);
  await disk.remove(DIGESTS_FILE);
  await disk.syncFolder('');
  return saved?.pages.flat() ?? [];
}
