import { placementOf } from '#catalog';
import { Placement } from '#objects';
import type { ObjectName } from '#protocol';
import type { DeviceId, Topology } from '#ring';
import type { Conditions, Request } from './history.js';
import type { DiskLosses } from './tolerance.js';

/** A time in which some devices may have failed a request: for every proxy, or for one. */
export interface Outage {
  /**
   * `leaving` stands for the devices that a new ring takes an object from, while some process has not heard of that
   * ring.
   */
  devices: readonly DeviceId[] | 'all' | 'leaving';
  proxy?: string;
  from: number;
  to: number;
  /** The outage fails every call of a kind, and not just some, so that a health check must see it. */
  isSteady: boolean;
  /** Set for a fault of disks alone: when the store must have noticed it. */
  noticedAt?: number;
}

type Span = Pick<Request, 'start' | 'end' | 'proxy'>;
type End = (graceMs?: number) => void;

/** Where a name may lie: under every topology of the run, in each of `policies`. */
export interface PossiblePlacements {
  topologies: readonly Topology[];
  policies: readonly number[];
  name: ObjectName;
}

/** The truth about what was broken when, which says whether a request was within the bounds of the quorums. */
export class Outages {
  readonly #all: Outage[] = [];
  /**
   * Outages of the listings only. A new disk gets its listings from a majority of the others, so it may lack them for
   * longer than its archives.
   */
  readonly #unfilled: Pick<Outage, 'devices' | 'from' | 'to'>[] = [];

  constructor(private readonly now: () => number) {}

  /** Begins an outage. Gives the function that ends it, `graceMs` after the call. */
  begin(devices: Outage['devices'], proxy?: string, isSteady = false): End {
    return this.#add({ devices, proxy, isSteady, from: this.now(), to: Infinity });
  }

  /** Without `noticeMs` the disks are erratic, and may pass every probe. */
  beginOnDisks(devices: readonly DeviceId[], noticeMs = Infinity): End {
    const from = this.now();
    return this.#add({
      devices,
      isSteady: noticeMs < Infinity,
      noticedAt: from + noticeMs,
      from,
      to: Infinity,
    });
  }

  beginOnListings(device: DeviceId): () => void {
    const outage = { devices: [device], from: this.now(), to: Infinity };
    this.#unfilled.push(outage);
    return () => void (outage.to = this.now());
  }

  /** Whether most of these replicas of a listing were neither broken nor waiting to be filled. */
  hadListingMajority(span: Span, homes: readonly DeviceId[]): boolean {
    const unfilled = this.#unfilled.filter(({ from, to }) => from <= span.end && to >= span.start);
    const out = new Set([...this.#during(span), ...unfilled].flatMap(({ devices }) => devices));
    return homes.filter((id) => out.has(id)).length < homes.length / 2;
  }

  /** The disks that were gone in that time. Undefined if nothing was wrong, or if something other than disks was. */
  diskLossesDuring(span: Span): DiskLosses | undefined {
    const overlapping = this.#during(span);
    if (overlapping.length === 0 || overlapping.some(({ noticedAt }) => noticedAt === undefined))
      return undefined;
    return {
      gone: new Set(overlapping.flatMap(({ devices }) => devices)),
      areNoticed: overlapping.every(({ noticedAt = Infinity }) => noticedAt <= span.start),
    };
  }

  wasCalm(span: Span): boolean {
    return this.#during(span).length === 0;
  }

  /** Whether all that was wrong in that time was there to be seen at its start. */
  wereSteady(span: Span): boolean {
    return this.#during(span).every(({ isSteady, from }) => isSteady && from <= span.start);
  }

  conditionsOf(request: Span, { topologies, policies, name }: PossiblePlacements): Conditions {
    const overlapping = this.#during(request);
    const countDown = (rings: readonly (readonly DeviceId[])[]): number => {
      const isLeaving = (id: DeviceId): boolean => !rings.at(-1)?.includes(id);
      const isDown = (id: DeviceId): boolean =>
        overlapping.some(({ devices }) =>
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
      withinBounds: overlapping.length === 0 || policies.every(isWithinBounds),
      catalogUp: homes.every((replicas) => countDown(homes) < replicas.length / 2),
      calm: overlapping.length === 0,
    };
  }

  #add(outage: Outage): End {
    this.#all.push(outage);
    return (graceMs = 0) => void (outage.to = Math.min(outage.to, this.now() + graceMs));
  }

  #during(span: Span): Outage[] {
    return this.#all.filter(
      ({ from, to, proxy = span.proxy }) => from <= span.end && to >= span.start && proxy === span.proxy,
    );
  }
}

/** The f of the quorums, worked out here again so that the checker does not take the store's word for it. */
export function toleratedDown({ primaries, policy }: Placement): number {
  return Math.min(
    Math.floor((primaries.length - 1) / 2),
    policy.kind === 'erasure_coding' ? policy.m : Infinity,
  );
}
