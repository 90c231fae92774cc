// How much each region, zone, host and device should hold. A share is in replicas: a tier with 1.5
// holds one archive of half the partitions and two of the rest.
import type { Tier, Tiers } from '../tiers.js';

interface Claim {
  weight: number;
  min: number;
  max: number;
}

const EPSILON = 1e-9;

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

/** Splits `total` in proportion to weight, as far as each claim's limits allow. */
function divide(total: number, claims: Claim[]): number[] {
  const at = (rate: number): number[] =>
    claims.map(({ weight, min, max }) => Math.min(max, Math.max(min, weight * rate)));
  // The sum is linear in the rate between the points at which some claim meets a limit.
  const bends = [0, ...claims.flatMap(({ weight, min, max }) => [min / weight, max / weight])].sort(
    (a, b) => a - b,
  );
  let [low, high] = [0, bends.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (sum(at(bends[middle]!)) < total) low = middle;
    else high = middle;
  }
  const [below, above] = [at(bends[low]!), at(bends[high]!)];
  const span = sum(above) - sum(below);
  const part = span > 0 ? Math.min(1, Math.max(0, (total - sum(below)) / span)) : 0;
  return below.map((share, index) => share + part * (above[index]! - share));
}

export function weightedChildren(tier: Tier): Tier[] {
  return tier.children.filter(({ capacity }) => capacity > 0);
}

/** The shares by weight alone, except that no device can hold a partition twice. */
export function weightedShares(tiers: Tiers, replicas: number): Float64Array {
  const shares = new Float64Array(tiers.all.length);
  const devices = tiers.all.filter((tier) => tier.device && tier.capacity > 0);
  const claims = devices.map(({ weight }) => ({ weight, min: 0, max: 1 }));
  divide(replicas, claims).forEach((share, position) => (shares[devices[position]!.index] = share));
  for (const { index, children } of tiers.all.toReversed()) {
    for (const child of children) shares[index]! += shares[child.index]!;
  }
  return shares;
}

/** The shares that give the widest spread, and within that stay as near to the weights as they can. */
function dispersedShares(tiers: Tiers, weighted: Float64Array): Float64Array {
  const shares = new Float64Array(weighted.length);
  const even = new Float64Array(weighted.length);
  shares[0] = even[0] = weighted[0]!;
  for (const tier of tiers.all) {
    const children = weightedChildren(tier);
    if (children.length === 0) continue;
    const total = shares[tier.index]!;
    const each = even[tier.index]! / children.length;
    const floor = Math.floor(Math.min(each, total / children.length) + EPSILON);
    const claimsUpTo = (ceiling: number): Claim[] =>
      children.map(({ index, capacity }) => ({
        weight: weighted[index]!,
        min: Math.min(floor, capacity),
        max: Math.min(ceiling, capacity),
      }));
    // Where some tiers have too few devices for an even split, the others take more, as few as will do.
    let ceiling = Math.max(1, Math.ceil(each - EPSILON));
    while (ceiling < total && sum(claimsUpTo(ceiling).map(({ max }) => max)) < total - EPSILON) ceiling++;
    for (const [position, share] of divide(total, claimsUpTo(ceiling)).entries()) {
      shares[children[position]!.index] = share;
      even[children[position]!.index] = each;
    }
  }
  return shares;
}

function overloadBetween(tiers: Tiers, weighted: Float64Array, dispersed: Float64Array): number {
  return tiers.all
    .filter((tier) => tier.device && tier.capacity > 0)
    .reduce((most, { index }) => Math.max(most, dispersed[index]! / weighted[index]! - 1), 0);
}

/** The overload at which dispersion is as good as the devices allow. */
export function requiredOverload(tiers: Tiers, replicas: number): number {
  const weighted = weightedShares(tiers, replicas);
  const required = overloadBetween(tiers, weighted, dispersedShares(tiers, weighted));
  return required < EPSILON ? 0 : required;
}

/**
 * Moves the shares from the weights towards the widest spread, until some device holds `overload` more than its weight
 * asks.
 */
export function targetShares(tiers: Tiers, replicas: number, overload: number): Float64Array {
  const weighted = weightedShares(tiers, replicas);
  const dispersed = dispersedShares(tiers, weighted);
  const required = overloadBetween(tiers, weighted, dispersed);
  const reach = required <= overload + EPSILON ? 1 : overload / required;
  return weighted.map((share, index) => share + reach * (dispersed[index]! - share));
}

/** Shares as whole slots that add up at every level. `held` is what each tier has now. */
export function quotasOf(tiers: Tiers, shares: Float64Array, slots: number, held: Int32Array): Int32Array {
  const quotas = new Int32Array(shares.length);
  quotas[0] = slots;
  for (const tier of tiers.all) {
    const claims = weightedChildren(tier).map(({ index }) => {
      const exact = (shares[index]! / shares[0]!) * slots;
      quotas[index] = Math.floor(exact + 1e-6);
      const rest = exact - quotas[index];
      return {
        index,
        whole: Number(rest < 1e-6),
        // Rounding up what a tier holds anyway saves a move.
        holdsIt: Number(held[index]! > quotas[index]),
        // One slot is a larger error for a small device than for a large one.
        gain: (2 * rest - 1) / exact,
      };
    });
    claims.sort((a, b) => a.whole - b.whole || b.holdsIt - a.holdsIt || b.gain - a.gain);
    const spare = quotas[tier.index]! - sum(claims.map(({ index }) => quotas[index]!));
    for (const { index } of claims.slice(0, spare)) quotas[index]!++;
  }
  return quotas;
}
