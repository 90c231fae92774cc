import type { Placement } from '#objects';
import {
  type ActorContext,
  asBackground,
  backgroundTxn,
  type CallName,
  isFault,
  lastRoundNeeding,
  MAX_EXCUSED,
  mergeReclaims,
  messageOf,
  NO_RECLAIMS,
  type Reclaims,
  type ReplyOf,
  type RequestOf,
  type Version,
  type Witness,
} from '#protocol';
import type { Device, DeviceId, Topology } from '#ring';
import type { Circumstances, View } from './plan.js';

export interface ScanOptions {
  reclaimSeconds: number;
  /** Devices for which handoffs should stand in. */
  overdue?: Iterable<DeviceId>;
  /** For each call. */
  timeoutMs?: number;
}

const DEFAULT_TIMEOUT_MS = 60_000;
/** A tombstone keeps its object's inodes, so deleting would not help a disk that has run out of them. */
export const EARLY_RECLAIM_MS = 20_000;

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
export class Scan {
  readonly context: ActorContext;
  readonly topology: Topology;
  readonly txn: string;
  readonly devices: readonly Device[];
  /** The first word of each device that has answered. */
  readonly witnesses = new Map<DeviceId, Witness>();
  readonly silent = new Set<DeviceId>();
  /** When a device last said that clients keep it busy, on `clock.elapsed()`. */
  pressedAt = -Infinity;
  reclaims: Reclaims = NO_RECLAIMS;
  readonly #overdue: ReadonlySet<DeviceId>;

  constructor(
    context: ActorContext,
    readonly terms: ScanOptions,
  ) {
    this.context = asBackground(context);
    this.topology = context.topology.current;
    this.txn = backgroundTxn(context.random);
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
    const { directory, callDevice, log } = this.context;
    if (directory.liveness(id) === 'silent') this.silent.add(id);
    if (this.silent.has(id)) return undefined;
    try {
      const options = { txn: this.txn, timeoutMs: this.terms.timeoutMs ?? DEFAULT_TIMEOUT_MS };
      const reply = await callDevice(id, name, { ...request, device: id } as RequestOf<C>, options);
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

  takes(id: DeviceId): View['takes'] {
    const fault = this.witnesses.get(id)?.fault;
    return !fault ? 'all' : fault === 'full' ? 'marks' : 'nothing';
  }

  /** It missed a round of reclaim that needed it. */
  isLate(id: DeviceId): boolean {
    return this.#attended(id) < lastRoundNeeding(this.reclaims, id);
  }

  /** It missed a round, perhaps with an excuse. It attends no other until repair has admitted it. */
  isBehind(id: DeviceId): boolean {
    return this.#attended(id) < this.reclaims.reclaimed;
  }

  /** The last round that it missed and that concerns this partition. An excuse does not cover what is misplaced. */
  missedRound(id: DeviceId, placement: Placement): Version {
    if (!this.isBehind(id)) return '';
    const belongs = [...placement.primaries, ...placement.otherDevices].some((device) => device.id === id);
    const round = belongs ? lastRoundNeeding(this.reclaims, id) : this.reclaims.reclaimed;
    return this.#attended(id) < round ? round : '';
  }

  tombstoneMs({ primaries }: Placement): number {
    const isShortOfRoom = primaries.some(({ id }) => this.witnesses.get(id)?.shortOfRoom);
    return Math.min(this.terms.reclaimSeconds * 1000, isShortOfRoom ? EARLY_RECLAIM_MS : Infinity);
  }

  /** Whether every write to the partition that still exists must have reached one of these devices. */
  canTestify(placement: Placement, answered: (id: DeviceId) => boolean): boolean {
    const { primaries, formerHomes, readQuorum } = placement;
    const vouches = ({ id }: Device): boolean => answered(id) && this.isFilled(id);
    if (
      primaries.filter((device, slot) => vouches(device) && vouches(formerHomes[slot] ?? device)).length >=
      readQuorum
    )
      return true;
    return [...primaries, ...placement.otherDevices].every(
      ({ id }) => answered(id) || !this.topology.device(id),
    );
  }

  circumstances(placement: Placement, answered: readonly Device[]): Circumstances {
    return {
      now: this.context.clock.now(),
      reclaimMs: this.terms.reclaimSeconds * 1000,
      tombstoneMs: this.tombstoneMs(placement),
      overdue: this.#overdue,
      attendees: this.attendees(placement, answered),
    };
  }

  /** The devices that can attend a round of reclaim for the partition, if all the others can be excused. */
  attendees(placement: Placement, answered: readonly Device[]): ReadonlySet<DeviceId> | undefined {
    const able = answered.filter(({ id }) => this.takes(id) !== 'nothing' && !this.isBehind(id));
    const attendees = new Set(able.map(({ id }) => id));
    const absent = this.topology.devices.filter(({ id }) => !attendees.has(id));
    if (absent.length === 0) return attendees;
    const needed = new Set([...placement.primaries, ...placement.otherDevices].map(({ id }) => id));
    const canExcuse =
      absent.length <= MAX_EXCUSED &&
      absent.every(({ id }) => !needed.has(id)) &&
      [...this.witnesses.values()].every(({ excused }) => excused);
    return canExcuse ? attendees : undefined;
  }

  #attended(id: DeviceId): Version {
    return this.witnesses.get(id)?.attended ?? '';
  }

  #hear(id: DeviceId, witness: Witness): void {
    const first = this.witnesses.get(id) ?? witness;
    this.witnesses.set(id, first);
    // What it said before may have been of another disk.
    if (first.mount !== witness.mount) this.silent.add(id);
    if (witness.pressed) this.pressedAt = this.context.clock.elapsed();
    this.reclaims = mergeReclaims(this.reclaims, witness);
  }
}
