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
  /** By the previous ring, while there is one. */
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

  /** For all objects of a partition alike: its key names none of them. */
  static ofPartition(topology: Topology, { policy, partition }: PartitionKey): Placement {
    return new Placement(topology, { policy, partition, hash: '' });
  }

  /** The primaries that a write must reach while they are up, and that a 404 without a tombstone takes. */
  get writeWitnesses(): number {
    return this.primaries.length - this.mayBeDown;
  }

  /** The primaries that must answer before a version is believed to be the newest. */
  get readWitnesses(): number {
    return this.mayBeDown + 1;
  }

  get isDuplicated(): boolean {
    return this.primaries.length > this.coding.width;
  }

  /** The only handoffs that writers use and readers search: as many as there are primaries, as in Swift. */
  get handoffs(): readonly Device[] {
    if (this.#handoffs) return this.#handoffs;
    const handoffs: Device[] = [];
    for (const device of this.topology.ring(this.key.policy).handoffs(this.key.partition)) {
      if (handoffs.push(device) === this.primaries.length) break;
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
    return devices.filter(
      (device): device is Device => !!device && !known.has(device.id) && !!known.add(device.id),
    );
  }
}

function policyOf(topology: Topology, index: number): Policy {
  const policy = topology.policy(index);
  if (!policy)
    throw new StoreError('unavailable', `storage policy ${index}, which this actor does not know yet`);
  return policy;
}
