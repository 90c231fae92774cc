import fs from 'node:fs';
import path from 'node:path';
import { OBJECT_FOLDER, SUFFIX_FOLDER } from '#archive';
import { errorCode } from '#runtime';

/** Empty when there is no such folder. */
export function namesIn(folder: string): string[] {
  try {
    return fs.readdirSync(folder).sort();
  } catch (error) {
    if (errorCode(error) === 'ENOENT' || errorCode(error) === 'ENOTDIR') return [];
    throw error;
  }
}

export const partitionsIn = (folder: string): string[] =>
  namesIn(folder).filter((name) => /^\d{1,10}$/.test(name));

/** The folders of Swift's `SUFFIX/HASH` layout below a partition. */
export function* hashesIn(partition: string): Generator<{ hash: string; folder: string }, void> {
  for (const suffix of namesIn(partition).filter((name) => SUFFIX_FOLDER.test(name))) {
    for (const hash of namesIn(path.join(partition, suffix))) {
      if (OBJECT_FOLDER.test(hash) && hash.endsWith(suffix))
        yield { hash, folder: path.join(partition, suffix, hash) };
    }
  }
}

/** A device's folders named `base` or `base-N`, with their policies. */
export function policyFolders(root: string, base: string): { policy: number; folder: string }[] {
  return namesIn(root).flatMap((name) => {
    const match = new RegExp(`^${base}(?:-([1-9]\\d{0,8}))?$`).exec(name);
    return match ? [{ policy: Number(match[1] ?? 0), folder: path.join(root, name) }] : [];
  });
}

export function holdsObjects(folder: string): boolean {
  return partitionsIn(folder).some((partition) => !hashesIn(path.join(folder, partition)).next().done);
}
