import assert from 'node:assert';
import type { Cancel, Clock } from '#runtime';

/** Work that waits for a device which hangs gives up its place after this long, or twice as long at most. */
const MAX_HOLD_MS = 1000;

interface Ticket {
  cost: number;
  enteredAt: number;
}

/**
 * Starts only so much work at once, in order of arrival. Hundreds of clients would otherwise all hold their segments
 * in memory, and run into each other's timeouts. The front ends' limits on requests bound the queue. The bytes on the
 * network have a bound of their own, which no timer lifts: see the protocol's `ByteWindow`.
 */
export class Semaphore {
  readonly #inside = new Set<Ticket>();
  readonly #waiting: { cost: number; admit: (leave: Cancel) => void }[] = [];
  #used = 0;
  #isCheckDue = false;

  constructor(
    private readonly clock: Clock,
    private readonly capacity: () => number,
  ) {}

  /** Waits for room, and returns the function that gives it back. Calling that twice does no harm. */
  enter(cost: number): Promise<Cancel> {
    return new Promise((admit) => {
      this.#waiting.push({ cost, admit });
      this.#admit();
    });
  }

  async run<T>(cost: number, work: () => Promise<T>): Promise<T> {
    const leave = await this.enter(cost);
    try {
      return await work();
    } finally {
      leave();
    }
  }

  #admit(): void {
    while (this.#waiting.length > 0 && this.#used < this.capacity()) {
      const { cost, admit } = this.#waiting.shift()!;
      const ticket = { cost, enteredAt: this.clock.elapsed() };
      this.#inside.add(ticket);
      this.#used += cost;
      admit(() => this.#leave(ticket));
    }
    if (this.#waiting.length === 0 || this.#isCheckDue) return;
    this.#isCheckDue = true;
    this.clock.after(MAX_HOLD_MS, () => this.#check());
  }

  #leave(ticket: Ticket): void {
    if (!this.#inside.delete(ticket)) return;
    this.#used -= ticket.cost;
    assert(this.#used >= 0, 'Work gives back no more than it took.');
    this.#admit();
  }

  #check(): void {
    this.#isCheckDue = false;
    const now = this.clock.elapsed();
    for (const ticket of [...this.#inside]) if (now - ticket.enteredAt >= MAX_HOLD_MS) this.#leave(ticket);
    this.#admit();
  }
}
