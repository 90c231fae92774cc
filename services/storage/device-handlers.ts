import type { LocalDevice } from '#archive';
import { type ActorContext, type deviceCalls, type Handlers, StoreError } from '#protocol';
import { within } from '#runtime';
import type { Devices } from './handlers.js';

/** The calls about a device as a whole. Unlike all others, they are answered while it is down. */
export function deviceHandlers({ clock }: ActorContext, devices: Devices): Handlers<typeof deviceCalls> {
  const localDeviceOf = (id: string): LocalDevice => {
    const device = devices.get(id);
    if (!device) throw new StoreError('device-down', `${id} (this process does not own it)`);
    return device.localDevice;
  };

  return {
    async 'device.probe'({ device, maxAgeMs, patienceMs }) {
      const localDevice = localDeviceOf(device);
      const probing = localDevice.check(maxAgeMs).then(() => true);
      const hasAnswered = await within(clock, patienceMs, probing);
      return { report: localDevice.report(), stalled: !hasAnswered };
    },
    async 'device.release'({ device }) {
      const localDevice = localDeviceOf(device);
      await localDevice.release();
      return { report: localDevice.report() };
    },
    async 'device.resume'({ device }) {
      const localDevice = localDeviceOf(device);
      await localDevice.resume();
      return { report: localDevice.report() };
    },
  };
}
