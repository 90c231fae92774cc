// The copy of the settings that every device keeps, so that the disks alone are enough to find the objects again. Disks
// get carried off and thrown away, so the copy holds only the files that are named here, and nothing that signs in.
import { hash } from 'node:crypto';
import { z } from 'zod';
import { pack, unpack } from '#protocol';
import { CONF_FILE, type Files } from '#ring';
import { type Disk, errorCode, readFile } from '#runtime';
import { isSettingsFile } from './bundle.js';
import { formatJsonFile, readTuning, TUNING_FILE } from './tuning.js';

export const DEVICE_COPY_FILE = 'apus-settings';

const FORMAT = 1;
const HASH_BYTES = 32;
/** A little more than the largest bundle. */
const MAX_COPY_BYTES = 65 * 2 ** 20;
/** Builders only add to a ring when its partitions last moved, and its overload. Larger ones are left out. */
const MAX_BUILDER_BYTES = 4 * 2 ** 20;

const LaterContent = z.object({ format: z.int().gt(FORMAT) });
const Content = z.object({
  format: z.literal(FORMAT),
  storeId: z.string(),
  /** The version of the settings that it was taken from. */
  version: z.int().positive(),
  /** Recovered settings start one below `version`, so only this tells them from their first change. */
  bundleVersion: z.int().default(0),
  /** It tells whether other settings were made from these. */
  bundleHash: z.string().default(''),
  level: z.int().positive(),
  /** How often those settings have been recovered from such copies. */
  recoveries: z.int().nonnegative(),
  /** How the host ran this device. Only `apus recover` reads it. */
  host: z.unknown(),
  files: z.array(z.tuple([z.string().refine(isSettingsFile), z.instanceof(Uint8Array)])),
});

export type DeviceCopy = Omit<z.infer<typeof Content>, 'format' | 'files'> & { files: Files };

const isBuilder = (name: string): boolean => name.endsWith('.builder');

/** Whether a file of this name may go into the copy. */
export const findsData = (name: string): boolean =>
  name === CONF_FILE || name === TUNING_FILE || name.endsWith('.ring.gz') || isBuilder(name);

/** The files of the settings that say where data lies, how it is coded, and when it may be deleted. */
export function filesThatFindData(all: Files): Files {
  const allowed = [...all].filter(([name]) => findsData(name)).sort(([a], [b]) => (a < b ? -1 : 1));
  const builderBytes = allowed.reduce((sum, [name, bytes]) => sum + (isBuilder(name) ? bytes.length : 0), 0);
  const files = new Map(allowed.filter(([name]) => !isBuilder(name) || builderBytes <= MAX_BUILDER_BYTES));
  // Nothing is known of the keys that a later release may have put there.
  if (files.has(TUNING_FILE)) files.set(TUNING_FILE, formatJsonFile(readTuning(all)));
  return files;
}

/** The SHA-256 of the rest, then msgpack. */
export function formatDeviceCopy({ files, ...fields }: DeviceCopy): Buffer {
  const body = pack({ format: FORMAT, ...fields, files: [...files] });
  return Buffer.concat([hash('sha256', body, 'buffer'), body]);
}

export type FoundCopy =
  { state: 'sound'; copy: DeviceCopy; bytes: Buffer } | { state: 'missing' | 'damaged' | 'later-format' };

/** It throws only the errors of the disk. */
export async function readDeviceCopy(disk: Disk): Promise<FoundCopy> {
  let bytes: Buffer;
  try {
    bytes = await readFile(disk, DEVICE_COPY_FILE, MAX_COPY_BYTES);
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return { state: 'missing' };
    throw error;
  }
  const body = bytes.subarray(HASH_BYTES);
  if (!hash('sha256', body, 'buffer').equals(bytes.subarray(0, HASH_BYTES))) return { state: 'damaged' };
  const content = unpack(body);
  if (LaterContent.safeParse(content).success) return { state: 'later-format' };
  const { data } = Content.safeParse(content);
  return data
    ? { state: 'sound', copy: { ...data, files: new Map(data.files) }, bytes }
    : { state: 'damaged' };
}
