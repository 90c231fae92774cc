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
  type Witness,
} from '#protocol';
import type { DeviceId } from '#ring';
import type { Cancel } from '#runtime';
import type { Live, Tuning } from '#settings';
import type { Devices } from '../handlers.js';
import type { StorageDevice } from '../local-device.js';
import type { IncomingUpload } from '../reception.js';
import { Errands } from './errands.js';
import { withoutOlder } from './guards.js';
import { repairHandlers, type RepairHost } from './handlers.js';
import { Mount } from './mount.js';
import { Partners } from './partners.js';
import { DigestSweep } from './sweep.js';
import { ClientLoad } from './traffic.js';

/** The storage actor's part in repair: it knows what its disks hold, and guards what is taken from them. */
export class RepairSide implements RepairHost {
  readonly traffic = new ClientLoad();
  readonly errands: Errands;
  readonly partners: Partners;
  readonly #mounts = new Map<DeviceId, Mount>();
  readonly #sweeps = new WeakMap<Mount, DigestSweep>();
  readonly #stopping = new AbortController();
  #running: Cancel[] = [];
  /** What this process has read on its own disks, which outlasts them. */
  #ownReclaims: Reclaims = NO_RECLAIMS;

  constructor(
    readonly context: ActorContext,
    private readonly tuning: Live<Tuning>,
    private readonly devices: Devices,
    readonly uploads: ReadonlyMap<string, IncomingUpload>,
  ) {
    this.errands = new Errands(context);
    this.partners = new Partners(context, tuning, this.#mounts);
  }

  /** Before any write is taken. */
  async start(): Promise<void> {
    const devices = [...this.devices.values()];
    this.#running = [
      this.context.peer.serve(repairHandlers(this)),
      ...devices.map((device) => device.localDevice.onChange(() => void this.#remount(device, false))),
      ...devices.map(({ localDevice: { id } }) => this.partners.listen(id)),
    ];
    await Promise.all(devices.map((device) => this.#remount(device, true)));
  }

  /** Once a second. */
  tick(): void {
    this.traffic.tick();
    this.errands.cancelIdle();
    this.#learnRounds();
    for (const mount of this.#mounts.values()) {
      if (!mount.isLoaded) void this.#load(mount);
      else {
        this.#sweepOf(mount).tick();
        this.partners.announce(mount);
      }
    }
  }

  /** After the last write. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    this.errands.cancelIdle(0);
    for (const cancel of this.#running) cancel();
    await Promise.allSettled(
      [...this.#mounts.values()].map((mount) => mount.use(() => mount.inventory.save())),
    );
  }

  report({ localDevice }: StorageDevice): DeviceReport {
    const [first] = this.devices.keys();
    if (localDevice.id !== first) return localDevice.report();
    this.#learnRounds();
    return {
      ...localDevice.report(),
      ...this.#ownReclaims,
      reclaimed: this.#ownReclaims.reclaimed || undefined,
    };
  }

  /** A late disk shows nothing that may have been deleted in its absence, until repair has admitted it. */
  async screen(
    { localDevice }: StorageDevice,
    look: ReplyOf<'object.look'>,
    callersRound: Version = '',
  ): Promise<ReplyOf<'object.look'>> {
    const mount = this.#mounts.get(localDevice.id);
    const lastRound = latest([lastRoundNeeding(this.#reclaims, localDevice.id), callersRound]);
    if (!mount || !lastRound) return look;
    await mount.load();
    return mount.attendance.rounds.attended < lastRound ? withoutOlder(look, lastRound) : look;
  }

  async on<T>(id: string, work: (mount: Mount) => Promise<T>): Promise<T> {
    await this.devices.get(id)?.localDevice.lookIfMissing();
    const mount = this.#mounts.get(id);
    if (!mount) throw new StoreError('device-down', id);
    return mount.use(() => work(mount));
  }

  witness({ id, localDevice, attendance: { rounds } }: Mount): Witness {
    return {
      mount: id,
      topologyVersion: this.context.topology.current.version,
      filled: localDevice.state === 'up',
      attended: rounds.attended,
      ...mergeReclaims(rounds, this.#reclaims),
      fault: localDevice.fault ?? undefined,
      shortOfRoom: localDevice.isShortOfRoom || undefined,
      pressed: this.traffic.pressed,
    };
  }

  relist: RepairHost['relist'] = (mount, request) => this.#sweepOf(mount).relist(request);

  #sweepOf(mount: Mount): DigestSweep {
    const sweep =
      this.#sweeps.get(mount) ??
      new DigestSweep(this.context, this.tuning, this.traffic, mount, this.#stopping.signal);
    this.#sweeps.set(mount, sweep);
    return sweep;
  }

  /** All that this process has heard of reclaims, or read on one of its disks. */
  get #reclaims(): Reclaims {
    return mergeReclaims(this.#ownReclaims, this.context.directory.reclaims);
  }

  #learnRounds(): void {
    for (const { attendance } of this.#mounts.values())
      this.#ownReclaims = mergeReclaims(this.#ownReclaims, attendance.rounds);
  }

  async #remount(device: StorageDevice, atStart: boolean): Promise<void> {
    const { id, generation, state } = device.localDevice;
    const current = this.#mounts.get(id);
    if (current?.generation === generation) return current.inventory.dropSaved();
    this.#mounts.delete(id);
    if (state === 'down') return;
    const mount = new Mount(this.context, device, atStart, () => {
      this.#learnRounds();
      return this.#reclaims.reclaimed;
    });
    this.#mounts.set(id, mount);
    this.#learnRounds();
    await this.#load(mount);
  }

  async #load(mount: Mount): Promise<void> {
    // The next tick tries again, and whoever asks meanwhile is told the fault.
    await mount.load().catch(() => undefined);
    this.#learnRounds();
  }
}
