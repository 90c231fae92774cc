import { HEARTBEAT_MS } from '#protocol';
import type { SimProcess } from '../../process.js';
import type { SimDevice } from '../../world.js';
import type { Stage } from '../stage.js';

/**
 * Says what it hit, and how to undo it. With `lastsMs`, the clients go on for so long. Undefined when it has nothing
 * that it may hit now.
 */
export type Fault = (
  stage: Stage,
) => { target: string; lastsMs?: number; heal?: () => Promise<void> | void } | undefined;

export const LONGEST_ECHO_MS = 500;
/** Others learn that a process is back from its next heartbeat, after any echo of an older one. */
export const REJOIN_MS = HEARTBEAT_MS + LONGEST_ECHO_MS + 100;

export const namesOf = (victims: readonly { name: string }[]): string =>
  victims.map(({ name }) => name).join(' ');

export function choose<T extends object>({ random, focus }: Stage, from: readonly T[], count: number): T[] {
  const first = random.chance(0.7) ? focus : [];
  return random
    .shuffled(from)
    .sort((a, b) => Number(first.includes(b)) - Number(first.includes(a)))
    .slice(0, count);
}

/** Up to `count` that no other fault has in hand. */
export function claim<T extends object>(stage: Stage, from: readonly T[], count = 1): T[] {
  const { claimed } = stage;
  const victims = choose(
    stage,
    from.filter((each) => !claimed.has(each)),
    count,
  );
  for (const victim of victims) claimed.add(victim);
  return victims;
}

export function release({ claimed }: Stage, victims: readonly object[]): void {
  for (const victim of victims) claimed.delete(victim);
}

/** Mostly few, so that most requests stay within the bounds; now and then up to all. */
export function howMany({ random }: Stage, all: number): number {
  return random.chance(0.6) ? 1 : random.scale(1, all);
}

export function someDevices(stage: Stage): SimDevice[] {
  const { devices } = stage.world;
  return choose(stage, devices, howMany(stage, devices.length));
}

/** Records that these processes may fail any request, and gives the function that ends it. */
export function impair(
  { world, outages }: Stage,
  processes: readonly SimProcess[],
  isSteady = false,
): (graceMs?: number) => void {
  const ends = processes.flatMap((process) => {
    const owned = world.devices.filter(({ node }) => node === process).map(({ id }) => id);
    return owned.length > 0
      ? outages.begin(owned, undefined, isSteady)
      : outages.begin('all', process.name, isSteady);
  });
  return (graceMs = 0) => ends.forEach((end) => end(graceMs + REJOIN_MS));
}
