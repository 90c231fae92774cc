// The storage actor. It serves the devices of one process: uploads, reads, and their side of repair and audit.
import type { LocalDevice } from '#archive';
import type { ActorContext } from '#protocol';
import { every, type Service, sleep, within } from '#runtime';
import { DEFAULT_TUNING, type Live, type Tuning } from '#settings';
import { auditHandlers } from './audit/handlers.js';
import { deviceHandlers } from './device-handlers.js';
import { storageHandlers } from './handlers.js';
import { packingHandlers } from './packing/handlers.js';
import type { Uploads } from './open-uploads.js';
import { DeviceRepair } from './repair/index.js';
import { type CopySource, SettingsCopies } from './settings-copies.js';
import { type PackLimits, StorageDevice } from './storage-device.js';

export { receiveMachine } from './receive-machine.js';

export interface StorageSettings {
  /** Names this process's JetStream queue. It must be unique in the store, and stay the same across restarts. */
  queue: string;
  tuning?: Live<Tuning>;
  /** The settings of which every device keeps a copy. */
  copied?: CopySource;
  /** The simulator makes these small, so that its few objects fill several packs. */
  packLimits?: PackLimits;
}

const WATCH_MS = 1000;
const DRAIN_MS = 2000;
const DRAIN_STEP_MS = 20;
/** How long a step of a start or a stop waits for a disk. A slower disk catches up by itself. */
const DISK_WAIT_MS = 1000;

export async function startStorage(
  context: ActorContext,
  localDevices: readonly LocalDevice[],
  { queue, tuning = DEFAULT_TUNING, copied, packLimits }: StorageSettings,
): Promise<Service> {
  const { clock, peer } = context;
  await within(clock, DISK_WAIT_MS, Promise.all(localDevices.map((localDevice) => localDevice.probe())));
  const devices = new Map(
    localDevices.map((localDevice) => [localDevice.id, new StorageDevice(context, localDevice, packLimits)]),
  );
  const uploads: Uploads = new Map();
  const repair = new DeviceRepair(context, tuning, devices, uploads);
  const copies = copied && new SettingsCopies(context, [...devices.values()], copied);
  await within(clock, DISK_WAIT_MS, Promise.all([repair.start(), copies?.update()]));

  const running = [
    await peer.consume(queue),
    peer.serve(auditHandlers(context, devices)),
    peer.serve(deviceHandlers(context, devices)),
    peer.serve(packingHandlers(context, devices)),
    peer.serve(repair.clientLoad.counting(storageHandlers(context, devices, uploads, repair))),
    ...localDevices.map((localDevice) => localDevice.onChange(() => context.beat())),
    ...(copied ? [copied.settings.onChange(() => void copies?.update())] : []),
    every(clock, WATCH_MS, () => {
      for (const device of devices.values()) void device.watch();
      repair.tick();
      void copies?.update();
    }),
  ];
  context.own(() => ({ queue, devices: [...devices.values()].map((device) => repair.report(device)) }));

  return {
    async stop() {
      // Commits that are still on their way after a client's answer arrive now, and need no repair later.
      for (let waited = 0; uploads.size > 0 && waited < DRAIN_MS; waited += DRAIN_STEP_MS)
        await sleep(clock, DRAIN_STEP_MS);
      for (const cancel of running) cancel();
      for (const upload of uploads.values()) upload.stop();
      for (const device of devices.values()) device.reader.leases.releaseIdle(0);
      const stopping = [...devices.values()].map((device) => device.stop());
      await within(clock, DISK_WAIT_MS, Promise.all([repair.stop(), copies?.update(), ...stopping]));
    },
  };
}
