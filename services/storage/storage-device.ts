// Puts together the parts that work on one device.
import type { LocalDevice } from '#archive';
import { type ActorContext, messageOf, type ReplyOf, StoreError } from '#protocol';
import type { BackendReader, PackReader } from './backend.js';
import { DeviceBackends, type Packing, type PackLimits, type Reminders } from './backends/index.js';
import { DeviceObjects } from './device-objects.js';
import { ArchiveReader } from './reader.js';
import { TempFolder } from './temp-folder.js';

export type { PackLimits };

export class StorageDevice {
  /** For reading only. Changes go through `objects`. */
  readonly backend: BackendReader;
  readonly packs: PackReader;
  /** The part of `backend` that is in Swift's layout. */
  readonly files: BackendReader;
  readonly packing: Packing;
  readonly objects: DeviceObjects;
  readonly reader: ArchiveReader;
  readonly tempFolder: TempFolder;
  readonly expiryIndex: Reminders;
  /** How many calls the device has served. Background work gives way when this rises. */
  calls = 0;
  openUploads = 0;
  readonly #backends: DeviceBackends;
  #generation = -1;
  #isWatching = false;

  constructor(
    private readonly context: ActorContext,
    readonly localDevice: LocalDevice,
    limits?: PackLimits,
  ) {
    this.tempFolder = new TempFolder(context.peer.address, localDevice);
    this.#backends = new DeviceBackends(context, localDevice, this.tempFolder, {
      limits,
      onLoss: (isAffected) => this.objects.watcher?.forget(isAffected),
    });
    const backend = this.#backends.joined;
    this.expiryIndex = this.#backends.reminders;
    this.backend = backend;
    this.packs = this.#backends.packReader;
    this.files = this.#backends.files;
    this.packing = this.#backends.packing;
    this.objects = new DeviceObjects(context, localDevice.id, backend);
    this.reader = new ArchiveReader(context, localDevice, backend, this.objects);
    localDevice.onChange(() => this.#noticeRemount());
    this.#noticeRemount();
  }

  /** Notices a disk that went, came or failed while no request touched it. */
  async watch(): Promise<void> {
    this.reader.leases.releaseIdle();
    this.#backends.tick();
    if (this.#isWatching) return;
    this.#isWatching = true;
    await this.localDevice.watch();
    await this.#tidy();
    this.#isWatching = false;
  }

  purgePacks(after: string): Promise<ReplyOf<'pack.purge'>> {
    return this.#backends.purgePacks(after);
  }

  stop(): Promise<void> {
    return this.#backends.stop();
  }

  #noticeRemount(): void {
    if (this.#generation === this.localDevice.generation) return;
    this.#generation = this.localDevice.generation;
    this.reader.leases.releaseIdle(0);
    void this.#tidy();
  }

  /** What fails now is tried again at the next watch. */
  async #tidy(): Promise<void> {
    try {
      await this.tempFolder.clear();
      await this.tempFolder.reserve.replenish();
    } catch (error) {
      this.context.log.debug(
        { device: this.localDevice.id, reason: messageOf(error) },
        'could not tidy a disk',
      );
    }
  }
}

export type Devices = ReadonlyMap<string, StorageDevice>;

export function ownedDevice(devices: Devices, id: string): StorageDevice {
  const device = devices.get(id);
  if (!device) throw new StoreError('device-down', `${id} (this process does not own it)`);
  return device;
}

/** Runs `work` on one of this process's devices, and fails unless the disk stayed in place. */
export function onDevice<T>(
  devices: Devices,
  id: string,
  work: (device: StorageDevice) => Promise<T>,
): Promise<T> {
  const device = ownedDevice(devices, id);
  device.calls++;
  return device.localDevice.use(() => work(device));
}
