import { type Cancel, type Clock, every } from '#runtime';
import { isFault } from './faults.js';

/** From this timeout on, a call is given up once it is lost or its process goes. Only background work is so patient. */
export const LONG_CALL_MS = 30_000;
/** How the detail of a fault begins when a process has no handler, as an older one has none for the question. */
export const UNKNOWN_CALL = 'the call';
const ASK_EVERY_MS = 5000;
/** Nobody listens at the address of a process that is reconnecting, either. */
const MAX_UNHEARD = 2;

/** Keeps asking after a call. Messages keep their order, so one that is neither running nor answered was lost. */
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
