// What stops working in a healthy store while one host is away, as it is during every restart. This follows from the
// rings and the quorum rules alone, so it can be told before a store holds anything.
import { majorityOf, placementsOf } from '#catalog';
import { marginOf } from '#objects';
import type { Topology } from '#ring';
import { forWrites, hostsOf, judgedPlacements } from './hosts.js';

/** The hosts that a policy cannot do without, for each thing that it should keep. */
export interface NeededHosts {
  reads: Set<string>;
  writes: Set<string>;
  /** Without one of these, some stored object could not lose a disk as well. */
  margin: Set<string>;
}

export function hostsNeededBy(topology: Topology, policy: number): NeededHosts {
  const needed: NeededHosts = { reads: new Set(), writes: new Set(), margin: new Set() };
  for (const placement of judgedPlacements(topology, policy)) {
    const { coding, primaries } = placement;
    for (const host of hostsOf(primaries)) {
      const left = primaries.flatMap(({ ip }, slot) => (ip === host ? [] : [[coding.indexOf(slot)]]));
      const lost = primaries.length - left.length;
      // The other primaries then make a write quorum by themselves, as they do throughout a large ring.
      if (lost < coding.tolerance && lost < coding.width / 2) continue;
      if (!needed.reads.has(host)) {
        const margin = marginOf(coding, left);
        if (margin < 1) needed.margin.add(host);
        if (margin < 0) needed.reads.add(host);
      }
      if (!needed.writes.has(host) && forWrites(placement, (id) => topology.device(id)?.ip !== host) < 0)
        needed.writes.add(host);
    }
  }
  return needed;
}

/** The hosts without which some listing lacks the majority that it takes to list or to change it. */
export function hostsNeededByListings(topology: Topology): Set<string> {
  const needed = new Set<string>();
  for (const [, { homes }] of placementsOf(topology)) {
    const hosts = homes.flatMap((id) => topology.device(id)?.ip ?? []);
    for (const host of hosts)
      if (hosts.filter((other) => other !== host).length < majorityOf(homes.length)) needed.add(host);
  }
  return needed;
}
