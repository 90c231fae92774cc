// Works out from the rings alone which partitions would be unreadable without some devices.
import { placementsOf } from '#catalog';
import { Placement } from '#objects';
import type { ActorContext } from '#protocol';
import type { DeviceId, Topology } from '#ring';
import { plural } from '#tracing/words';

/** The devices that are down, or are not filled yet. */
export function devicesNotUp({ directory }: ActorContext, { devices }: Topology): DeviceId[] {
  return devices.map(({ id }) => id).filter((id) => directory.owner(id)?.report.state !== 'up');
}

/**
 * Says what could no longer be read without the `removed` devices, given that those in `notUp` cannot help. An archive
 * that is moving between two devices counts only if both stay, so it never counts if its former device has left the
 * rings.
 */
export function lossesWithout(
  topology: Topology,
  removed: readonly DeviceId[],
  notUp: readonly DeviceId[],
): string[] {
  const gone = new Set([...removed, ...notUp]);
  const stays = (id: DeviceId): boolean => !gone.has(id) && !!topology.device(id);
  const isRemoved = (id: DeviceId): boolean => removed.includes(id);
  const describe = (lost: number, all: number, what: string): string[] =>
    lost > 0 ? [`${lost} of the ${plural(all, 'partition')} of ${what}`] : [];

  const ofPolicies = topology.policies.flatMap(({ index: policy, name }) => {
    const { partitionCount } = topology.ring(policy);
    let lost = 0;
    for (let partition = 0; partition < partitionCount; partition++) {
      const { primaries, formerHomes, coding } = Placement.ofPartition(topology, { policy, partition });
      const slots = primaries.map((home, slot) => [home.id, (formerHomes[slot] ?? home).id]);
      if (!slots.flat().some(isRemoved)) continue;
      const left = slots.flatMap((homes, slot) => (homes.every(stays) ? [coding.indexOf(slot)] : []));
      if (!coding.needed(left)) lost++;
    }
    return describe(lost, partitionCount, `policy "${name}"`);
  });
  const listings = [...placementsOf(topology)]
    .map(([, { homes, former }]) => (former.length > 0 ? former : homes))
    .filter((homes) => homes.some(isRemoved) && !homes.some(stays));
  return [...ofPolicies, ...describe(listings.length, topology.catalogRing.partitionCount, 'the catalog')];
}
