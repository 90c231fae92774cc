import { BoundedCache } from '#runtime/light';
import type { Scheme } from './code.js';
import { type Coder, keyOf } from './coder.js';
import { CodecError } from './errors.js';
import { range } from './field.js';
import { maskOf } from './index-sets.js';

/** Answers which fragments suffice for what, without touching any. */
export class FragmentPlanner {
  private readonly data: readonly number[];
  private readonly anyKWillDo: boolean;
  private readonly choices = new BoundedCache<string, number[] | undefined>(4096);
  private readonly margins = new BoundedCache<number, boolean>(4096);

  constructor(
    private readonly scheme: Scheme,
    tolerance: number,
    private readonly coder: Coder,
  ) {
    this.data = range(scheme.k);
    this.anyKWillDo = tolerance === scheme.m;
  }

  needed(available: readonly number[], wanted?: readonly number[]): number[] | undefined {
    const { k } = this.scheme;
    const sources = this.distinct(available);
    if (wanted) {
      this.checkWanted(wanted);
      if ((maskOf(wanted) & ~maskOf(sources)) === 0) return sources.filter((index) => wanted.includes(index));
    }
    if (this.anyKWillDo) return sources.length < k ? undefined : sources.slice(0, k);
    const targets = wanted ? this.distinct(wanted) : this.data;
    return this.choices
      .getOrCompute(keyOf(sources, targets), () => this.coder.choose(sources, targets))
      ?.slice();
  }

  survivesOneLoss(indexes: readonly number[]): boolean {
    const held = this.distinct(indexes);
    if (held.length <= this.scheme.k) return false;
    if (this.anyKWillDo) return true;
    return this.margins.getOrCompute(maskOf(held), () =>
      held.every((_, lost) => this.coder.choose(held.toSpliced(lost, 1), this.data)),
    );
  }

  private isIndex(index: number): boolean {
    return Number.isInteger(index) && index >= 0 && index < this.scheme.k + this.scheme.m;
  }

  private checkWanted(wanted: readonly number[]): void {
    const { k, m } = this.scheme;
    for (const index of wanted) {
      if (!this.isIndex(index))
        throw new CodecError('bad-argument', `${k}+${m} has no fragment index ${index}`);
    }
  }

  /** A repeated index, or one that the scheme does not have, is of no use and so counts for nothing. */
  private distinct(indexes: readonly number[]): number[] {
    const kept: number[] = [];
    let seen = 0;
    for (const index of indexes) {
      if (!this.isIndex(index) || seen & (1 << index)) continue;
      seen |= 1 << index;
      kept.push(index);
    }
    return kept;
  }
}
