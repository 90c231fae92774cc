import type { LocalDevice } from '#archive';
import type { ActorContext, Version } from '#protocol';
import type { StorageDevice } from '../local-device.js';
import { Attendance } from './attendance.js';
import { Inventory } from './inventory.js';

/** What repair keeps about a device, from when its disk appears until it goes. */
export class Mount {
  readonly id: string;
  readonly generation: number;
  readonly localDevice: LocalDevice;
  readonly inventory: Inventory;
  readonly attendance: Attendance;
  isLoaded = false;
  #loading: Promise<void> | undefined;

  /** `lastRound` gives the latest round of reclaim that this process has heard of. */
  constructor(
    context: ActorContext,
    readonly device: StorageDevice,
    private readonly atStart: boolean,
    private readonly lastRound: () => Version,
  ) {
    this.localDevice = device.localDevice;
    this.generation = this.localDevice.generation;
    this.id = `${context.peer.address}-${this.generation}`;
    this.inventory = new Inventory(context.clock, device.shelf);
    this.attendance = new Attendance(device.shelf);
    device.shelf.watcher = this.inventory;
  }

  /** A failure is tried again by the next caller. */
  load(): Promise<void> {
    return (this.#loading ??= this.localDevice
      .use(() => this.#load(), this.generation)
      .then(
        () => void (this.isLoaded = true),
        (error: unknown) => {
          this.#loading = undefined;
          throw error;
        },
      ));
  }

  /** Fails unless the disk is the same before and after. */
  async use<T>(work: () => Promise<T>): Promise<T> {
    await this.load();
    return this.localDevice.use(work, this.generation);
  }

  async #load(): Promise<void> {
    await this.attendance.load();
    await this.inventory.load(this.atStart);
    // An empty disk holds nothing that a missed round could have deleted.
    if (this.inventory.size === 0 && this.localDevice.writable)
      await this.attendance.attend(this.lastRound());
  }
}
