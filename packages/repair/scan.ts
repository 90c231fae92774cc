// A scan is a series of questions to devices under one topology. It remembers which devices have fallen silent, and
// what each has said of itself: whether it is filled, stale or refusing writes.
import type { Placement } from '#objects';
import {
  type ActorContext,
  asBackground,
  backgroundTxn,
  type CallName,
  isFault,
  lastRoundMissed,
  lastRoundNeeding,
  MAX_EXCUSED,
  mergeReclaims,
  messageOf,
  NO_RECLAIMS,
  type Reclaims,
  type ReplyOf,
  type RequestOf,
  type Version,
  type RepairStatus,
} from '#protocol';
import type { Device, DeviceId, Topology } from '#ring';
import type { RepairConditions, ObjectOnDevice } from './plan.js';

export interface ScanOptions {
  reclaimSeconds: number;
  /** Devices for which handoffs should stand in. */
  overdue?: Iterable<DeviceId>;
  /** The timeout of each call. */
  timeoutMs?: number;
}

const DEFAULT_TIMEOUT_MS = 60_000;
/**
 * The age at which tombstones are reclaimed while a disk is short of room. A tombstone keeps its object's inodes, so
 * deleting would otherwise not help a disk that has run out of them.
 */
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

export class Scan {
  readonly context: ActorContext;
  readonly topology: Topology;
  readonly txn: string;
  readonly devices: readonly Device[];
  /** What each device said of itself in its first answer. */
  readonly statuses = new Map<DeviceId, RepairStatus>();
  /** The devices that have failed to answer. They are not asked again in this scan. */
  readonly silent = new Set<DeviceId>();
  /** The reasons of those silent devices that refused a call and said why. */
  readonly refusals = new Map<DeviceId, string>();
  /** When a device last said that clients keep it busy, on `clock.elapsed()`. */
  pressedAt = -Infinity;
  reclaims: Reclaims = NO_RECLAIMS;
  readonly #overdue: ReadonlySet<DeviceId>;

  constructor(
    context: ActorContext,
    readonly options: ScanOptions,
  ) {
    this.context = asBackground(context);
    this.topology = context.topology.current;
    this.txn = backgroundTxn(context.random);
    this.devices = devicesOf(this.topology);
    this.#overdue = new Set(options.overdue);
  }

  /** Whether some device, or this process, has a newer topology by now. */
  get isOutdated(): boolean {
    const { version } = this.topology;
    const versions = [...this.statuses.values()].map(({ topologyVersion }) => topologyVersion);
    return [this.context.topology.current.version, ...versions].some((other) => other > version);
  }

  /** Calls a device. The result is undefined when no answer came, which proves nothing. */
  async ask<C extends CallName>(
    { id }: Device,
    name: C,
    request: Omit<RequestOf<C>, 'device'>,
  ): Promise<ReplyOf<C> | undefined> {
    const { directory, callDevice, log } = this.context;
    if (directory.liveness(id) === 'silent') this.silent.add(id);
    if (this.silent.has(id)) return undefined;
    try {
      const options = { txn: this.txn, timeoutMs: this.options.timeoutMs ?? DEFAULT_TIMEOUT_MS };
      const reply = await callDevice(id, name, { ...request, device: id } as RequestOf<C>, options);
      if (reply && 'witness' in reply) this.#hear(id, reply.witness);
      return this.silent.has(id) ? undefined : reply;
    } catch (error) {
      // The detail of this fault is `DEVICE (REASON)`.
      if (isFault(error, 'device-down') && error.detail.startsWith(`${id} (`))
        this.refusals.set(id, error.detail.slice(id.length + 2, -1));
      if (isFault(error, 'timeout', 'unreachable', 'device-down')) this.silent.add(id);
      else log.debug({ device: id, call: name, reason: messageOf(error) }, 'a device could not answer');
      return undefined;
    }
  }

  /** Calls all the devices at once, and returns the answers of those that gave one. */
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
    return this.statuses.get(id)?.filled ?? false;
  }

  takes(id: DeviceId): ObjectOnDevice['takes'] {
    const fault = this.statuses.get(id)?.fault;
    return !fault ? 'all' : fault === 'full' ? 'updates' : 'nothing';
  }

  /** Whether the device missed a round of reclaim that needed it. */
  isStale(id: DeviceId): boolean {
    return this.#attended(id) < lastRoundNeeding(this.reclaims, id);
  }

  /** Whether the device missed a round, even with an excuse. It takes part in no other until repair has admitted it. */
  isBehind(id: DeviceId): boolean {
    return lastRoundMissed(this.reclaims, this.#attended(id)) !== '';
  }

  /**
   * The last round that the device missed and that concerns this partition. An excuse does not cover misplaced files.
   */
  missedRound(id: DeviceId, placement: Placement): Version {
    if (!this.isBehind(id)) return '';
    const belongs = [...placement.primaries, ...placement.otherDevices].some((device) => device.id === id);
    const round = belongs ? lastRoundNeeding(this.reclaims, id) : this.reclaims.reclaimed;
    return this.#attended(id) < round ? round : '';
  }

  tombstoneMs({ primaries }: Placement): number {
    const isShortOfRoom = primaries.some(({ id }) => this.statuses.get(id)?.shortOfRoom);
    return Math.min(this.options.reclaimSeconds * 1000, isShortOfRoom ? EARLY_RECLAIM_MS : Infinity);
  }

  /** Whether every write to the partition that still exists must have reached one of these devices. */
  hasReadQuorum(placement: Placement, answered: (id: DeviceId) => boolean): boolean {
    const { primaries, formerHomes, readQuorum } = placement;
    const isTrusted = ({ id }: Device): boolean => answered(id) && this.isFilled(id);
    if (
      primaries.filter((device, slot) => isTrusted(device) && isTrusted(formerHomes[slot] ?? device))
        .length >= readQuorum
    )
      return true;
    return [...primaries, ...placement.otherDevices].every(
      ({ id }) => answered(id) || !this.topology.device(id),
    );
  }

  conditions(placement: Placement, answered: readonly Device[]): RepairConditions {
    return {
      now: this.context.clock.now(),
      reclaimMs: this.options.reclaimSeconds * 1000,
      tombstoneMs: this.tombstoneMs(placement),
      overdue: this.#overdue,
      participants: this.participants(placement, answered),
    };
  }

  /** The devices that can take part in a round of reclaim for the partition, if all the others can be excused. */
  participants(placement: Placement, answered: readonly Device[]): ReadonlySet<DeviceId> | undefined {
    const able = answered.filter(({ id }) => this.takes(id) !== 'nothing' && !this.isBehind(id));
    const participants = new Set(able.map(({ id }) => id));
    const absent = this.topology.devices.filter(({ id }) => !participants.has(id));
    if (absent.length === 0) return participants;
    const needed = new Set([...placement.primaries, ...placement.otherDevices].map(({ id }) => id));
    const canExcuse =
      absent.length <= MAX_EXCUSED &&
      absent.every(({ id }) => !needed.has(id)) &&
      [...this.statuses.values()].every(({ excused }) => excused);
    return canExcuse ? participants : undefined;
  }

  #attended(id: DeviceId): Version {
    return this.statuses.get(id)?.attended ?? '';
  }

  #hear(id: DeviceId, witness: RepairStatus): void {
    const first = this.statuses.get(id) ?? witness;
    this.statuses.set(id, first);
    // The disk has been remounted, so the device's earlier answers may have been of another disk.
    if (first.mount !== witness.mount) this.silent.add(id);
    if (witness.pressed) this.pressedAt = this.context.clock.elapsed();
    this.reclaims = mergeReclaims(this.reclaims, witness);
  }
}
