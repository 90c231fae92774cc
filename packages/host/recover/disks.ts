// Finds out what the disks that an operator names are, and what they remember. It writes nothing to them.
import { readLabel } from '#archive';
import { RealDisk } from '#disk';
import { type FeatureLevel, messageOf } from '#protocol';
import type { DeviceId } from '#ring';
import { type Disk, errorCode, systemClock, within } from '#runtime';
import { type FoundCopy, readDeviceCopy } from '#settings';
import { UsageError } from '../errors.js';
import { isLockedByOther } from '../run/devices.js';

export interface LabelledDisk {
  path: string;
  store: string;
  device: DeviceId;
  level: FeatureLevel;
  found: FoundCopy;
}

/** A folder that is left out, and why. */
export interface SkippedDisk {
  path: string;
  reason: string;
}

const DISK_TIMEOUT_MS = 15_000;
const DENIED = ['EACCES', 'EPERM'];

/** Nothing can lock a disk that is read-only or failing, and it may still hold a sound copy. */
function isInUse(disk: Disk): Promise<boolean> {
  return isLockedByOther(disk).catch((error: unknown) => {
    if (errorCode(error) === 'EACCES') throw error;
    return false;
  });
}

async function examine(path: string): Promise<LabelledDisk | SkippedDisk> {
  const disk = new RealDisk(path);
  const stat = await disk.stat('');
  if (!stat?.isFolder)
    throw new UsageError(`${path} is not a folder. Name the folders that the disks are mounted on.`);
  const label = await readLabel(disk);
  if (!label) return { path, reason: 'it has no label, so it is empty, not mounted, or no disk of a store' };
  if (await isInUse(disk))
    throw new UsageError(`${path} is in use: a process of the store has locked it. Stop that process first.`);
  const found = await readDeviceCopy(disk).catch(() => ({ state: 'damaged' as const }));
  if (found.state === 'later-format') throw new Error('it was written by a newer Apus');
  const isForeign = found.state === 'sound' && found.copy.storeId !== label.store;
  const { store, device } = label;
  return {
    path,
    store,
    device,
    level: label.level as FeatureLevel,
    found: isForeign ? { state: 'missing' } : found,
  };
}

/** A disk that fails or hangs is left out. What the operator can put right is refused, since the disk may be needed. */
async function examineInTime(path: string): Promise<LabelledDisk | SkippedDisk> {
  try {
    return (
      (await within(systemClock, DISK_TIMEOUT_MS, examine(path))) ?? { path, reason: 'it does not answer' }
    );
  } catch (error) {
    if (error instanceof UsageError) throw error;
    const code = errorCode(error);
    if (code && !DENIED.includes(code)) return { path, reason: `it cannot be read (${code})` };
    const advice = code ? " Run this as the user who owns the store's disks." : '';
    throw new UsageError(`${path} cannot be used: ${messageOf(error)}.${advice}`, { cause: error });
  }
}

/** Refuses disks that do not make up one store. */
export async function examineDisks(
  paths: readonly string[],
): Promise<{ disks: LabelledDisk[]; skipped: SkippedDisk[] }> {
  const all = await Promise.all([...new Set(paths)].map(examineInTime));
  const disks = all.filter((disk) => 'store' in disk);
  const stores = [...new Set(disks.map(({ store }) => store))];
  if (stores.length > 1) {
    const pathsOf = (store: string): string[] =>
      disks.flatMap((disk) => (disk.store === store ? disk.path : []));
    throw new UsageError(
      [
        `These disks belong to ${stores.length} different stores. Name those of one:`,
        ...stores.map((store) => pathsOf(store).join(' ')),
      ].join('\n  '),
    );
  }
  for (const disk of disks) {
    const first = disks.find(({ device }) => device === disk.device)!;
    if (first === disk) continue;
    throw new UsageError(
      `${first.path} and ${disk.path} are both labelled as device ${disk.device}. Name only the one that served last.`,
    );
  }
  return { disks, skipped: all.filter((disk) => 'reason' in disk) };
}
