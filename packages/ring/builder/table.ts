import assert from 'node:assert';
import { NO_DEVICE, slotCount, slotsByDevice, type RingData } from '../ring-data.js';
import { LEVELS, Tiers, type Tier } from '../tiers.js';
import type { SeededRandom } from './random.js';
import { quotasOf, targetShares } from './shares.js';
import { ReplicaSpread } from './spread.js';

/** In a very wide tier only this many children are compared, which is as good as comparing all. */
const MAX_CANDIDATES = 32;
/**
 * Random noise, in slots. Without it devices would take strict turns, and always share partitions with the same few
 * others.
 */
const JITTER = 4;

/** Which slots a pass may change. */
export type Movable = (row: number, part: number) => boolean;

/** The ring's table while it is rebalanced: who holds what, who should, and which slots may still change. */
export class AssignmentTable {
  readonly rows: Uint16Array[];
  readonly partitions: number;
  readonly tiers: Tiers;
  readonly spread: ReplicaSpread;
  /** Slots held beyond its quota, by device; negative for one that wants more. */
  readonly surplus: Int32Array;
  private readonly surplusAtStart: Int32Array;
  /** Slots that its devices still want, by tier. */
  private readonly wanted: Int32Array;
  private readonly wantedAtStart: Int32Array;
  /** Slots that were filled or moved in this rebalance. No data lies there yet, so moving them again is free. */
  private readonly fresh: Uint8Array[];
  private readonly failedIn: Float64Array;
  private search = 0;

  /** Changes `ring.rows` in place, and sets `locked` for each partition that it changes. */
  constructor(
    readonly ring: RingData,
    overload: number,
    readonly locked: Uint8Array,
    readonly random: SeededRandom,
  ) {
    this.rows = ring.rows;
    this.partitions = 2 ** ring.partPower;
    const tiers = (this.tiers = new Tiers(ring.devices));
    const slots = slotCount(this.rows);
    const byDevice = slotsByDevice(this.rows);
    const held = tiers.totals((device) => byDevice[device.id]!);
    const quotas = quotasOf(tiers, targetShares(tiers, slots / this.partitions, overload), slots, held);
    this.spread = new ReplicaSpread(tiers, quotas, this.partitions);
    this.surplus = Int32Array.from(ring.devices, (device, number) =>
      device ? byDevice[number]! - quotas[tiers.indexOf(number, LEVELS.length - 1)]! : 0,
    );
    this.surplusAtStart = this.surplus.slice();
    this.wanted = tiers.totals((device) => Math.max(0, -this.surplus[device.id]!));
    this.wantedAtStart = this.wanted.slice();
    this.fresh = this.rows.map((row) => new Uint8Array(row.length));
    this.failedIn = new Float64Array(quotas.length);
  }

  get balanced(): boolean {
    return this.wanted[0] === 0;
  }

  /** NO_DEVICE for an empty slot, and past the end of a short row. */
  at(row: number, part: number): number {
    const devices = this.rows[row]!;
    return part < devices.length ? devices[part]! : NO_DEVICE;
  }

  isFresh(row: number, part: number): boolean {
    return this.fresh[row]![part] === 1;
  }

  /** Counts a partition's archives in `spread`, until `leave` is called. One partition is entered at a time. */
  enter(part: number): void {
    for (let row = 0; row < this.rows.length; row++) this.spread.add(this.at(row, part));
  }

  leave(part: number): void {
    for (let row = 0; row < this.rows.length; row++) this.spread.remove(this.at(row, part));
  }

  /** Gives a slot of the partition that was entered to another device. */
  assign(row: number, part: number, device: number): void {
    assert(
      device !== NO_DEVICE,
      "Some device has room, since the quotas of a tier's children add up to its own.",
    );
    const former = this.at(row, part);
    this.spread.remove(former);
    this.spread.add(device);
    if (former !== NO_DEVICE) {
      this.surplus[former]!--;
      if (this.surplus[former]! < 0) this.want(former, 1);
    }
    if (this.surplus[device]! < 0) this.want(device, -1);
    this.surplus[device]!++;
    this.rows[row]![part] = device;
    this.fresh[row]![part] = 1;
    this.locked[part] = 1;
  }

  /** The part of its first surplus that a device still has. Taking from the highest lets all finish together. */
  pressure(device: number): number {
    return this.surplus[device]! / Math.max(1, this.surplusAtStart[device]!);
  }

  /** A device below its quota that may take the entered partition's next archive, or NO_DEVICE. */
  homeBelowQuota(): number {
    const tier = this.spread.requiredTier();
    this.search++;
    return this.wanted[tier.index]! > 0 ? this.descend(tier, true) : NO_DEVICE;
  }

  /** A device that may take the entered partition's next archive, below its quota if possible. */
  anyHome(): number {
    const belowQuota = this.homeBelowQuota();
    this.search++;
    return belowQuota === NO_DEVICE ? this.descend(this.spread.requiredTier(), false) : belowQuota;
  }

  private want(device: number, change: number): void {
    this.wanted[0]! += change;
    for (let depth = 0; depth < LEVELS.length; depth++)
      this.wanted[this.tiers.indexOf(device, depth)]! += change;
  }

  private descend(tier: Tier, belowQuotaOnly: boolean): number {
    if (tier.device) return tier.device.id;
    for (;;) {
      const child = this.furthestBehind(tier.children, belowQuotaOnly);
      if (!child) return NO_DEVICE;
      const device = this.descend(child, belowQuotaOnly);
      if (device !== NO_DEVICE) return device;
      this.failedIn[child.index] = this.search;
    }
  }

  private furthestBehind(siblings: Tier[], belowQuotaOnly: boolean): Tier | undefined {
    let best: Tier | undefined;
    let bestScore = -1;
    let position = siblings.length > MAX_CANDIDATES ? this.random.below(siblings.length) : 0;
    for (let left = siblings.length, candidates = 0; left > 0 && candidates < MAX_CANDIDATES; left--) {
      const tier = siblings[position]!;
      if (++position === siblings.length) position = 0;
      const wanted = this.wanted[tier.index]!;
      if ((belowQuotaOnly && wanted === 0) || !this.spread.hasRoom(tier.index)) continue;
      if (this.failedIn[tier.index] === this.search) continue;
      candidates++;
      const score = (wanted + JITTER * this.random.fraction()) / (this.wantedAtStart[tier.index]! + JITTER);
      if (score > bestScore) {
        best = tier;
        bestScore = score;
      }
    }
    return best;
  }
}
