// Puts together the parts that work on one device, and is the only place that knows which backends it has.
import { ExpiryIndex, type LocalDevice } from '#archive';
import { type ActorContext, messageOf, StoreError } from '#protocol';
import { type Feature, hasFeature } from '#settings';
import type { BackendReader } from './backend.js';
import { FilesBackend } from './backends/files/index.js';
import { JoinedBackend, type Packing } from './backends/joined.js';
import { groupOfPartition } from './backends/packed/ids.js';
import { PackedBackend } from './backends/packed/index.js';
import { PACK_LIMITS, type PackLimits } from './backends/packed/limits.js';
import { MountedPacks } from './backends/packed/mounted-packs.js';
import { ignoreFault, type PackHost } from './backends/packed/pack-folder.js';
import { idsWith, overlaps } from './backends/packed/pack-names.js';
import { DeviceObjects } from './device-objects.js';
import { ArchiveReader } from './reader.js';
import { Reminders } from './reminders.js';
import { TempFolder } from './temp-folder.js';

const PACKING: Feature = { name: 'Packing small objects', level: 2 };

export class StorageDevice {
  /** For reading only. Changes go through `objects`. */
  readonly backend: BackendReader;
  readonly objects: DeviceObjects;
  readonly reader: ArchiveReader;
  readonly tempFolder: TempFolder;
  readonly expiryIndex: Reminders;
  /** How many calls the device has served. Background work gives way when this rises. */
  calls = 0;
  openUploads = 0;
  readonly #packs: MountedPacks;
  #generation = -1;
  #isWatching = false;

  constructor(
    private readonly context: ActorContext,
    readonly localDevice: LocalDevice,
    limits: PackLimits = PACK_LIMITS,
  ) {
    this.tempFolder = new TempFolder(context.peer.address, localDevice);
    const host: PackHost = {
      runtime: context,
      localDevice,
      onLoss: (range) =>
        this.objects.watcher?.forget((key) => overlaps(range, idsWith(groupOfPartition(key)))),
    };
    const packing: Packing = {
      isOn: (policy) =>
        hasFeature(context, PACKING) && context.topology.current.policy(policy)?.packs !== false,
      archiveBytes: limits.archiveBytes,
    };
    this.#packs = new MountedPacks(host, this.tempFolder.reserve, limits);
    this.expiryIndex = new Reminders(new ExpiryIndex(localDevice.disk), this.#packs, packing);
    const files = new FilesBackend(context, localDevice, this.tempFolder);
    const backend = new JoinedBackend(files, new PackedBackend(host, this.#packs), packing);
    this.backend = backend;
    this.objects = new DeviceObjects(context, localDevice.id, backend);
    this.reader = new ArchiveReader(context, localDevice, backend, this.objects);
    localDevice.onChange(() => this.#noticeRemount());
    this.#noticeRemount();
  }

  /** Notices a disk that went, came or failed while no request touched it. */
  async watch(): Promise<void> {
    this.reader.leases.releaseIdle();
    this.#packs.opened?.tick();
    if (this.#isWatching) return;
    this.#isWatching = true;
    await this.localDevice.watch();
    await this.#tidy();
    this.#isWatching = false;
  }

  /** Empties the journal, which spares the next start a replay. What is left in it is durable all the same. */
  async stop(): Promise<void> {
    const store = this.#packs.opened;
    if (store?.hasChanges && this.localDevice.writable) await store.checkpoint().catch(ignoreFault);
    await store?.close();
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
