import type { Coding, Index } from './coding.js';

/**
 * How many more devices a version can lose, whichever they are, given the indexes that each device holds of it.
 * Negative when it cannot be read now. For a code that is not MDS it is a lower bound.
 */
export function marginOf(coding: Coding, held: readonly (readonly Index[])[]): number {
  const holders = held.filter((indexes) => indexes.length > 0);
  const indexes = holders.flat();
  if (!coding.needed(indexes)) return -1;
  if (indexes.includes(null)) return holders.length - 1;

  // Each device counts for one index only, since a device that holds two takes both with it.
  const copies = new Map<Index, number>();
  for (const own of holders.toSorted((a, b) => a.length - b.length)) {
    const rarest = own.reduce((a, b) => ((copies.get(b) ?? 0) < (copies.get(a) ?? 0) ? b : a));
    copies.set(rarest, (copies.get(rarest) ?? 0) + 1);
  }
  const toLose = coding.tolerance + 1 - (coding.width - copies.size);
  const cheapest = [...copies.values()].sort((a, b) => a - b).slice(0, Math.max(0, toLose));
  return Math.max(0, cheapest.reduce((sum, count) => sum + count, 0) - 1);
}
