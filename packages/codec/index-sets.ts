export function maskOf(indexes: readonly number[]): number {
  let mask = 0;
  for (const index of indexes) mask |= 1 << index;
  return mask;
}

export function countBits(mask: number): number {
  let count = 0;
  for (let rest = mask; rest !== 0; rest &= rest - 1) count++;
  return count;
}

export function binomial(n: number, chosen: number): number {
  let ways = 1;
  for (let step = 1; step <= chosen; step++) ways = (ways * (n - chosen + step)) / step;
  return ways;
}

/** Every way to choose `size` of the indexes below `n`, each in ascending order. */
export function* subsets(n: number, size: number): Generator<number[]> {
  if (size === 0) yield [];
  for (let last = size - 1; size > 0 && last < n; last++) {
    for (const rest of subsets(last, size - 1)) yield [...rest, last];
  }
}
