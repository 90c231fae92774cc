// Tells the time of one write, even if its proxy's clock is far behind. Lifecycle rules and default retention count from
// that time, so one that is too early would lose data. One that is too late only keeps data for longer.
import type { Clock } from '#runtime';

/** A clock that lags by no more than this is taken as it is. */
const TOLERATED_LAG_MS = 15 * 60_000;

export class DeviceClocks {
  /** Each device's time less `clock.elapsed()`, which stays right if this host's clock is set during the write. */
  readonly #offsets: number[] = [];

  constructor(private readonly clock: Clock) {}

  /** Takes the time that a device has just told. Devices of the first release tell none. */
  note(now: number | undefined): void {
    this.#offsets.push((now ?? -Infinity) - this.clock.elapsed());
  }

  /** The time that more than half of the devices have reached, if this host's clock is far behind it. */
  correction(): number | undefined {
    const offsets = this.#offsets.toSorted((a, b) => Number(a > b) - Number(a < b));
    const theirs = (offsets[(offsets.length - 1) >> 1] ?? -Infinity) + this.clock.elapsed();
    return theirs - this.clock.now() > TOLERATED_LAG_MS ? theirs : undefined;
  }
}
