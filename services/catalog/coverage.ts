// A device's coverage says, for each partition of the catalog's ring, whether its database has all of that partition's
// listings. A device vouches only for partitions that it covers, so an empty replacement disk is never believed.
import { overlapOf, type ListingPlacement } from '#catalog';
import type { DeviceId, Ring } from '#ring';

/** What a device's database holds of a partition. A coverage has one such byte for each. */
export const Cover = {
  /** The database may lack writes that were acknowledged. */
  unfilled: 0,
  filled: 1,
  /** The database has all that was written until the ring moved the partition to other devices. */
  former: 2,
} as const;

/** A byte for each partition: 1 where the ring puts it on the device. */
export function homesOn(ring: Ring, device: DeviceId): Uint8Array {
  return Uint8Array.from({ length: ring.partitionCount }, (_, partition) =>
    Number(ring.primaries(partition).some(({ id }) => id === device)),
  );
}

/** Adjusts a saved coverage to a ring that may have changed. A partition that has moved to the device is unfilled. */
export function coverageUnder(homes: Uint8Array, saved: Uint8Array | undefined): Uint8Array {
  return homes.map((home, partition) => {
    const cover = saved?.length === homes.length ? saved[partition] : Cover.unfilled;
    if (home) return cover === Cover.filled ? Cover.filled : Cover.unfilled;
    return cover ? Cover.former : Cover.unfilled;
  });
}

/**
 * The state of a partition on `device` once it has copied from the devices in `heard`, which says whether each vouches.
 * `filled`: it has every acknowledged write. `lost`: no answer that is still to come could fill it, so it must be
 * rebuilt from the objects. Devices that are `gone` from the ring are not waited for, provided that some device
 * vouches.
 */
export function fillState(
  device: DeviceId,
  { homes, former }: ListingPlacement,
  heard: ReadonlyMap<DeviceId, boolean>,
  gone: ReadonlySet<DeviceId> = new Set(),
): 'filled' | 'waiting' | 'lost' {
  const suffices = (answers: ReadonlyMap<DeviceId, boolean>): boolean => {
    const vouching = (devices: DeviceId[]): number => devices.filter((other) => answers.get(other)).length;
    if (vouching(homes) >= overlapOf(homes.length)) return true;
    const hasOlder = former.length > 0 && vouching(former) >= overlapOf(former.length);
    const others = homes.filter((other) => other !== device);
    const needed = Math.min(others.length, overlapOf(homes.length));
    return hasOlder && others.filter((other) => answers.has(other)).length >= needed;
  };
  if (suffices(heard)) return 'filled';
  const someoneVouches = [...heard.values()].includes(true);
  const atBest = [...homes, ...former]
    .filter((other) => other !== device)
    .map((other): [DeviceId, boolean] => [other, heard.get(other) ?? !(someoneVouches && gone.has(other))]);
  return suffices(new Map(atBest)) ? 'waiting' : 'lost';
}
