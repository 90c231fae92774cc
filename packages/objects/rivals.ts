// What conditional PUTs and DELETEs share at the proxy. A rival is another write to the same name. These functions
// find rivals that the write's own devices cannot see, and try again when rivals have blocked one another.
import { newestIn } from '#archive';
import type { ContainerInfo } from '#catalog';
import {
  type ActorContext,
  type Holding,
  isFault,
  lastCopyOf,
  latest,
  type ObjectName,
  pathOf,
  StoreError,
  type Version,
} from '#protocol';
import { sleep } from '#runtime';
import type { Operation } from './core.js';
import { type Lookup, lookUpIn, policiesOf } from './lookup.js';
import { Placement } from './placement.js';
import { type QuorumLookup, quorumLookup } from './quorum-lookup.js';

export const MAX_CONTENDED_ATTEMPTS = 6;
const CONTENTION_PAUSE_MS = 25;

/** A container as it was when a write was opened, and as it is now. */
export interface ContainerSinceOpen {
  opened: ContainerInfo;
  now: ContainerInfo;
}

/** Looks the name up in every policy that may hold it, except the one that is being written to. */
export async function lookUpOtherPolicies(
  operation: Operation,
  name: ObjectName,
  container: ContainerSinceOpen,
): Promise<QuorumLookup[]> {
  const otherPolicies = new Set([container.now, container.opened].flatMap(policiesOf));
  otherPolicies.delete(container.opened.policy);
  const lookups: QuorumLookup[] = [];
  for (const policy of otherPolicies) {
    const placement = Placement.of(operation.core.context.topology.current, policy, name);
    const lookup = await quorumLookup(operation, placement, { everyone: true });
    if (!lookup.hasQuorum) throw new StoreError('unavailable', pathOf(name));
    lookups.push(lookup);
  }
  return lookups;
}

/**
 * While a container migrates, two conditional writes can go to different policies, whose devices do not see each
 * other. So each looks into the other policy once its own footers are down: at least one of them finds its rival.
 */
export async function expectNoRival(
  operation: Operation,
  name: ObjectName,
  container: ContainerSinceOpen,
  since: Version,
): Promise<void> {
  for (const { answers } of await lookUpOtherPolicies(operation, name, container)) {
    const newest = latest(answers.map(({ stat }) => newestIn({ ...stat.holding, meta: null })));
    // The migration's copy of what the condition saw is no rival.
    if (newest > lastCopyOf(since)) throw new StoreError('contended', pathOf(name));
  }
}

/**
 * Devices refuse a conditional write only if they hold something later than what it saw. A writer that was held up may
 * find the object deleted and its tombstone reclaimed, which leaves nothing to refuse by. An open upload holds off any
 * further reclaim, so one check after the open is enough.
 */
export async function expectUnreclaimed(
  operation: Operation,
  name: ObjectName,
  before: Lookup,
  holdings: readonly Holding[],
): Promise<void> {
  if (!before.current || holdings.some((holding) => newestIn(holding) >= before.settled)) return;
  const { settled } = await lookUpIn(operation, before.container, name, { everyone: true });
  if (settled < before.settled) throw new StoreError('contended', pathOf(name));
}

/** The pause after so many attempts that rivals have blocked. It is random, so that one of them gets ahead. */
export function contentionPauseMs({ random }: ActorContext, attempts: number): number {
  return Math.ceil(random.fraction() * CONTENTION_PAUSE_MS * 2 ** attempts);
}

/** Repeats an attempt that ends in `contended`, which has changed nothing. */
export async function retryContended<T>(context: ActorContext, attempt: () => Promise<T>): Promise<T> {
  for (let attempts = 1; ; attempts++) {
    try {
      return await attempt();
    } catch (error) {
      if (!isFault(error, 'contended') || attempts === MAX_CONTENDED_ATTEMPTS) throw error;
    }
    await sleep(context.clock, contentionPauseMs(context, attempts));
  }
}
