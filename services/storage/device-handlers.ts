import type { ActorContext, deviceCalls, Handlers } from '#protocol';
import { within } from '#runtime';
import { type Devices, ownedDevice } from './storage-device.js';

/** The calls about a device as a whole. Unlike all others, they are answered while it is down. */
export function deviceHandlers({ clock }: ActorContext, devices: Devices): Handlers<typeof deviceCalls> {
  return {
    async 'device.probe'({ device, maxAgeMs, patienceMs }) {
      const { localDevice } = ownedDevice(devices, device);
      const probing = localDevice.check(maxAgeMs).then(() => true);
      const hasAnswered = await within(clock, patienceMs, probing);
      return { report: localDevice.report(), stalled: !hasAnswered };
    },
    async 'device.release'({ device }) {
      const { localDevice } = ownedDevice(devices, device);
      await localDevice.release();
      return { report: localDevice.report() };
    },
    async 'device.resume'({ device }) {
      const { localDevice } = ownedDevice(devices, device);
      await localDevice.resume();
      return { report: localDevice.report() };
    },
  };
}
