import { newestIn } from '#archive';
import { latest, type ObjectName, pathOf, StoreError, successorOf, type Version } from '#protocol';
import type { Operation } from './core.js';
import { Placement } from './placement.js';
import { survey } from './survey.js';

/**
 * While a container migrates, two conditional writes can go to different policies, whose devices do not see each
 * other. So each looks into the other policy once its own footers are down: at least one of them finds its rival.
 */
export async function expectNoRival(
  operation: Operation,
  name: ObjectName,
  otherPolicies: Iterable<number>,
  since: Version,
): Promise<void> {
  for (const policy of otherPolicies) {
    const placement = Placement.of(operation.core.context.topology.current, policy, name);
    const { answers, witnessed } = await survey(operation, placement, { everyone: true });
    if (!witnessed) throw new StoreError('unavailable', pathOf(name));
    const newest = latest(answers.map(({ look }) => newestIn({ ...look.holding, meta: null })));
    // The successor is the migration's copy of what the condition saw.
    if (newest > (since && successorOf(since))) throw new StoreError('contended', pathOf(name));
  }
}
