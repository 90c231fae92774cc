import { NO_DEVICE } from '../ring-data.js';
import { LEVELS, type Tier, type Tiers } from '../tiers.js';

const DEPTH = LEVELS.length;

/**
 * How one partition at a time lies across the tiers. A tier whose quota is 2.4 archives of each
 * partition must hold two or three of every one; each archive beyond that, or missing, is a breach.
 */
export class ReplicaSpread {
  breaches: number;
  private readonly counts: Int32Array;
  private readonly least: Int32Array;
  private readonly most: Int32Array;
  private readonly parents: Int32Array;
  /** Tiers that must hold some of every partition, children before their parents. */
  private readonly obliged: Tier[];

  constructor(
    private readonly tiers: Tiers,
    quotas: Int32Array,
    partitions: number,
  ) {
    this.counts = new Int32Array(quotas.length);
    this.least = quotas.map((quota) => Math.floor(quota / partitions));
    this.most = quotas.map((quota) => Math.ceil(quota / partitions));
    this.parents = new Int32Array(quotas.length);
    for (const { index, children } of tiers.all)
      for (const child of children) this.parents[child.index] = index;
    this.obliged = tiers.all.filter(({ index }) => index > 0 && this.least[index]! > 0).reverse();
    this.breaches = this.obliged.reduce((total, { index }) => total + this.least[index]!, 0);
  }

  add(device: number): void {
    if (device === NO_DEVICE) return;
    for (let depth = 0; depth < DEPTH; depth++) {
      const tier = this.tiers.indexOf(device, depth);
      const before = this.counts[tier]!++;
      if (before < this.least[tier]!) this.breaches--;
      else if (before >= this.most[tier]!) this.breaches++;
    }
  }

  remove(device: number): void {
    if (device === NO_DEVICE) return;
    for (let depth = 0; depth < DEPTH; depth++) {
      const tier = this.tiers.indexOf(device, depth);
      const after = --this.counts[tier]!;
      if (after < this.least[tier]!) this.breaches++;
      else if (after >= this.most[tier]!) this.breaches--;
    }
  }

  hasRoom(tier: number): boolean {
    return this.counts[tier]! < this.most[tier]!;
  }

  /** The narrowest tier that the next archive has to go to; the whole ring if it may go anywhere. */
  owed(): Tier {
    for (const tier of this.obliged) {
      if (this.counts[tier.index]! >= this.least[tier.index]!) continue;
      let above = this.parents[tier.index]!;
      while (above > 0 && this.hasRoom(above)) above = this.parents[above]!;
      if (above === 0) return tier;
    }
    return this.tiers.root;
  }
}
