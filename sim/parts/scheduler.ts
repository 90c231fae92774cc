import assert from 'node:assert';
import type { Cancel } from '#runtime';

/** One run of one process. Its events wait while it is frozen, and vanish when it dies. */
export class Incarnation {
  dead = false;
  /** Until this time on the scheduler's clock, the process's events wait. */
  frozenUntil = 0;

  constructor(readonly name: string) {}
}

interface Event {
  time: number;
  order: number;
  incarnation: Incarnation | undefined;
  action: (() => void) | undefined;
}

/** Node reports unhandled rejections, and runs real timers, only when the event loop turns. */
const EVENTS_PER_TURN = 2048;
const DEFAULT_LIMIT_MS = 3_600_000;
const settled = Promise.resolve();

const precedes = (a: Event, b: Event): boolean => a.time < b.time || (a.time === b.time && a.order < b.order);

/** Virtual time. Events run one by one in a fixed order, and all promises settle between two of them. */
export class Scheduler {
  now = 0;
  events = 0;
  readonly #heap: Event[] = [];
  readonly #runs = new Set<{ deadline: number; fail: (error: unknown) => void }>();
  #order = 0;
  #stepping = false;

  after(ms: number, action: () => void, incarnation?: Incarnation): Cancel {
    const event: Event = { time: this.now + Math.max(0, ms), order: this.#order++, incarnation, action };
    this.#push(event);
    return () => void (event.action = undefined);
  }

  /** Lets time pass until `work` settles. Time stands still while nobody waits. */
  run<T>(work: Promise<T>, limitMs = DEFAULT_LIMIT_MS): Promise<T> {
    return new Promise((resolve, reject) => {
      const run = { deadline: this.now + limitMs, fail: reject };
      this.#runs.add(run);
      void work.then(resolve, reject).finally(() => this.#runs.delete(run));
      if (this.#stepping) return;
      this.#stepping = true;
      void settled.then(this.#afterPromises);
    });
  }

  /**
   * Schedules the next event. A `nextTick` from a promise's callback runs only when no other promise is left to run.
   */
  readonly #afterPromises = (): void => {
    if (this.events % EVENTS_PER_TURN === 0) setImmediate(this.#step);
    else process.nextTick(this.#step);
  };

  readonly #step = (): void => {
    for (const run of this.#runs) {
      if (this.now <= run.deadline) continue;
      this.#runs.delete(run);
      run.fail(new Error(`the simulation was still waiting at ${this.now} ms`));
    }
    const event = this.#runs.size > 0 ? this.#nextDue() : undefined;
    if (!event) {
      this.#stepping = false;
      return this.#failAll(new Error('the simulation waits for something that will never happen'));
    }
    assert(event.time >= this.now, 'Virtual time never goes backwards.');
    this.now = event.time;
    this.events++;
    try {
      event.action?.();
    } catch (error) {
      this.#failAll(error);
    }
    void settled.then(this.#afterPromises);
  };

  #failAll(error: unknown): void {
    for (const run of this.#runs) run.fail(error);
    this.#runs.clear();
  }

  #nextDue(): Event | undefined {
    for (let event = this.#pop(); event; event = this.#pop()) {
      if (!event.action || event.incarnation?.dead) continue;
      if (!event.incarnation || event.incarnation.frozenUntil <= event.time) return event;
      event.time = event.incarnation.frozenUntil;
      event.order = this.#order++;
      this.#push(event);
    }
    return undefined;
  }

  #push(event: Event): void {
    const heap = this.#heap;
    let at = heap.length;
    while (at > 0 && precedes(event, heap[(at - 1) >> 1]!)) {
      heap[at] = heap[(at - 1) >> 1]!;
      at = (at - 1) >> 1;
    }
    heap[at] = event;
  }

  #pop(): Event | undefined {
    const heap = this.#heap;
    const first = heap[0];
    const last = heap.pop();
    if (!last || last === first) return first;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1]!, heap[child]!)) child++;
      if (!precedes(heap[child]!, last)) break;
      heap[at] = heap[child]!;
      at = child;
    }
    heap[at] = last;
    return first;
  }
}
