import { MAX_BATCH_BYTES, StoreError } from '#protocol';
import { type Clock, sleep } from '#runtime';
import type { Live, Tuning } from '#settings';

/** How long repair stays slow after a device has said that clients keep it busy. */
const PRESSED_FOR_MS = 3000;
/** The longest that a change of the rate limit goes unnoticed. */
const NAP_MS = 250;

/** Keeps repair within its limits, which may change at any time, and out of the way of clients. */
export class Pacer {
  /** When a device last said that clients keep it busy, on `clock.elapsed()`. */
  pressedAt = -Infinity;
  readonly #waiting: { margin: number; go: () => void }[] = [];
  #running = 0;
  #owedBytes = 0;
  #paidAt = 0;

  constructor(
    private readonly clock: Clock,
    private readonly tuning: Live<Tuning>,
    private readonly stopping: AbortSignal,
  ) {}

  /** How many objects may be repaired at a time now. */
  get width(): number {
    const { repairObjects, repairBusyPercent } = this.tuning.current;
    const isPressed = this.clock.elapsed() - this.pressedAt < PRESSED_FOR_MS;
    return isPressed ? Math.ceil((repairObjects * repairBusyPercent) / 100) : repairObjects;
  }

  /** How much a batch may write. Under a low rate limit it is small, so that the bytes still flow evenly. */
  get batchBytes(): number {
    const perMs = (this.tuning.current.repairMibPerSecond * 2 ** 20) / 1000;
    return Math.min(MAX_BATCH_BYTES, perMs * NAP_MS || Infinity);
  }

  /** Runs the repair of one object, or one batch of small ones, when there is room. The lowest margin goes first. */
  async turn<T>(margin: number, work: () => Promise<T>): Promise<T> {
    await new Promise<void>((go) => {
      const behind = this.#waiting.findLastIndex((other) => other.margin <= margin);
      this.#waiting.splice(behind + 1, 0, { margin, go });
      this.#admit();
    });
    try {
      this.#expectRunning();
      return await work();
    } finally {
      this.#running--;
      this.#admit();
    }
  }

  /** Returns when the rate limit allows these bytes to be written. */
  async spend(bytes: number): Promise<void> {
    for (;;) {
      this.#expectRunning();
      const perMs = (this.tuning.current.repairMibPerSecond * 2 ** 20) / 1000;
      const now = this.clock.elapsed();
      this.#owedBytes = perMs === 0 ? 0 : Math.max(0, this.#owedBytes - (now - this.#paidAt) * perMs);
      this.#paidAt = now;
      if (this.#owedBytes <= perMs * NAP_MS) break;
      await sleep(this.clock, Math.min(NAP_MS, Math.ceil(this.#owedBytes / perMs - NAP_MS)), this.stopping);
    }
    this.#owedBytes += bytes;
  }

  #admit(): void {
    while (this.#running < this.width && this.#waiting.length > 0) {
      this.#running++;
      this.#waiting.shift()?.go();
    }
  }

  #expectRunning(): void {
    if (this.stopping.aborted) throw new StoreError('unreachable', 'this process is stopping');
  }
}
