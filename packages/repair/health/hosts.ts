// How many whole hosts may go, whichever they are, before some read or some write fails. A host is an address in the
// rings. Each figure is a lower bound, and -1 means that something fails already.
import { placementsOf } from '#catalog';
import { canStandIn, marginOf, Placement } from '#objects';
import type { Device, DeviceId, Topology } from '#ring';

/** In a ring with more partitions than this, only this many are judged, evenly spread. */
const MAX_JUDGED_PARTITIONS = 16_384;

type Fitness = (id: DeviceId) => boolean;

export const hostsOf = (devices: readonly Device[]): Set<string> => new Set(devices.map(({ ip }) => ip));

/** How many hosts may go if any `margin` of `devices` may. In the worst case those with the most devices go first. */
export function hostsWithin(devices: readonly Device[], margin: number): number {
  if (margin < 0) return -1;
  const sizes = [...hostsOf(devices)].map((host) => devices.filter(({ ip }) => ip === host).length);
  let left = margin;
  let hosts = 0;
  for (const size of sizes.sort((a, b) => b - a)) {
    left -= size;
    if (left >= 0) hosts++;
  }
  return hosts;
}

/** For each full set of archives that a partition has, the fit devices that could take them, primaries first. */
function setsOf(placement: Placement, isFit: Fitness): Device[][] {
  const { primaries, handoffs, coding } = placement;
  return Array.from({ length: Math.ceil(primaries.length / coding.width) }, (_, set) => {
    const own = primaries.slice(set * coding.width, (set + 1) * coding.width);
    const spares = handoffs.filter((handoff) => own.some((home) => canStandIn(placement, handoff, home)));
    return [...own, ...spares].filter(({ id }) => isFit(id));
  });
}

function forReads(placement: Placement, canRead: Fitness): number {
  const { coding } = placement;
  const spare = setsOf(placement, canRead).map((set) => {
    const holders = set.slice(0, coding.width);
    const held = holders.map((_, slot) => [coding.indexOf(slot)]);
    return { hosts: hostsOf(holders), count: hostsWithin(holders, marginOf(coding, held)) };
  });
  const hosts = spare.flatMap((set) => [...set.hosts]);
  // Reads stop only when every set is broken, and sets on separate hosts must be broken one by one.
  if (new Set(hosts).size < hosts.length) return Math.max(...spare.map(({ count }) => count));
  return spare.reduce((sum, { count }) => sum + count + 1, 0) - 1;
}

export function forWrites(placement: Placement, canWrite: Fitness): number {
  const { coding } = placement;
  const indexes = Array.from({ length: coding.width }, (_, slot) => coding.indexOf(slot));
  const quorum = indexes.findIndex((_, last) => coding.isSafe(indexes.slice(0, last + 1))) + 1;
  const sets = setsOf(placement, canWrite).filter((set) => set.length > 0);
  // A write waits for every set that it can reach, so a set that goes all at once stops nothing, unless it is the last.
  const spare = sets.map((set) =>
    set.length >= quorum && hostsOf(set).size === 1 ? Infinity : hostsWithin(set, set.length - quorum),
  );
  return Math.min(hostsOf(sets.flat()).size - 1, ...spare);
}

export function* judgedPlacements(topology: Topology, policy: number): Generator<Placement, void> {
  const { partitionCount } = topology.ring(policy);
  const stride = Math.ceil(partitionCount / MAX_JUDGED_PARTITIONS);
  for (let partition = 0; partition < partitionCount; partition += stride)
    yield Placement.ofPartition(topology, { policy, partition });
}

export interface HostsToSpare {
  /** For an object whose archives are where a write would put them now. */
  reads: number;
  writes: number;
  /** Every request needs one replica of its container's listing. */
  listings: number;
}

export function hostsToSpare(topology: Topology, canRead: Fitness, canWrite: Fitness): HostsToSpare {
  const spare = { reads: Infinity, writes: Infinity, listings: Infinity };
  for (const { index: policy } of topology.policies) {
    for (const placement of judgedPlacements(topology, policy)) {
      spare.reads = Math.min(spare.reads, forReads(placement, canRead));
      spare.writes = Math.min(spare.writes, forWrites(placement, canWrite));
    }
  }
  for (const [, { homes }] of placementsOf(topology)) {
    const replicas = homes.filter(canRead).flatMap((id) => topology.device(id) ?? []);
    spare.listings = Math.min(spare.listings, hostsOf(replicas).size - 1);
  }
  return spare;
}
