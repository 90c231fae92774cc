import { type ObjectKey, type ObjectName, type PartitionKey, StoreError } from '#protocol';
import type { Device, Policy, Topology } from '#ring';
import { type Coding, codingOf } from './coding.js';

/** Where one partition's archives belong under one topology, and the quorums that follow. */
export class Placement {
  readonly policy: Policy;
  readonly coding: Coding;
  readonly primaries: readonly Device[];
  /** How many primaries may be down while every read still meets the last write. */
  readonly mayBeDown: number;
  /** For each slot, the device that had it before the last ring change, if that is another. */
  readonly formerHomes: readonly (Device | undefined)[];
  /** The primaries by the previous ring, while there is one. */
  readonly formerPrimaries: readonly Device[] | undefined;
  #handoffs: Device[] | undefined;

  constructor(
    readonly topology: Topology,
    readonly key: ObjectKey,
  ) {
    this.policy = policyOf(topology, key.policy);
    this.primaries = topology.ring(key.policy).primaries(key.partition);
    this.coding = codingOf(this.policy, this.primaries.length);
    this.mayBeDown = Math.min(Math.floor((this.primaries.length - 1) / 2), this.coding.tolerance);
    this.formerPrimaries = topology.previousRing(key.policy)?.primaries(key.partition);
    this.formerHomes = (this.formerPrimaries ?? []).map((device, slot) =>
      device.id === this.primaries[slot]?.id ? undefined : device,
    );
  }

  static of(topology: Topology, policy: number, name: ObjectName): Placement {
    const hash = topology.hash(name.account, name.container, name.object);
    const partition = topology.ring(policyOf(topology, policy).index).partitionOf(hash);
    return new Placement(topology, { policy, partition, hash });
  }

  /** The placement that all objects of a partition share. Its key has no hash. */
  static ofPartition(topology: Topology, { policy, partition }: PartitionKey): Placement {
    return new Placement(topology, { policy, partition, hash: '' });
  }

  /**
   * How many primaries a write must reach while they are up. As many must answer before a name without a tombstone is
   * 404.
   */
  get primaryWriteQuorum(): number {
    return this.primaries.length - this.mayBeDown;
  }

  /** How many primaries must answer before a version is believed to be the newest. */
  get readQuorum(): number {
    return this.mayBeDown + 1;
  }

  /** Whether the ring keeps several full sets of archives, one for each region. */
  get isDuplicated(): boolean {
    return this.primaries.length > this.coding.width;
  }

  /** The only handoffs that writers use and readers search: as many as there are primaries, as in Swift. */
  get handoffs(): readonly Device[] {
    if (this.#handoffs) return this.#handoffs;
    const handoffs: Device[] = [];
    for (const device of this.topology.ring(this.key.policy).handoffs(this.key.partition)) {
      handoffs.push(device);
      if (handoffs.length === this.primaries.length) break;
    }
    return (this.#handoffs = handoffs);
  }

  /** Every other device that a reader looks on: former homes, handoffs, and the handoffs of the ring before. */
  get otherDevices(): Device[] {
    const devices = [...this.formerHomes, ...this.handoffs];
    let former = 0;
    for (const device of this.topology.previousRing(this.key.policy)?.handoffs(this.key.partition) ?? []) {
      if (former++ === this.primaries.length) break;
      devices.push(device);
    }
    const known = new Set(this.primaries.map((device) => device.id));
    const others: Device[] = [];
    for (const device of devices) {
      if (!device || known.has(device.id)) continue;
      known.add(device.id);
      others.push(device);
    }
    return others;
  }
}

function policyOf(topology: Topology, index: number): Policy {
  const policy = topology.policy(index);
  if (!policy)
    throw new StoreError('unavailable', `storage policy ${index}, which this actor does not know yet`);
  return policy;
}
