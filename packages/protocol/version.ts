// Versions order all writes to an object: the newest wins. These functions make versions that sort where a write needs
// them to, even when clocks disagree.
import { hash } from 'node:crypto';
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
/** The store's own copies of a version stay this close to it. Each migration takes one step, and a rewrite several. */
const COPY_STEPS = 1n << 16n;
const REWRITE_STEPS = COPY_STEPS / 4n;
/** A rewrite takes a multiple of this, and so never the successor that a copy of another rewrite takes. */
const REWRITE_STRIDE = 16n;
const ADJACENT_STEPS = 1n << 33n;

function ticksOf(version: Version): number {
  return version ? Number(version.slice(0, 10) + version.slice(11, 16)) : 0;
}

function timestampAt(ticks: number): string {
  const digits = String(ticks).padStart(15, '0');
  return `${digits.slice(0, 10)}.${digits.slice(10)}`;
}

interface VersionSource {
  clock: Clock;
  random: Random;
  directory?: { reclaims: { floor?: Version } };
}

/**
 * A unique version that is later than `seen` and than any tombstone that was reclaimed early, whatever the clock says.
 */
export function nextVersion(source: VersionSource, seen: Version = ''): Version {
  const floor = latest([seen, source.directory?.reclaims.floor]);
  const ticks = Math.max(Math.floor(source.clock.now() * TICKS_PER_MS), ticksOf(floor) + 1);
  return `${timestampAt(ticks)}_${source.random.hex(8)}`;
}

/**
 * Like `nextVersion`, but as early as that can be: it loses to the `nextVersion` of every writer that has seen as much,
 * however slow that writer's clock is.
 */
export function earliestVersion(source: VersionSource, seen: Version): Version {
  const floor = latest([seen, source.directory?.reclaims.floor]);
  return `${timestampAt(ticksOf(floor) + 1)}_${source.random.hex(4).padStart(16, '0')}`;
}

/** Whether `version` is as late as `nextVersion` would make one now that follows `seen`, the clock aside. */
export function follows(source: VersionSource, version: Version, seen: Version): boolean {
  return ticksOf(version) > ticksOf(latest([seen, source.directory?.reclaims.floor]));
}

/** A version as one number: its ticks, and below them the 64 bits of its offset. */
function ordinalOf(version: Version): bigint {
  return (BigInt(ticksOf(version)) << 64n) + BigInt(`0x${version.slice(17) || '0'}`);
}

function stepFrom(version: Version, steps: bigint): Version {
  const ordinal = ordinalOf(version) + steps;
  const timestamp = timestampAt(Number(ordinal >> 64n));
  const offset = BigInt.asUintN(64, ordinal);
  return offset === 0n ? timestamp : `${timestamp}_${offset.toString(16).padStart(16, '0')}`;
}

/** The version right after `version`: it replaces that one, and loses to every write that follows it. */
export function successorOf(version: Version): Version {
  return stepFrom(version, 1n);
}

/** An archive from `version` up to this one is the same object to a client: a migration or a rewrite has copied it. */
export function lastCopyOf(version: Version): Version {
  return version && stepFrom(version, REWRITE_STEPS);
}

/**
 * A version for the rewrite of `seen`, which is later than the attempts that are among `held`. Like the successor, it
 * loses to every write that follows `seen`. It is not unique, so devices must refuse a second writer of it. Undefined
 * if earlier attempts have left no room.
 */
export function rewriteVersion(
  { random }: { random: Random },
  seen: Version,
  held: readonly Version[],
): Version | undefined {
  const last = lastCopyOf(seen);
  const floor = latest([successorOf(seen), ...held.filter((version) => version <= last)]);
  const free = Number(ordinalOf(last) / REWRITE_STRIDE - ordinalOf(floor) / REWRITE_STRIDE);
  if (free === 0) return undefined;
  // Most of the room is left for the attempts that may have to follow.
  const strides = BigInt(1 + Math.floor((random.fraction() * free) / 4));
  return stepFrom(floor, strides * REWRITE_STRIDE - (ordinalOf(floor) % REWRITE_STRIDE));
}

/**
 * A unique version that replaces `seen` and the copies that migrations and rewrites make of it. It stays within the tick of
 * `seen`, so it loses to every `nextVersion` that follows `seen`, however slow that writer's clock is.
 */
export function justAfter({ random }: { random: Random }, seen: Version): Version {
  return stepFrom(seen, COPY_STEPS + BigInt(`0x${random.hex(4)}`));
}

/** Like `justAfter`, but the same for everyone who gives the same `content`. */
export function justAfterFor(content: string, seen: Version): Version {
  return stepFrom(seen, COPY_STEPS + BigInt(`0x${hash('md5', content).slice(0, 8)}`));
}

/**
 * A version that is the same for everyone, and later than every `justAfter` of `seen`. Like those, it stays within the
 * tick of `seen`.
 */
export function shortlyAfter(seen: Version): Version {
  return stepFrom(seen, 2n * ADJACENT_STEPS);
}

/**
 * A version just past `shortlyAfter`. Its random step is shorter than any of `justAfter`, so `narrowlyPast(seen)` is always
 * earlier than `narrowlyPast(justAfter(seen))`.
 */
export function narrowlyPast({ random }: { random: Random }, seen: Version): Version {
  return stepFrom(shortlyAfter(seen), 1n + (BigInt(`0x${random.hex(4)}`) % (COPY_STEPS / 2n)));
}

/** Whether one was made from the other by `successorOf` or `justAfter`. Other versions lie much further apart. */
export function areAdjacent(a: Version, b: Version): boolean {
  const distance = ordinalOf(a) - ordinalOf(b);
  return -ADJACENT_STEPS < distance && distance < ADJACENT_STEPS;
}

/** Milliseconds since 1970, with a fraction. */
export function versionTime(version: Version): number {
  return ticksOf(version) / TICKS_PER_MS;
}

/** The first version of a time in milliseconds since 1970. */
export function versionAt(time: number): Version {
  return timestampAt(Math.floor(time * TICKS_PER_MS));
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
