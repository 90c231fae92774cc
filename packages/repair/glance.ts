import { EMPTY_HOLDING, holdsAlike } from '#archive';
import type { Placement } from '#objects';
import { type FolderDigest, type Holding, versionTime } from '#protocol';
import type { Device } from '#ring';
import { decide } from './decide.js';
import type { Scan } from './scan.js';
import type { RepairPlan, View } from './plan.js';

/** What holds for every object under some digests alike. */
export interface DigestVerdict {
  objects: number;
  /** Undefined when everything is at home on every primary. */
  plan?: RepairPlan;
  /** Folders without an object: tombstones. */
  deleted: number;
  deletedPlan?: RepairPlan;
}

const SAMPLE = '0000000001.00000';

export function viewOf(
  scan: Scan,
  placement: Placement,
  device: Device,
  { holding, busy = false, ageMs = 0 }: Pick<View, 'holding'> & Partial<View>,
): View {
  return {
    device,
    holding,
    busy,
    ageMs,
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
 * Judges many objects at once where each device that answered has either all of them or none. Undefined means
 * that the folders must be read. Nothing is ever done on the strength of it.
 */
export function glance(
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
  if (holdsOldTombstone(scan, placement, digests.values()) && scan.attendees(placement, answered))
    return undefined;

  const counts = { objects: first.objects, deleted: first.folders - first.objects };
  const slotOf = ({ id }: Device): number => primaries.findIndex((primary) => primary.id === id);
  const isHome = ([device, { archives }]: [Device, FolderDigest]): boolean =>
    slotOf(device) >= 0 && archives.every(([index]) => index === coding.indexOf(slotOf(device)));
  const areSound = holders.every(([{ id }]) => scan.takes(id) !== 'nothing');
  if (holders.length === primaries.length && holders.every(isHome) && areSound) return counts;

  // A primary in good order that has nothing may just be about to get it, and one late disk proves nothing.
  const isUnexplained = ([device, { folders }]: [Device, FolderDigest]): boolean =>
    folders === 0 && slotOf(device) >= 0 && scan.isFilled(device.id) && !formerHomes[slotOf(device)];
  const areLate = holders.every(([{ id }]) => scan.missedRound(id, placement));
  if ([...digests].some(isUnexplained) || areLate) return undefined;

  const sample = (holding: (digest: FolderDigest) => Partial<Holding>): RepairPlan => {
    const views = [...digests].map(([device, digest]) =>
      viewOf(scan, placement, device, { holding: { ...EMPTY_HOLDING, ...holding(digest) } }),
    );
    const circumstances = scan.circumstances(placement, answered);
    return decide(placement, views, { ...circumstances, reclaimMs: Infinity, tombstoneMs: Infinity });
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
