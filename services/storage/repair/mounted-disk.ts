import type { LocalDevice } from '#archive';
import { type ActorContext, StoreError, type Version } from '#protocol';
import type { StorageDevice } from '../storage-device.js';
import { ReclaimRecord } from './reclaim-record.js';
import { Inventory } from './inventory.js';

/** What repair keeps about a device, from when its disk appears until it goes. */
export class MountedDisk {
  readonly generation: number;
  readonly localDevice: LocalDevice;
  readonly inventory: Inventory;
  readonly reclaimRecord: ReclaimRecord;
  isLoaded = false;
  #loading: Promise<void> | undefined;

  /** `lastEpoch` gives the latest reclaim epoch that this process has heard of. */
  constructor(
    private readonly context: ActorContext,
    readonly device: StorageDevice,
    private readonly atStart: boolean,
    private readonly lastEpoch: () => Version,
  ) {
    this.localDevice = device.localDevice;
    this.generation = this.localDevice.generation;
    this.inventory = new Inventory(context.clock, device);
    this.reclaimRecord = new ReclaimRecord(device);
    device.objects.watcher = this.inventory;
  }

  /** Differs for each mount and after each loss, so that a reconstructor can tell that what it found may be untrue. */
  get id(): string {
    const { losses } = this.localDevice;
    return `${this.context.peer.address}-${this.generation}${losses > 0 ? `-${losses}` : ''}`;
  }

  /** Loads the disk's state once. After a failure, the next caller tries again. */
  load(): Promise<void> {
    return (this.#loading ??= this.localDevice
      .use(() => this.#load(), this.generation)
      .then(
        () => {
          this.isLoaded = true;
        },
        (error: unknown) => {
          this.#loading = undefined;
          throw error;
        },
      ));
  }

  /** Fails unless the disk is the same before and after, and has not been found to have lost anything meanwhile. */
  async use<T>(work: () => Promise<T>): Promise<T> {
    await this.load();
    const { id, losses } = this.localDevice;
    const result = await this.localDevice.use(work, this.generation);
    if (losses !== this.localDevice.losses) throw new StoreError('conflict', `${id} has just lost a pack`);
    return result;
  }

  async #load(): Promise<void> {
    await this.reclaimRecord.load();
    await this.inventory.load(this.atStart);
    // An empty disk holds nothing that a missed epoch could have deleted.
    if (this.inventory.size === 0 && this.localDevice.writable)
      await this.reclaimRecord.attend(this.lastEpoch());
  }
}
