// Judges the step from one topology to the next. It refuses an edit after which stored data could not be found or
// decoded, and warns of one that moves several archives of a partition at once.
import { located } from './errors.js';
import { ringFileName, schemeOf, type Policy, type RingKey } from './policy.js';
import { movementBetween } from './quality.js';
import type { Topology } from './topology.js';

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
  // While there is a previous ring, data may still be where that ring placed it.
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
