import { policyFolder, QUARANTINE_FOLDER } from '#archive';
import type { ObjectKey } from '#protocol';
import type { Disk, Random } from '#runtime';

/** Makes a new folder for what is quarantined of an object, and returns its path. */
export async function makeQuarantineFolder(disk: Disk, random: Random, key: ObjectKey): Promise<string> {
  const parent = `${QUARANTINE_FOLDER}/${policyFolder(key.policy)}`;
  const folder = `${parent}/${key.hash}-${random.hex(4)}`;
  for (const step of [QUARANTINE_FOLDER, parent, folder]) await disk.makeFolder(step);
  return folder;
}
