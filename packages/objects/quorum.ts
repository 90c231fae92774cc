import type { Device } from '#ring';
import type { Placement } from './placement.js';

/** A device that takes one ring slot's part in a write: the slot's primary, or a handoff. */
export interface Seat {
  slot: number;
  device: Device;
  primary: boolean;
}

/** Whether enough of a ring's primaries have it, or all of them that it can still hope for. */
function satisfies(
  primaries: readonly Device[],
  { mayBeDown }: Placement,
  seats: { done: readonly Seat[]; awaited: readonly Seat[] },
  conditional: boolean,
): boolean {
  const count = (some: readonly Seat[]): number =>
    some.filter(({ primary, device }) => primary && primaries.some(({ id }) => id === device.id)).length;
  const witnesses = count(seats.done);
  const wanted = primaries.length - mayBeDown;
  if (conditional && witnesses <= primaries.length / 2) return false;
  return witnesses >= wanted || witnesses + count(seats.awaited) < wanted;
}

/**
 * Whether a write is safe on the `done` seats. `awaited` are those that may still follow: while they could
 * bring enough primaries, or another region's set, the write waits for them.
 */
export function isQuorum(
  placement: Placement,
  done: readonly Seat[],
  awaited: readonly Seat[],
  conditional = false,
): boolean {
  const { coding, primaries, formerPrimaries } = placement;
  if (!satisfies(primaries, placement, { done, awaited }, conditional)) return false;
  // Another proxy may still go by the ring before, and its quorums must meet this one.
  if (formerPrimaries && !satisfies(formerPrimaries, placement, { done, awaited }, conditional)) return false;

  const setOf = (seat: Seat): number => Math.floor(seat.slot / coding.width);
  const reachableSets = [...new Set([...done, ...awaited].map(setOf))];
  const isSafe = (set: number): boolean =>
    coding.isSafe(done.filter((seat) => setOf(seat) === set).map((seat) => coding.indexOf(seat.slot)));
  return reachableSets.length > 0 && reachableSets.every(isSafe);
}
