export type Cancel = () => void;

export interface Clock {
  /** Milliseconds since 1970. It may be wrong, and may jump. */
  now(): number;
  /** Milliseconds from an arbitrary start. It never jumps: use it for every duration. */
  elapsed(): number;
  after(ms: number, action: () => void): Cancel;
  /** Runs once the work that is ready now has been done. */
  soon(action: () => void): void;
  /** The wait until the next tick of a period, if not the period itself: from a half to one and a half of it. */
  untilTick?(periodMs: number): number;
}

const MAX_ALIGNED_MS = 10_000;

export const systemClock: Clock = {
  now: () => Date.now(),
  elapsed: () => performance.now(),
  after(ms, action) {
    const timer = setTimeout(action, ms);
    return () => clearTimeout(timer);
  },
  soon: (action) => void setImmediate(action),
  // Waking up is most of what an idle store costs, so short periods tick together, in every process.
  untilTick: (ms) => (ms > MAX_ALIGNED_MS ? ms : Math.ceil(1.5 * ms - ((Date.now() + ms / 2) % ms))),
};

/** Resolves after `ms`, or as soon as `signal` aborts. */
export function sleep(clock: Clock, ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const wake = (): void => {
      cancel();
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const cancel = clock.after(ms, wake);
    signal?.addEventListener('abort', wake);
  });
}

/** What `work` gives, or undefined if it takes longer than `ms`. The work itself goes on. */
export function within<T>(clock: Clock, ms: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const cancel = clock.after(ms, () => resolve(undefined));
    void work.then(resolve, reject).finally(cancel);
  });
}

export function every(clock: Clock, ms: number, action: () => void): Cancel {
  const tick = (): void => {
    cancel = clock.after(clock.untilTick?.(ms) ?? ms, tick);
    action();
  };
  let cancel = clock.after(clock.untilTick?.(ms) ?? ms, tick);
  return () => cancel();
}
