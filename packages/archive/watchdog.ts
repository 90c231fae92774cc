// A call into a hung disk never returns, and cannot be cancelled. The watchdog notices such calls, lets their callers
// go, and remembers that they are still out there, because they may yet change the disk.
import type { Clock } from '#runtime';

/** Ages are counted in ticks of this process, so that a pause of the process is not blamed on the disk. */
const TICK_MS = 1000;
const STALLED_TICKS = 2;
/** Longer than any caller waits, so that a disk which is merely overloaded is not given up. */
export const HUNG_SECONDS = 15;

interface Call {
  startedAt: number;
  work: Promise<unknown>;
  reject: (error: Error) => void;
}

export class DiskWatchdog {
  /** The calls under way, oldest first. */
  readonly #calls = new Set<Call>();
  /** Calls whose callers have been let go. */
  readonly #abandoned = new Set<Call>();
  #ticks = 0;
  #isTicking = false;

  constructor(
    private readonly clock: Clock,
    private readonly onHang: () => void,
  ) {}

  get hasAbandonedCalls(): boolean {
    return this.#abandoned.size > 0;
  }

  /** The oldest call, if it has been under way for a second or two. */
  get stalledCall(): Promise<unknown> | undefined {
    const [oldest] = this.#calls;
    return oldest && this.#ticks - oldest.startedAt >= STALLED_TICKS ? oldest.work : undefined;
  }

  /** Settles as `work` does, unless it is abandoned first. */
  watch<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const call = { startedAt: this.#ticks, work, reject };
      const end = (): unknown => this.#calls.delete(call) || this.#abandoned.delete(call);
      this.#calls.add(call);
      work.then(
        (result) => {
          end();
          resolve(result);
        },
        (error: unknown) => {
          end();
          reject(error);
        },
      );
      if (!this.#isTicking) this.#scheduleTick();
    });
  }

  abandonAll(error: Error): void {
    for (const call of this.#calls) {
      this.#abandoned.add(call);
      call.reject(error);
    }
    this.#calls.clear();
  }

  /** Forgets the abandoned calls once their disk has been unmounted, since they can then do no more harm. */
  forgetAbandoned(): void {
    this.#abandoned.clear();
  }

  #scheduleTick(): void {
    this.#isTicking = true;
    this.clock.after(TICK_MS, () => {
      this.#ticks++;
      this.#isTicking = false;
      const [oldest] = this.#calls;
      if (oldest && this.#ticks - oldest.startedAt > HUNG_SECONDS) this.onHang();
      if (this.#calls.size > 0 && !this.#isTicking) this.#scheduleTick();
    });
  }
}
