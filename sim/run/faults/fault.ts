// What a fault is, and the helpers with which faults choose victims and record outages.
import { HEARTBEAT_MS } from '#protocol';
import type { SimProcess } from '../../process.js';
import type { SimDevice } from '../../world.js';
import type { Scenario } from '../scenario.js';

/**
 * Injects one fault. It gives what it hit, and how to heal that, or undefined if there is nothing that it may hit now.
 * With `lastsMs` the fault lasts that long, and the clients keep going meanwhile; without, its length is random.
 */
export type Fault = (
  scenario: Scenario,
) => { target: string; lastsMs?: number; heal?: () => Promise<void> | void } | undefined;

export const LONGEST_REPEAT_MS = 500;
/** Others learn that a process is back from its next heartbeat, once no repeat of an older one can arrive. */
export const REJOIN_MS = HEARTBEAT_MS + LONGEST_REPEAT_MS + 100;

export const namesOf = (victims: readonly { name: string }[]): string =>
  victims.map(({ name }) => name).join(' ');

export function choose<T extends object>(
  { random, preferredVictims }: Scenario,
  from: readonly T[],
  count: number,
): T[] {
  const first = random.chance(0.7) ? preferredVictims : [];
  return random
    .shuffled(from)
    .sort((a, b) => Number(first.includes(b)) - Number(first.includes(a)))
    .slice(0, count);
}

/** Chooses up to `count` victims that no other fault holds, and holds them until `release`. */
export function claim<T extends object>(scenario: Scenario, from: readonly T[], count = 1): T[] {
  const { claimed } = scenario;
  const victims = choose(
    scenario,
    from.filter((each) => !claimed.has(each)),
    count,
  );
  for (const victim of victims) claimed.add(victim);
  return victims;
}

export function release({ claimed }: Scenario, victims: readonly object[]): void {
  for (const victim of victims) claimed.delete(victim);
}

/** How many victims to take: mostly few, so that most requests stay within the bounds, and now and then up to all. */
export function howMany({ random }: Scenario, all: number): number {
  return random.chance(0.6) ? 1 : random.scale(1, all);
}

export function someDevices(scenario: Scenario): SimDevice[] {
  const { devices } = scenario.world;
  return choose(scenario, devices, howMany(scenario, devices.length));
}

/** Records that these processes may fail any request, and gives the function that ends it. */
export function recordOutage(
  { world, outages }: Scenario,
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
