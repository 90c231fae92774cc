// Judges whole partitions or suffixes from their digests alone, so that a healthy store is checked without listing a
// folder. Such a verdict is only counted: no file is changed on the strength of it.
import { EMPTY_HOLDING, holdsAlike } from '#archive';
import type { Placement } from '#objects';
import { type FolderDigest, type Holding, versionTime } from '#protocol';
import type { Device } from '#ring';
import { decide } from './decide.js';
import type { Scan } from './scan.js';
import type { RepairPlan, ObjectOnDevice } from './plan.js';

/** What holds for every object under some digests alike. */
export interface DigestVerdict {
  objects: number;
  /** The plan for each of the objects. It is undefined when everything is at home on every primary. */
  plan?: RepairPlan;
  /** How many folders hold only a tombstone. */
  deleted: number;
  deletedPlan?: RepairPlan;
}

/** The version of a made-up object that stands for all those under a digest. */
const SAMPLE = '0000000001.00000';

export function viewOf(
  scan: Scan,
  placement: Placement,
  device: Device,
  {
    holding,
    busy = false,
    ageMs = 0,
    packedBytes,
  }: Pick<ObjectOnDevice, 'holding'> & Partial<ObjectOnDevice>,
): ObjectOnDevice {
  return {
    device,
    holding,
    busy,
    ageMs,
    packedBytes,
    filled: scan.isFilled(device.id),
    missed: scan.missedRound(device.id, placement),
    takes: scan.takes(device.id),
  };
}

export function holdsOldTombstone(
  scan: Scan,
  placement: Placement,
  digests: Iterable<FolderDigest>,
): boolean {
  const before = scan.context.clock.now() - scan.tombstoneMs(placement);
  return [...digests].some(
    ({ oldestTombstone }) => oldestTombstone && versionTime(oldestTombstone) <= before,
  );
}

/**
 * Judges many objects at once, if each device that answered has either all of them or none. Undefined means that the
 * folders must be listed.
 */
export function judgeDigests(
  scan: Scan,
  placement: Placement,
  digests: ReadonlyMap<Device, FolderDigest>,
): DigestVerdict | undefined {
  const { primaries, formerHomes, coding } = placement;
  const holders = [...digests].filter(([, digest]) => digest.folders > 0);
  const first = holders[0]?.[1];
  if (!first) return { objects: 0, deleted: 0 };
  if (holders.some(([, digest]) => digest.odd > 0 || !holdsAlike(first, digest))) return undefined;
  const answered = [...digests.keys()];
  if (holdsOldTombstone(scan, placement, digests.values()) && scan.participants(placement, answered))
    return undefined;

  const counts = { objects: first.objects, deleted: first.folders - first.objects };
  const slotOf = ({ id }: Device): number => primaries.findIndex((primary) => primary.id === id);
  const isHome = ([device, { archives }]: [Device, FolderDigest]): boolean =>
    slotOf(device) >= 0 && archives.every(([index]) => index === coding.indexOf(slotOf(device)));
  const areSound = holders.every(([{ id }]) => scan.takes(id) !== 'nothing');
  if (holders.length === primaries.length && holders.every(isHome) && areSound) return counts;

  // A sound primary that has nothing may just be about to get a write, and stale disks alone prove nothing.
  const isUnexplained = ([device, { folders }]: [Device, FolderDigest]): boolean =>
    folders === 0 && slotOf(device) >= 0 && scan.isFilled(device.id) && !formerHomes[slotOf(device)];
  const areStale = holders.every(([{ id }]) => scan.missedRound(id, placement));
  if ([...digests].some(isUnexplained) || areStale) return undefined;

  const sample = (holding: (digest: FolderDigest) => Partial<Holding>): RepairPlan => {
    const views = [...digests].map(([device, digest]) =>
      viewOf(scan, placement, device, { holding: { ...EMPTY_HOLDING, ...holding(digest) } }),
    );
    const conditions = scan.conditions(placement, answered);
    return decide(placement, views, { ...conditions, reclaimMs: Infinity, tombstoneMs: Infinity });
  };
  const plan = sample(({ archives }) => ({
    archives: archives.map(([index]) => ({ version: SAMPLE, index, durable: true })),
  }));
  if (plan.margin !== null && plan.margin < 0) return undefined;
  return {
    ...counts,
    plan,
    deletedPlan: sample(({ folders }) => ({ tombstone: folders > 0 ? SAMPLE : null })),
  };
}
