import type { Cancel, Clock } from '#runtime';
import type { Incarnation, Scheduler } from './scheduler.js';

/** One process's view of virtual time. `wallClock` is its host's idea of the date, which may be wrong. */
export class SimClock implements Clock {
  constructor(
    private readonly scheduler: Scheduler,
    private readonly incarnation: Incarnation,
    private readonly wallClock: () => number,
  ) {}

  now(): number {
    return Math.floor(this.wallClock());
  }

  elapsed(): number {
    return this.scheduler.now;
  }

  after(ms: number, action: () => void): Cancel {
    // As with Node's timers, no delay is shorter than a millisecond.
    return this.scheduler.after(Math.max(1, ms), action, this.incarnation);
  }

  soon(action: () => void): void {
    this.scheduler.after(0, action, this.incarnation);
  }
}
