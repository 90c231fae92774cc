// The label is the file that says which store and device a disk belongs to. It also holds the store's feature
// level, so that a release that would misread the disk leaves it alone.
import { z } from 'zod';
import { FIRST_LEVEL, LATEST_LEVEL } from '#protocol';
import { type Disk, errorCode, fileSystemOf, readFile, writeFile } from '#runtime';

export const LABEL_FILE = 'apus-device.json';
/** This file lies on an adopted device until a start has made sure that Swift has not written to it since. */
export const CUTOVER_FILE = 'apus-adopted.json';
export const TEMP_FOLDER = 'apus-tmp';
export const TEMP_LABEL = `${TEMP_FOLDER}/${LABEL_FILE}`;
/** Far more than this format needs, so that a later and longer label is still read far enough to be refused. */
const MAX_LABEL_BYTES = 2 ** 20;
const SWIFT_CACHES = ['hashes.pkl', 'hashes.invalid'];

const Fields = z.object({
  store: z.string(),
  device: z.string(),
  /** False from when a disk is found empty until repair has given it all that it should hold. */
  filled: z.boolean(),
});
/** The first release knows no `level`, but refuses every version after 1. So a label has version 2 above level 1. */
const Label = z.union([
  Fields.extend({ version: z.literal(2), level: z.int().min(2).max(LATEST_LEVEL) }),
  Fields.extend({ version: z.number().max(1) }).transform((label) => ({ ...label, level: FIRST_LEVEL })),
]);
type Label = z.infer<typeof Label>;
const LaterLabel = z.object({ version: z.number().gt(1) });

/** Whether the folder is still on the file system that it was on when its identity was `root`. */
export async function isSameDisk(disk: Disk, root: string): Promise<boolean> {
  const found = await disk.stat('');
  return !!found && fileSystemOf(found) === fileSystemOf({ identity: root });
}

export function diskWentAway(): Error {
  return Object.assign(new Error('its disk was taken away meanwhile'), { code: 'ENOENT' });
}

/**
 * Marks an existing folder as a device. A new store's devices are `filled`: they lack nothing. Given the identity of
 * the `root` folder that the label is meant for, it refuses another disk, or the mount point that one has just left.
 */
export async function writeLabel(
  disk: Disk,
  { level = FIRST_LEVEL, ...fields }: z.infer<typeof Fields> & { level?: number },
  root?: string,
): Promise<void> {
  const label = level > FIRST_LEVEL ? { version: 2, ...fields, level } : { version: 1, ...fields };
  await disk.makeFolder(TEMP_FOLDER);
  await disk.remove(TEMP_LABEL);
  await writeFile(disk, TEMP_LABEL, [Buffer.from(`${JSON.stringify(label)}\n`)]);
  // If the disk goes after this, the temporary label goes with it, and the rename fails.
  if (root !== undefined && !(await isSameDisk(disk, root))) {
    await disk.remove(TEMP_LABEL);
    throw diskWentAway();
  }
  await disk.rename(TEMP_LABEL, LABEL_FILE);
  await disk.syncFolder('');
}

/** Returns undefined when the label is missing or damaged. A label of a later format or level is refused, whatever its other fields are. */
export async function readLabel(disk: Disk): Promise<Label | undefined> {
  let content: unknown;
  try {
    content = JSON.parse((await readFile(disk, LABEL_FILE, MAX_LABEL_BYTES)).toString());
  } catch (error) {
    if (error instanceof SyntaxError || errorCode(error) === 'ENOENT') return undefined;
    throw error;
  }
  const label = Label.safeParse(content).data;
  if (!label && LaterLabel.safeParse(content).success) throw new Error('it was written by a newer Apus');
  return label;
}

/** Without sidecars, Swift's files would all be taken for damaged, and go to quarantine. */
async function isUnadopted(disk: Disk): Promise<boolean> {
  if (await disk.stat(TEMP_FOLDER)) return false;
  for (const top of (await disk.list('')).filter((name) => /^objects(-\d+)?$/.test(name))) {
    for (const partition of (await disk.list(top)).filter((name) => /^\d+$/.test(name)))
      if ((await disk.list(`${top}/${partition}`)).some((name) => SWIFT_CACHES.includes(name))) return true;
  }
  return false;
}

/**
 * The label of a folder that the store may use, or undefined for a fresh disk. It throws the reason why the folder must
 * be left alone. With `mayBeFresh` false, a folder without a label is the mount point of a disk that has gone.
 */
export async function inspectFolder(
  disk: Disk,
  storeId: string,
  mayBeFresh: boolean,
): Promise<Label | undefined> {
  const label = await readLabel(disk);
  if (label && label.store !== storeId) throw new Error('it belongs to another store');
  if (!label && !mayBeFresh) throw new Error('nothing is mounted there');
  if (!label && (await isUnadopted(disk))) throw new Error("it holds Swift's files, and was not adopted");
  if (await disk.stat(CUTOVER_FILE)) throw new Error('it was adopted, and needs a restart of its process');
  return label;
}
