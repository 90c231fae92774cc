import { placementOf } from '#listings';
import { Placement } from '#objects';
import type { ObjectName } from '#protocol';
import type { DeviceId, Topology } from '#ring';
import type { Conditions, Request } from './history.js';

/** A time in which some devices may have failed a request: for every proxy, or for one. */
export interface Outage {
  /** `leaving`: those that a new ring takes an object from, while some process has not heard of it. */
  devices: readonly DeviceId[] | 'all' | 'leaving';
  proxy?: string;
  from: number;
  to: number;
}

/** Where a name may lie: under every topology of the run, in each of `policies`. */
export interface Whereabouts {
  topologies: readonly Topology[];
  policies: readonly number[];
  name: ObjectName;
}

/** The truth about what was broken when, which says whether a request was within the bounds of the quorums. */
export class Outages {
  readonly #all: Outage[] = [];

  constructor(private readonly now: () => number) {}

  /** Gives the function that ends it, `graceMs` from then. */
  begin(devices: Outage['devices'], proxy?: string): (graceMs?: number) => void {
    const outage = { devices, proxy, from: this.now(), to: Infinity };
    this.#all.push(outage);
    return (graceMs = 0) => void (outage.to = Math.min(outage.to, this.now() + graceMs));
  }

  conditionsOf(
    request: Pick<Request, 'start' | 'end' | 'proxy'>,
    { topologies, policies, name }: Whereabouts,
  ): Conditions {
    const felt = this.#all.filter(
      ({ from, to, proxy = request.proxy }) =>
        from <= request.end && to >= request.start && proxy === request.proxy,
    );
    const countDown = (rings: readonly (readonly DeviceId[])[]): number => {
      const isLeaving = (id: DeviceId): boolean => !rings.at(-1)?.includes(id);
      const isDown = (id: DeviceId): boolean =>
        felt.some(({ devices }) =>
          devices === 'leaving' ? isLeaving(id) : devices === 'all' || devices.includes(id),
        );
      return [...new Set(rings.flat())].filter(isDown).length;
    };
    const isWithinBounds = (policy: number): boolean => {
      const placements = topologies.map((topology) => Placement.of(topology, policy, name));
      const down = countDown(placements.map(({ primaries }) => primaries.map(({ id }) => id)));
      return placements.every((placement) => down <= toleratedDown(placement));
    };
    const homes = topologies.map((topology) => placementOf(topology, name).homes);
    return {
      withinBounds: felt.length === 0 || policies.every(isWithinBounds),
      catalogUp: homes.every((replicas) => countDown(homes) < replicas.length / 2),
      calm: felt.length === 0,
    };
  }
}

/** The f of the quorums, worked out here again so that the checker does not take the store's word for it. */
function toleratedDown({ primaries, policy }: Placement): number {
  return Math.min(
    Math.floor((primaries.length - 1) / 2),
    policy.kind === 'erasure_coding' ? policy.m : Infinity,
  );
}
