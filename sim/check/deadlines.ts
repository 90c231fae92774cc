// What the deadlines of one name allow and require. Each process judges a deadline by its own clock, so a deadline is
// blurred by as much as the clocks differ.
import type { Request } from './history.js';
import type { Register } from './register.js';

/** Whether some clock may have reached the write's deadline before `request` ended. */
export function mayBeDue(write: Request, request: Request, clockSpreadMs: number): boolean {
  const { deadline = Infinity, start } = write;
  return start <= request.end && deadline <= (request.dates?.end ?? 0) + clockSpreadMs;
}

/** Whether every clock had reached the write's deadline when `request` began. */
export function isOverdue(
  { deadline = Infinity }: Request,
  request: Request,
  clockSpreadMs: number,
): boolean {
  return deadline <= (request.dates?.start ?? 0) - clockSpreadMs;
}

/** Whether `later` has put an end to the deadline of `write`, as far as `read` is concerned. */
function lifts(metadata: Register, later: Request, write: Request, read: Request): boolean {
  if (!metadata.mustMeet(read, later) || !metadata.follows(later, write)) return false;
  if (later.kind !== 'post') return true;
  // The POST may have been made on a newer body that the read need not see, after the older one had expired.
  const isUnseenBody = (put: Request): boolean =>
    put.kind === 'put' &&
    put !== write &&
    put.start <= later.end &&
    !metadata.mustMeet(read, put) &&
    !metadata.follows(write, put);
  // Beyond the bounds, a POST may lie only on devices that expiry does not hear from.
  return later.conditions.withinBounds && !metadata.writes.some(isUnseenBody);
}

/** Whether a deadline explains that `read` found nothing. `metadata` has the PUTs, POSTs and DELETEs of the name. */
export function mayHaveExpired(metadata: Register, read: Request, clockSpreadMs: number): boolean {
  return metadata.writes.some(
    (write) =>
      write !== read &&
      mayBeDue(write, read, clockSpreadMs) &&
      !metadata.writes.some((later) => lifts(metadata, later, write, read)),
  );
}
