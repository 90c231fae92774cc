// Tombstones are reclaimed (removed) in rounds, which are named by versions. This is what a store remembers of the
// rounds, so that it can tell a stale disk: one that missed a round, and may still hold objects that were deleted.
// Records from any number of devices merge, in any order, into the same result.
import { z } from 'zod';
import { DeviceName } from './records.js';
import { latest, Version } from './version.js';

/** A round that would have to do without more devices than this does not take place. */
export const MAX_EXCUSED = 64;

const Round = Version.or(z.literal(''));

export const Reclaims = z.object({
  /** The last round that removed a tombstone. */
  reclaimed: Round,
  /**
   * The devices that this round did without, since they could not hold its objects, each with the last round that
   * needed it.
   */
  excused: z
    .array(z.tuple([DeviceName, Round]))
    .max(MAX_EXCUSED)
    .optional(),
  /** The newest tombstone that was removed before the reclaim age. Every later write takes a version above it. */
  floor: Version.optional(),
});
export type Reclaims = z.infer<typeof Reclaims>;

export const NO_RECLAIMS: Reclaims = { reclaimed: '' };

/**
 * The last round that needed the device. If its disk took no part in that, it may hold objects whose tombstones are
 * gone.
 */
export function lastRoundNeeding({ reclaimed, excused }: Reclaims, device: string): Version {
  return excused?.find(([id]) => id === device)?.[1] ?? reclaimed;
}

/** The store's last round if a disk missed it, with or without an excuse, and `''` if the disk `attended` it. */
export function lastRoundMissed({ reclaimed }: Reclaims, attended: Version): Version {
  return attended < reclaimed ? reclaimed : '';
}

export function mergeReclaims(a: Reclaims, b: Reclaims): Reclaims {
  const { reclaimed, excused: candidates = [] } = a.reclaimed > b.reclaimed ? a : b;
  const excused = candidates
    .map(([id]): [string, Version] => [id, latest([lastRoundNeeding(a, id), lastRoundNeeding(b, id)])])
    .filter(([, round]) => round < reclaimed);
  const floor = latest([a.floor, b.floor]);
  return floor ? { reclaimed, excused, floor } : { reclaimed, excused };
}
