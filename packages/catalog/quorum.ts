// Pure rules for where a listing's replicas are, and for when their answers make a quorum. The devices that the ring
// gives a listing are its homes.
import type { ListingKey } from '#protocol';
import type { DeviceId, Ring, Topology } from '#ring';

export interface ListingPlacement {
  homes: DeviceId[];
  /** The homes by the previous ring, while there is one. */
  former: DeviceId[];
}

export interface Voter {
  device: DeviceId;
  home: boolean;
  vouches: boolean;
}

/**
 * Which replicas count towards a read: those that are `filled`, or `any`, for a rebuild, which has no filled ones to
 * ask.
 */
export type Trust = 'filled' | 'any';

export function majorityOf(replicas: number): number {
  return Math.floor(replicas / 2) + 1;
}

/** The fewest replicas that share one with every majority. */
export function overlapOf(replicas: number): number {
  return Math.ceil(replicas / 2);
}

function placementAt(topology: Topology, hash: string): ListingPlacement {
  const devices = (ring: Ring | undefined): DeviceId[] =>
    ring?.primaries(ring.partitionOf(hash)).map(({ id }) => id) ?? [];
  return { homes: devices(topology.catalogRing), former: devices(topology.previousRing('catalog')) };
}

export function placementOf(topology: Topology, { account, container }: ListingKey): ListingPlacement {
  return placementAt(topology, topology.hash(account, container));
}

/** The placement of each partition of the catalog's ring. */
export function* placementsOf(topology: Topology): Generator<[number, ListingPlacement], void> {
  const { partitionCount } = topology.catalogRing;
  for (let partition = 0; partition < partitionCount; partition++) {
    const firstHash = (partition * (2 ** 32 / partitionCount)).toString(16).padStart(8, '0');
    yield [partition, placementAt(topology, firstHash)];
  }
}

/** Whether a write that these devices took will be seen by every read. */
export function isWritten({ homes }: ListingPlacement, voters: readonly Omit<Voter, 'vouches'>[]): boolean {
  return (
    voters.filter(({ device, home }) => home && homes.includes(device)).length >= majorityOf(homes.length)
  );
}

/**
 * Whether these devices have, between them, every acknowledged write. While new homes are being filled,
 * the former ones speak for what was written before the ring changed.
 */
export function isConclusive(
  { homes, former }: ListingPlacement,
  voters: readonly Voter[],
  quorumOf: (replicas: number) => number,
): boolean {
  const atHome = voters.filter(({ device, home }) => home && homes.includes(device));
  if (atHome.filter(({ vouches }) => vouches).length >= quorumOf(homes.length)) return true;
  if (former.length === 0 || atHome.length < quorumOf(homes.length)) return false;
  // A home that was one before and does not vouch has lost its disk, and with it the newer writes too.
  const sound = atHome.filter(({ device, vouches }) => vouches || !former.includes(device));
  const witnesses = voters.filter(({ device, vouches }) => vouches && former.includes(device));
  return sound.length >= quorumOf(homes.length) && witnesses.length >= quorumOf(former.length);
}
