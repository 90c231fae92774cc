// Checks one policy against its code and its ring. What cannot work is refused, and what is only unwise is a warning.
import { builtinTypes, createCodec } from '#codec';
import { splitBySize } from './composite.js';
import { ConfigError, located, type Place } from './errors.js';
import { ringFileName, type ErasurePolicy, type Policy } from './policy.js';
import { dispersionOf } from './quality.js';
import { doubledPartition } from './ring-data.js';
import type { Ring } from './ring.js';

/** A type that is not built in may be a plug-in, which is checked when it is loaded. */
export function checkCode({ ecType, k, m }: ErasurePolicy, place: Place): void {
  if (!builtinTypes.some((type) => type === ecType)) return;
  try {
    createCodec({ type: ecType, k, m });
  } catch (cause) {
    throw new ConfigError(place, (cause as Error).message, cause);
  }
}

/** Throws a ConfigError if the ring cannot serve this policy, or the catalog when there is none. */
export function checkRing(ring: Ring, policy: Policy | undefined, file: string): void {
  if (ring.data.nextPartPower !== undefined) {
    throw new ConfigError(
      { file },
      'Swift is raising the part power of this ring; finish or cancel that first',
    );
  }
  if (policy?.kind !== 'erasure_coding') return;
  const { name, k, m, duplication } = policy;
  const needed = (k + m) * duplication;
  if (ring.replicas !== needed) {
    const reason = `policy "${name}" needs (${k}+${m}) x ${duplication} = ${needed} replicas`;
    throw new ConfigError({ file }, `${reason}, but its ring has ${ring.replicas}`);
  }
  const doubled = doubledPartition(ring.data);
  if (doubled !== undefined) {
    throw new ConfigError(
      { file },
      `partition ${doubled} has two archives on one device; rebalance the ring`,
    );
  }
}

export function ringWarnings(ring: Ring, policy: ErasurePolicy): string[] {
  const { name, k, m, duplication } = policy;
  const warnings: string[] = [];
  if (duplication > 1 && !splitBySize(ring.data, k + m)) {
    warnings.push(
      `policy "${name}" has duplication on a plain ring, so a region may lack some fragment indexes. ` +
        `Compose the ring from ${duplication} components of ${k + m} replicas, each in regions of its own`,
    );
  }
  const { tiers } = dispersionOf(ring.data);
  for (const level of ['host', 'zone'] as const) {
    const all = tiers.filter((tier) => tier.level === level && tier.partitionsWith.length > 1);
    const crowded = all.filter(({ partitionsWith }) => partitionsWith.length - 1 > m);
    if (crowded.length === 0) continue;
    const worst = crowded.reduce((a, b) => (b.partitionsWith.length > a.partitionsWith.length ? b : a));
    const others = crowded.length > 1 ? ` (and ${crowded.length - 1} more like it)` : '';
    const outcome = duplication > 1 ? 'reads there need another region' : 'some objects cannot be read';
    warnings.push(
      `${level} ${worst.name}${others} holds up to ${worst.partitionsWith.length - 1} archives of a partition, ` +
        `and policy "${name}" has ${m} ${m === 1 ? 'parity' : 'parities'}: while that ${level} is down, ${outcome}`,
    );
  }
  return warnings.map((warning) => located({ file: ringFileName(policy.index) }, warning));
}
