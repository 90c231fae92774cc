// What is refused, and what is only unwise: in one topology, and in the step from one to the next.
import { builtinTypes, createCodec } from '#codec';
import { splitBySize } from './composite.js';
import { ConfigError, located, type Place } from './errors.js';
import { ringFileName, schemeOf, type ErasurePolicy, type Policy, type RingKey } from './policy.js';
import { dispersionOf, movementBetween } from './quality.js';
import { doubledPartition } from './ring-data.js';
import type { Ring } from './ring.js';
import type { Topology } from './topology.js';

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

export interface EditVerdict {
  /** The edit must not be applied unless this is empty. */
  refusals: string[];
  warnings: string[];
}

/** Judges a change of configuration. `holdsData` must say yes when it is not sure. */
export function checkEdit(
  before: Topology,
  after: Topology,
  holdsData: (policyIndex: number) => boolean = () => true,
): EditVerdict {
  const verdict: EditVerdict = { refusals: [], warnings: [] };
  const refuseAt = (key: number | 'salt', reason: string): void => {
    verdict.refusals.push(located(after.conf.places.get(key) ?? { file: 'swift.conf' }, reason));
  };
  if (before.storeId !== after.storeId) {
    refuseAt(
      'salt',
      'the hash salt has changed, and nothing stored could be found with the new one. Put it back',
    );
  }
  checkRingEdit(before, after, 'catalog', verdict);
  for (const old of before.policies.filter(({ index }) => holdsData(index))) {
    const next = after.policy(old.index);
    const changes = next ? codingChanges(old, next) : [];
    const subject = `policy ${old.index} "${old.name}" holds data, so`;
    if (!next) {
      refuseAt(old.index, `${subject} it cannot be removed. Deprecate it and migrate its containers`);
    } else if (changes.length > 0) {
      const advice = 'Add a policy and migrate the containers to it';
      refuseAt(old.index, `${subject} its coding cannot change (${changes.join(', ')}). ${advice}`);
    } else checkRingEdit(before, after, old.index, verdict);
  }
  return verdict;
}

function codingChanges(old: Policy, next: Policy): string[] {
  if (old.kind === 'replication' || next.kind === 'replication') {
    return old.kind === next.kind ? [] : [`${schemeOf(old)} to ${schemeOf(next)}`];
  }
  const options = [
    ['ec_type', old.ecType, next.ecType],
    ['ec_num_data_fragments', old.k, next.k],
    ['ec_num_parity_fragments', old.m, next.m],
    ['ec_object_segment_size', old.segmentSize, next.segmentSize],
    // A further duplicate leaves every stored archive as it is.
    ['ec_duplication_factor', old.duplication, Math.min(old.duplication, next.duplication)],
  ];
  return options
    .filter(([, from, to]) => from !== to)
    .map(([key, from, to]) => `${key} from ${from} to ${to}`);
}

function checkRingEdit(before: Topology, after: Topology, key: RingKey, verdict: EditVerdict): void {
  const [old, next] = [before.ring(key).data, after.ring(key).data];
  const place = { file: ringFileName(key) };
  if (old.partPower !== next.partPower) {
    const reason = `the part power cannot change from ${old.partPower} to ${next.partPower}: data lies by partition`;
    verdict.refusals.push(located(place, reason));
    return;
  }
  const coded = key !== 'catalog' && after.policy(key)?.kind === 'erasure_coding';
  const now = movementBetween(old, next, coded).mostInOnePartition;
  // While there is a previous ring, data may still lie by it.
  const previous = now > 0 ? after.previousRing(key)?.data : undefined;
  const most = Math.max(now, previous ? movementBetween(previous, next, coded).mostInOnePartition : 0);
  if (most > 1) {
    const when = most > now ? ' (with those of the last change, which is not finished)' : '';
    const effect = 'which leaves less margin until they have moved';
    verdict.warnings.push(
      located(place, `${most} archives of a partition change place at once${when}, ${effect}`),
    );
  }
}
