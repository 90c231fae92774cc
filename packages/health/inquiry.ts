import type { Placement } from '#objects';
import {
  type ActorContext,
  type CallName,
  isFault,
  latest,
  messageOf,
  REPAIR_TXN_PREFIX,
  type ReplyOf,
  type RequestOf,
  type Version,
  type Witness,
} from '#protocol';
import type { Device, DeviceId, Topology } from '#ring';
import type { Circumstances } from './plan.js';

export interface Terms {
  reclaimSeconds: number;
  /** Devices for which handoffs should stand in. */
  overdue?: Iterable<DeviceId>;
  /** For each call. */
  timeoutMs?: number;
}

const DEFAULT_TIMEOUT_MS = 60_000;

const knownDevices = new WeakMap<Topology, Device[]>();

/** The devices of all rings, with those that the last ring change took out. */
export function devicesOf(topology: Topology): readonly Device[] {
  const known = knownDevices.get(topology);
  if (known) return known;
  const former = topology.policies.flatMap(({ index }) => topology.previousRing(index)?.devices ?? []);
  const devices = [
    ...new Map([...former, ...topology.devices].map((device) => [device.id, device])).values(),
  ];
  knownDevices.set(topology, devices);
  return devices;
}

/** A series of questions to devices under one topology. A device that falls silent is not asked again. */
export class Inquiry {
  readonly topology: Topology;
  readonly txn: string;
  readonly devices: readonly Device[];
  /** The first word of each device that has answered. */
  readonly witnesses = new Map<DeviceId, Witness>();
  readonly silent = new Set<DeviceId>();
  /** When a device last said that clients keep it busy, on `clock.elapsed()`. */
  pressedAt = -Infinity;
  lastRound: Version = '';
  readonly #overdue: ReadonlySet<DeviceId>;

  constructor(
    readonly context: ActorContext,
    readonly terms: Terms,
  ) {
    this.topology = context.topology.current;
    this.txn = `${REPAIR_TXN_PREFIX}${context.random.hex(8)}`;
    this.devices = devicesOf(this.topology);
    this.#overdue = new Set(terms.overdue);
  }

  /** Some device has a newer topology, or this process has. */
  get isOutdated(): boolean {
    const { version } = this.topology;
    const versions = [...this.witnesses.values()].map(({ topologyVersion }) => topologyVersion);
    return [this.context.topology.current.version, ...versions].some((other) => other > version);
  }

  /** Undefined when no answer came, which proves nothing. */
  async ask<C extends CallName>(
    { id }: Device,
    name: C,
    request: Omit<RequestOf<C>, 'device'>,
  ): Promise<ReplyOf<C> | undefined> {
    const { directory, log } = this.context;
    if (directory.standing(id) === 'silent') this.silent.add(id);
    if (this.silent.has(id)) return undefined;
    try {
      const options = { txn: this.txn, timeoutMs: this.terms.timeoutMs ?? DEFAULT_TIMEOUT_MS };
      const reply = await directory.call(id, name, { ...request, device: id } as RequestOf<C>, options);
      if (reply && 'witness' in reply) this.#hear(id, reply.witness);
      return this.silent.has(id) ? undefined : reply;
    } catch (error) {
      if (isFault(error, 'timeout', 'unreachable', 'device-down')) this.silent.add(id);
      else log.debug({ device: id, call: name, reason: messageOf(error) }, 'a device could not answer');
      return undefined;
    }
  }

  /** The answers of those that gave one. */
  async askAll<C extends CallName>(
    devices: Iterable<Device>,
    name: C,
    request: Omit<RequestOf<C>, 'device'>,
  ): Promise<Map<Device, ReplyOf<C>>> {
    const asked = [...devices];
    const replies = await Promise.all(asked.map((device) => this.ask(device, name, request)));
    return new Map(asked.flatMap((device, at) => (replies[at] ? [[device, replies[at]] as const] : [])));
  }

  isFilled(id: DeviceId): boolean {
    return this.witnesses.get(id)?.filled ?? false;
  }

  isLate(id: DeviceId): boolean {
    return (this.witnesses.get(id)?.attended ?? '') < this.lastRound;
  }

  /** Whether every write to the partition that still exists must have reached one of these devices. */
  canTestify(placement: Placement, answered: (id: DeviceId) => boolean): boolean {
    const { primaries, formerHomes, readWitnesses } = placement;
    const vouches = ({ id }: Device): boolean => answered(id) && this.isFilled(id);
    if (
      primaries.filter((device, slot) => vouches(device) && vouches(formerHomes[slot] ?? device)).length >=
      readWitnesses
    )
      return true;
    return [...primaries, ...placement.outposts].every(({ id }) => answered(id) || !this.topology.device(id));
  }

  circumstances(answered: readonly Device[]): Circumstances {
    const present = new Set(answered.map(({ id }) => id));
    return {
      now: this.context.clock.now(),
      reclaimMs: this.terms.reclaimSeconds * 1000,
      overdue: this.#overdue,
      lastRound: this.lastRound,
      unanimous:
        this.topology.devices.every(({ id }) => present.has(id)) &&
        !answered.some(({ id }) => this.isLate(id)),
    };
  }

  #hear(id: DeviceId, witness: Witness): void {
    const first = this.witnesses.get(id) ?? witness;
    this.witnesses.set(id, first);
    // What it said before may have been of another disk.
    if (first.mount !== witness.mount) this.silent.add(id);
    if (witness.pressed) this.pressedAt = this.context.clock.elapsed();
    this.lastRound = latest([this.lastRound, witness.reclaimed]);
  }
}
