// A store's feature level says which formats and rules may be in use in it. Each release reads the levels up to its own,
// and a process that cannot read the store's level is outdated: the others neither call it nor answer it.
import type { Cancel, Random } from '#runtime';

/** The version in package.json. */
export const RELEASE = '0.2.0';
/** The version of a process whose heartbeats name none. */
const FIRST_RELEASE = '0.1.0';

/** The levels that this release reads. */
export type FeatureLevel = 1 | 2;
export const FIRST_LEVEL = 1 satisfies FeatureLevel;
export const LATEST_LEVEL = 2 satisfies FeatureLevel;

/** The store's level, as far as this process knows. It never falls. */
export interface LevelSource {
  readonly current: FeatureLevel;
  onChange(listener: () => void): Cancel;
}

export const ALWAYS_FIRST_LEVEL: LevelSource = { current: FIRST_LEVEL, onChange: () => () => undefined };

/**
 * An address ends in the highest level that its process reads. Every message names its sender's address, so a process
 * that sends no heartbeats, or has yet to be heard, is recognised too.
 */
export const newAddress = (random: Random): string => `${random.hex(8)}-L${LATEST_LEVEL}`;

/** The highest level that the process at this address reads. The first release's addresses name none. */
export function maxLevelOf(address: string): number {
  return Number(/-L(\d+)$/.exec(address)?.[1] ?? FIRST_LEVEL);
}

export const releaseOf = ({ release }: { release?: string }): string => release ?? FIRST_RELEASE;
