import { NO_DEVICE } from '../ring-data.js';
import { LEVELS, type Tier, type Tiers } from '../tiers.js';

const DEPTH = LEVELS.length;

/**
 * Counts the archives of one partition in each tier. A tier whose quota is 2.4 archives for each partition must hold
 * two or three of every one. Each archive beyond that, or missing, is a violation.
 */
export class ReplicaSpread {
  violations: number;
  private readonly counts: Int32Array;
  private readonly least: Int32Array;
  private readonly most: Int32Array;
  private readonly parents: Int32Array;
  /** Tiers that must hold some of every partition, children before their parents. */
  private readonly required: Tier[];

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
    this.required = tiers.all.filter(({ index }) => index > 0 && this.least[index]! > 0).reverse();
    this.violations = this.required.reduce((total, { index }) => total + this.least[index]!, 0);
  }

  add(device: number): void {
    if (device === NO_DEVICE) return;
    for (let depth = 0; depth < DEPTH; depth++) {
      const tier = this.tiers.indexOf(device, depth);
      const before = this.counts[tier]!++;
      if (before < this.least[tier]!) this.violations--;
      else if (before >= this.most[tier]!) this.violations++;
    }
  }

  remove(device: number): void {
    if (device === NO_DEVICE) return;
    for (let depth = 0; depth < DEPTH; depth++) {
      const tier = this.tiers.indexOf(device, depth);
      const after = --this.counts[tier]!;
      if (after < this.least[tier]!) this.violations++;
      else if (after >= this.most[tier]!) this.violations--;
    }
  }

  hasRoom(tier: number): boolean {
    return this.counts[tier]! < this.most[tier]!;
  }

  /** The narrowest tier that the next archive has to go to; the whole ring if it may go anywhere. */
  requiredTier(): Tier {
    for (const tier of this.required) {
      if (this.counts[tier.index]! >= this.least[tier.index]!) continue;
      let above = this.parents[tier.index]!;
      while (above > 0 && this.hasRoom(above)) above = this.parents[above]!;
      if (above === 0) return tier;
    }
    return this.tiers.root;
  }
}
