import type { LocalDevice } from '#archive';
import { type ActorContext, messageOf } from '#protocol';
import { ArchiveReader } from './reader.js';
import { Shelf } from './shelf.js';

/** One device of this process, with all that works on it. */
export class StorageDevice {
  readonly shelf: Shelf;
  readonly reader: ArchiveReader;
  /** How many it has served: background work gives way when this rises. */
  calls = 0;
  /** How many are under way. */
  uploads = 0;
  #generation = -1;
  #watching = false;

  constructor(
    private readonly context: ActorContext,
    readonly localDevice: LocalDevice,
  ) {
    this.shelf = new Shelf(context, localDevice);
    this.reader = new ArchiveReader(context, this.shelf);
    localDevice.onChange(() => this.#remounted());
    this.#remounted();
  }

  /** Notices a disk that went, came or failed while no request touched it. */
  async watch(): Promise<void> {
    this.reader.leases.releaseIdle();
    if (this.#watching) return;
    this.#watching = true;
    await this.localDevice.watch();
    await this.#tidy();
    this.#watching = false;
  }

  #remounted(): void {
    if (this.#generation === this.localDevice.generation) return;
    this.#generation = this.localDevice.generation;
    this.reader.leases.releaseIdle(0);
    void this.#tidy();
  }

  /** What fails now is tried again at the next watch. */
  async #tidy(): Promise<void> {
    const { scratch } = this.shelf;
    await scratch
      .clear()
      .then(() => scratch.reserve.replenish())
      .catch((error: unknown) => {
        this.context.log.debug(
          { device: this.localDevice.id, reason: messageOf(error) },
          'could not tidy a disk',
        );
      });
  }
}
