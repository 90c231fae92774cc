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

/** Remembers a bounded number of results and forgets the oldest first. */
export class Memo<Key, Value> {
  private readonly values = new Map<Key, Value>();

  constructor(private readonly limit: number) {}

  get(key: Key, compute: () => Value): Value {
    const known = this.values.get(key);
    if (known !== undefined || this.values.has(key)) return known as Value;
    const value = compute();
    if (this.values.size >= this.limit) this.values.delete(this.values.keys().next().value as Key);
    this.values.set(key, value);
    return value;
  }
}
