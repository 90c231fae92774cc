import type { Device } from '#ring';
import type { Placement } from './placement.js';

/** A device that takes one ring slot's part in a write: the slot's primary, or a handoff. */
export interface Seat {
  slot: number;
  device: Device;
  primary: boolean;
}

const primariesAmong = (seats: readonly Seat[]): number => seats.filter((seat) => seat.primary).length;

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
  const { coding, primaries, writeWitnesses } = placement;
  const witnesses = primariesAmong(done);
  if (conditional && witnesses <= primaries.length / 2) return false;
  if (witnesses < writeWitnesses && witnesses + primariesAmong(awaited) >= writeWitnesses) return false;

  const setOf = (seat: Seat): number => Math.floor(seat.slot / coding.width);
  const reachableSets = [...new Set([...done, ...awaited].map(setOf))];
  const isSafe = (set: number): boolean =>
    coding.isSafe(done.filter((seat) => setOf(seat) === set).map((seat) => coding.indexOf(seat.slot)));
  return reachableSets.length > 0 && reachableSets.every(isSafe);
}
