// When a write is safe, and how each phase of a write waits until that is decided.
import { isFault, messageOf, StoreError } from '#protocol';
import type { Device } from '#ring';
import type { Operation } from './core.js';
import type { Placement } from './placement.js';

/** A device that takes one ring slot's part in a write: the slot's primary, or a handoff. */
export interface WriteTarget {
  slot: number;
  device: Device;
  primary: boolean;
}

export type QuorumRule = (done: readonly WriteTarget[], awaited: readonly WriteTarget[]) => boolean;

/** How the devices answered one phase of a write. */
export interface Votes {
  isQuorum: boolean;
  errors: readonly unknown[];
}

/** Whether enough of a ring's primaries have it, or all of them that it can still hope for. */
function satisfies(
  primaries: readonly Device[],
  { mayBeDown }: Placement,
  targets: { done: readonly WriteTarget[]; awaited: readonly WriteTarget[] },
  conditional: boolean,
): boolean {
  const count = (some: readonly WriteTarget[]): number =>
    some.filter(({ primary, device }) => primary && primaries.some(({ id }) => id === device.id)).length;
  const witnesses = count(targets.done);
  const wanted = primaries.length - mayBeDown;
  if (conditional && witnesses <= primaries.length / 2) return false;
  return witnesses >= wanted || witnesses + count(targets.awaited) < wanted;
}

/**
 * Whether a write is safe on the `done` targets. `awaited` are those that may still follow: while they could
 * bring enough primaries, or another region's set, the write waits for them.
 */
export function isQuorum(
  placement: Placement,
  done: readonly WriteTarget[],
  awaited: readonly WriteTarget[],
  conditional = false,
): boolean {
  const { coding, primaries, formerPrimaries } = placement;
  if (!satisfies(primaries, placement, { done, awaited }, conditional)) return false;
  // Another proxy may still go by the ring before, and its quorums must meet this one.
  if (formerPrimaries && !satisfies(formerPrimaries, placement, { done, awaited }, conditional)) return false;

  const setOf = (target: WriteTarget): number => Math.floor(target.slot / coding.width);
  const reachableSets = [...new Set([...done, ...awaited].map(setOf))];
  const isSafe = (set: number): boolean =>
    coding.isSafe(
      done.filter((target) => setOf(target) === set).map((target) => coding.indexOf(target.slot)),
    );
  return reachableSets.length > 0 && reachableSets.every(isSafe);
}

/** Why too few devices took part in a write. */
export function refusal(subject: string, errors: readonly unknown[]): StoreError {
  const code = (['contended', 'disk-full', 'busy'] as const).find((candidate) =>
    errors.some((error) => isFault(error, candidate)),
  );
  return new StoreError(code ?? 'unavailable', subject, errors[0]);
}

/**
 * Runs one phase of a write on every target, and returns once a quorum has done it or none can. The others finish
 * behind, and `settled` then gives all that did it.
 */
export function collectVotes<Target extends WriteTarget>(
  { core, trace }: Operation,
  targets: readonly Target[],
  phase: (target: Target) => Promise<unknown>,
  rule: QuorumRule,
): Promise<Votes & { settled: Promise<Target[]> }> {
  const { directory } = core.context;
  const done: Target[] = [];
  const awaited = new Set(targets);
  const errors: unknown[] = [];
  return new Promise((resolve) => {
    let isQuorum = false;
    const decide = (): void => {
      isQuorum ||= rule(
        done,
        [...awaited].filter(({ device }) => !directory.isGone(device.id)),
      );
      if (isQuorum || awaited.size === 0) resolve({ isQuorum, errors, settled });
    };
    const run = async (target: Target): Promise<void> => {
      try {
        await phase(target);
        done.push(target);
      } catch (error) {
        errors.push(error);
        trace.note(`failed: ${messageOf(error)}`, target.device.id);
      }
      awaited.delete(target);
    };
    const settled = Promise.all(targets.map((target) => run(target).then(decide))).then(() => done);
    if (targets.length === 0) decide();
  });
}

/** Whether a write needs no repair. */
export function isOnEveryPrimary({ primaries }: Placement, done: readonly WriteTarget[]): boolean {
  return done.filter(({ primary }) => primary).length === primaries.length;
}
