// After more disks were lost than a policy survives, only the listings can tell which objects are gone. An alarm, kept
// on each device, asks for a search of its rows, and stays until a search has settled it.
import type { ActorContext } from '#protocol';
import type { DeviceId } from '#ring';
import type { Job } from './job.js';

const PAUSE_MS = { least: 10_000, most: 3_600_000 };
/** A search runs at full speed, so one that is repeated gets only a small share of the time. */
const PAUSE_PER_SEARCH = 4;

interface Alarm {
  id: string;
  pauseMs: number;
  /** When the next search is due, on `clock.elapsed()`. */
  dueAt: number;
}

export class LossAlarms {
  #untold = new Set<DeviceId>();
  readonly #open = new Map<DeviceId, Alarm>();

  constructor(private readonly context: ActorContext) {}

  /** Notes that every device must be given an alarm, which `tell` then does for each. */
  raise(): void {
    this.#untold = new Set(this.context.topology.current.devices.map(({ id }) => id));
  }

  isUntold(device: DeviceId): boolean {
    return this.#untold.has(device);
  }

  async tell({ context, device, txn }: Job): Promise<void> {
    // `raise` makes a new set, so an alarm that is raised during this call is still sent afterwards.
    const untold = this.#untold;
    const raise = context.random.hex(8);
    await context.callDevice(device, 'audit.bookmarks', { device, raise }, { txn });
    untold.delete(device);
    this.learn(device, raise);
  }

  /** Takes in what a device's bookmarks say. */
  learn(device: DeviceId, id: string | undefined): void {
    if (id === undefined) this.#open.delete(device);
    else if (id !== this.#open.get(device)?.id)
      this.#open.set(device, { id, pauseMs: PAUSE_MS.least, dueAt: 0 });
  }

  isDue(device: DeviceId): boolean {
    return (this.#open.get(device)?.dueAt ?? Infinity) <= this.context.clock.elapsed();
  }

  /** Runs a search, and clears the alarm if it decided every row. `pass` says whether it came to its end. */
  async search({ context, device, txn, tally }: Job, pass: () => Promise<boolean>): Promise<void> {
    const { clock, callDevice, topology } = context;
    const alarm = this.#open.get(device);
    if (!alarm) return;
    const [began, rings] = [clock.elapsed(), topology.current];
    try {
      // Under new rings the device may have containers that the pass went by.
      if (!(await pass()) || tally.undecided > tally.damaged || topology.current !== rings) return;
      const left = await callDevice(device, 'audit.bookmarks', { device, clear: alarm.id }, { txn });
      this.learn(device, left.alarm);
    } finally {
      alarm.dueAt = clock.elapsed() + Math.max(alarm.pauseMs, PAUSE_PER_SEARCH * (clock.elapsed() - began));
      alarm.pauseMs = Math.min(2 * alarm.pauseMs, PAUSE_MS.most);
    }
  }
}
