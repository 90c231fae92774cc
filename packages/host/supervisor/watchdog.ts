// Decides when the NATS server is stuck. It counts failed checks and never measures silence, so a machine that was
// paused, or a checker that was starved, costs one strike and not the server.

/** A check that has no answer after this long has failed. */
export const CHECK_MS = 2000;
const STRIKES = 5;

export class ServerWatchdog {
  #strikes = 0;
  #lastStrike = -Infinity;

  reset(): void {
    this.#strikes = 0;
  }

  /**
   * Counts a failed check, and says whether the server should be restarted. Reports that arrive together count once.
   */
  strike(now: number): boolean {
    if (now - this.#lastStrike < CHECK_MS / 2) return false;
    this.#lastStrike = now;
    if (++this.#strikes < STRIKES) return false;
    this.reset();
    return true;
  }
}
