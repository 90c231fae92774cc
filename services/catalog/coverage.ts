import { overlapOf, type Placement } from '#listings';
import type { DeviceId, Ring } from '#ring';

/** What a device's database holds of a partition. A coverage has one such byte for each. */
export const Cover = {
  /** Maybe less than it was given. */
  unfilled: 0,
  filled: 1,
  /** All that it was given until the ring took the partition away. */
  former: 2,
} as const;

/** A byte for each partition: 1 where the ring puts it on the device. */
export function homesOn(ring: Ring, device: DeviceId): Uint8Array {
  return Uint8Array.from({ length: ring.partitionCount }, (_, partition) =>
    Number(ring.primaries(partition).some(({ id }) => id === device)),
  );
}

/** The coverage under a ring that may be new. */
export function coverageUnder(homes: Uint8Array, saved: Uint8Array | undefined): Uint8Array {
  return homes.map((home, partition) => {
    const cover = saved?.length === homes.length ? saved[partition] : Cover.unfilled;
    if (home) return cover === Cover.filled ? Cover.filled : Cover.unfilled;
    return cover ? Cover.former : Cover.unfilled;
  });
}

/**
 * Whether `device` has all acknowledged writes of a partition once it has copied from the `heard`, each of
 * which vouches or not. When every replica was heard, or is `lost` for good, there is nothing more to be had.
 */
export function isFilled(
  device: DeviceId,
  { homes, former }: Placement,
  heard: ReadonlyMap<DeviceId, boolean>,
  lost: ReadonlySet<DeviceId> = new Set(),
): boolean {
  const vouching = (devices: DeviceId[]): number => devices.filter((other) => heard.get(other)).length;
  const unheard = (devices: DeviceId[]): DeviceId[] =>
    devices.filter((other) => other !== device && !heard.has(other));
  if (vouching(homes) >= overlapOf(homes.length)) return true;
  const hasOlder = former.length > 0 && vouching(former) >= overlapOf(former.length);
  if (hasOlder && homes.filter((other) => heard.has(other)).length >= overlapOf(homes.length)) return true;
  const missing = unheard([...homes, ...former]);
  if (missing.length === 0) return true;
  return missing.every((other) => lost.has(other)) && vouching([...homes, ...former]) > 0;
}
