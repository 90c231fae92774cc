// Notices when a call with a long timeout has been lost, so that its caller does not sit the whole timeout out.
import { type Cancel, type Clock, every } from '#runtime';
import { isFault } from './faults.js';

/**
 * A call with at least this timeout is given up once it is lost or its process goes. Only background work waits so
 * long.
 */
export const LONG_CALL_MS = 30_000;
/**
 * The start of a fault's detail when the process has no handler for the call, as an older one has none for
 * `call.running`.
 */
export const UNKNOWN_CALL = 'the call';
const ASK_EVERY_MS = 5000;
/** One question that finds no listener proves nothing, since a process that is reconnecting has none either. */
const MAX_UNHEARD = 2;

/**
 * Keeps asking whether a call is running. Messages keep their order, so one that is neither running nor answered was
 * lost.
 */
export function followCall(
  clock: Clock,
  ask: (timeoutMs: number) => Promise<{ running: boolean }>,
  giveUp: (code: 'timeout' | 'unreachable') => void,
): Cancel {
  let unheard = 0;
  return every(clock, ASK_EVERY_MS, () => {
    ask(ASK_EVERY_MS).then(
      ({ running }) => {
        unheard = 0;
        if (!running) giveUp('timeout');
      },
      (error: unknown) => {
        if (!isFault(error, 'unreachable') || error.detail.startsWith(UNKNOWN_CALL)) return;
        if (++unheard >= MAX_UNHEARD) giveUp('unreachable');
      },
    );
  });
}
