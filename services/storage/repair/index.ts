// The storage actor's part in repair. It knows what its disks hold without reading them, tells their partners, and
// guards what reconstructors take away.
import {
  type ActorContext,
  type DeviceReport,
  lastRoundNeeding,
  latest,
  mergeReclaims,
  NO_RECLAIMS,
  type Reclaims,
  type ReplyOf,
  StoreError,
  type Version,
  type RepairStatus,
} from '#protocol';
import type { DeviceId } from '#ring';
import type { Cancel } from '#runtime';
import type { Live, Tuning } from '#settings';
import type { Devices, StorageDevice } from '../storage-device.js';
import type { OpenUpload } from '../open-uploads.js';
import { BatchRebuilds } from './batches.js';
import { DelegatedRebuilds } from './delegated-rebuilds.js';
import { withoutOlder } from './guards.js';
import { repairHandlers, type RepairHost } from './handlers.js';
import { MountedDisk } from './mounted-disk.js';
import { Partners } from './partners.js';
import { DigestSweep } from './digest-sweep.js';
import { ClientLoad } from './client-load.js';

export class DeviceRepair implements RepairHost {
  readonly clientLoad = new ClientLoad();
  readonly rebuilds: DelegatedRebuilds;
  readonly batches: BatchRebuilds;
  readonly partners: Partners;
  readonly #mounts = new Map<DeviceId, MountedDisk>();
  readonly #sweeps = new WeakMap<MountedDisk, DigestSweep>();
  readonly #stopping = new AbortController();
  #running: Cancel[] = [];
  /** The reclaims that this process has read on its own disks. It remembers them when those disks go. */
  #ownReclaims: Reclaims = NO_RECLAIMS;

  constructor(
    readonly context: ActorContext,
    private readonly tuning: Live<Tuning>,
    private readonly devices: Devices,
    readonly uploads: ReadonlyMap<string, OpenUpload>,
  ) {
    this.rebuilds = new DelegatedRebuilds(context);
    this.batches = new BatchRebuilds(context);
    this.partners = new Partners(context, tuning, this.#mounts);
  }

  /** Call it before the process takes any write. */
  async start(): Promise<void> {
    const devices = [...this.devices.values()];
    this.#running = [
      this.context.peer.serve(repairHandlers(this)),
      ...devices.map((device) => device.localDevice.onChange(() => void this.#remount(device, false))),
      ...devices.map(({ localDevice: { id } }) => this.partners.listen(id)),
    ];
    await Promise.all(devices.map((device) => this.#remount(device, true)));
  }

  /** Call it once a second. */
  tick(): void {
    this.clientLoad.tick();
    this.rebuilds.cancelIdle();
    this.#learnReclaims();
    for (const mount of this.#mounts.values()) {
      if (!mount.isLoaded) void this.#load(mount);
      else {
        this.#sweepOf(mount).tick();
        this.partners.announce(mount);
      }
    }
  }

  /** Call it after the last write. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    this.rebuilds.cancelIdle(0);
    for (const cancel of this.#running) cancel();
    await Promise.allSettled(
      [...this.#mounts.values()].map((mount) => mount.use(() => mount.inventory.save())),
    );
  }

  report({ localDevice }: StorageDevice): DeviceReport {
    const [first] = this.devices.keys();
    if (localDevice.id !== first) return localDevice.report();
    this.#learnReclaims();
    return {
      ...localDevice.report(),
      ...this.#ownReclaims,
      reclaimed: this.#ownReclaims.reclaimed || undefined,
    };
  }

  /** A stale disk shows nothing that may have been deleted in its absence, until repair has admitted it. */
  async hideStale(
    { localDevice }: StorageDevice,
    found: ReplyOf<'object.look'>,
    callersEpoch: Version = '',
  ): Promise<ReplyOf<'object.look'>> {
    const mount = this.#mounts.get(localDevice.id);
    const lastEpoch = latest([lastRoundNeeding(this.#reclaims, localDevice.id), callersEpoch]);
    if (!mount || !lastEpoch) return found;
    await mount.load();
    return mount.reclaimRecord.epochs.attended < lastEpoch ? withoutOlder(found, lastEpoch) : found;
  }

  async on<T>(id: string, work: (mount: MountedDisk) => Promise<T>): Promise<T> {
    await this.devices.get(id)?.localDevice.lookIfMissing();
    const mount = this.#mounts.get(id);
    if (!mount) throw new StoreError('device-down', id);
    return mount.use(() => work(mount));
  }

  witness({ id, localDevice, reclaimRecord: { epochs } }: MountedDisk): RepairStatus {
    return {
      mount: id,
      topologyVersion: this.context.topology.current.version,
      filled: localDevice.state === 'up',
      attended: epochs.attended,
      ...mergeReclaims(epochs, this.#reclaims),
      fault: localDevice.fault ?? undefined,
      shortOfRoom: localDevice.isShortOfRoom || undefined,
      pressed: this.clientLoad.pressed,
    };
  }

  relist: RepairHost['relist'] = (mount, request) => this.#sweepOf(mount).relist(request);

  #sweepOf(mount: MountedDisk): DigestSweep {
    const sweep =
      this.#sweeps.get(mount) ??
      new DigestSweep(this.context, this.tuning, this.clientLoad, mount, this.#stopping.signal);
    this.#sweeps.set(mount, sweep);
    return sweep;
  }

  /** All that this process has heard of reclaims, or read on one of its disks. */
  get #reclaims(): Reclaims {
    return mergeReclaims(this.#ownReclaims, this.context.directory.reclaims);
  }

  #learnReclaims(): void {
    for (const { reclaimRecord } of this.#mounts.values())
      this.#ownReclaims = mergeReclaims(this.#ownReclaims, reclaimRecord.epochs);
  }

  async #remount(device: StorageDevice, atStart: boolean): Promise<void> {
    const { id, generation, state } = device.localDevice;
    const current = this.#mounts.get(id);
    if (current?.generation === generation) return current.inventory.dropSaved();
    this.#mounts.delete(id);
    if (state === 'down') return;
    const mount = new MountedDisk(this.context, device, atStart, () => {
      this.#learnReclaims();
      return this.#reclaims.reclaimed;
    });
    this.#mounts.set(id, mount);
    this.#learnReclaims();
    await this.#load(mount);
  }

  async #load(mount: MountedDisk): Promise<void> {
    // The next tick tries again, and whoever asks meanwhile is told the fault.
    await mount.load().catch(() => undefined);
    this.#learnReclaims();
  }
}
