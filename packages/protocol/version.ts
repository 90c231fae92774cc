import { z } from 'zod';
import type { Clock, Random } from '#runtime';

/**
 * Swift's internal timestamp: `1700000000.12345`, then `_` and a 16-digit offset that makes it unique.
 * Versions compare as strings, and `''` is earlier than all of them.
 */
export type Version = string;

export const VERSION_PATTERN = String.raw`\d{10}\.\d{5}(?:_[0-9a-f]{16})?`;
export const Version = z.string().regex(new RegExp(`^${VERSION_PATTERN}$`));

const TICKS_PER_MS = 100;

function ticksOf(version: Version): number {
  return version ? Number(version.slice(0, 10) + version.slice(11, 16)) : 0;
}

function timestampAt(ticks: number): string {
  const digits = String(ticks).padStart(15, '0');
  return `${digits.slice(0, 10)}.${digits.slice(10)}`;
}

/** A unique version that is later than `seen`, whatever the clock says. */
export function nextVersion(world: { clock: Clock; random: Random }, seen: Version = ''): Version {
  const ticks = Math.max(Math.floor(world.clock.now() * TICKS_PER_MS), ticksOf(seen) + 1);
  return `${timestampAt(ticks)}_${world.random.hex(8)}`;
}

/** A unique version just later than `seen`. It loses to a write that races it, which takes the clock's time. */
export function tickAfter({ random }: { random: Random }, seen: Version): Version {
  return `${timestampAt(ticksOf(seen) + 1)}_${random.hex(8)}`;
}

/** The version right after `version`: it replaces that one, and loses to every write that follows it. */
export function successorOf(version: Version): Version {
  const offset = BigInt(`0x${version.slice(17) || '0'}`) + 1n;
  if (offset === 1n << 64n) return timestampAt(ticksOf(version) + 1);
  return `${version.slice(0, 16)}_${offset.toString(16).padStart(16, '0')}`;
}

/** Milliseconds since 1970, with a fraction. */
export function versionTime(version: Version): number {
  return ticksOf(version) / TICKS_PER_MS;
}

/** Without the offset, as clients see it in `X-Timestamp`. */
export function timestampOf(version: Version): string {
  return version.slice(0, 16);
}

export function latest(versions: Iterable<Version | null | undefined>): Version {
  let newest = '';
  for (const version of versions) if (version && version > newest) newest = version;
  return newest;
}
