import type { LocalDevice } from '#archive';
import { type ActorContext, type deviceCalls, type Handlers, StoreError } from '#protocol';
import { within } from '#runtime';
import type { Devices } from './handlers.js';

/** The calls about a device as a whole. Unlike all others, they are answered while it is down. */
export function deviceHandlers({ clock }: ActorContext, devices: Devices): Handlers<typeof deviceCalls> {
  const volumeOf = (id: string): LocalDevice => {
    const device = devices.get(id);
    if (!device) throw new StoreError('device-down', `${id} (this process does not own it)`);
    return device.volume;
  };

  return {
    async 'device.probe'({ device, maxAgeMs, patienceMs }) {
      const volume = volumeOf(device);
      const probing = volume.check(maxAgeMs).then(() => true);
      const hasAnswered = await within(clock, patienceMs, probing);
      return { report: volume.report(), stalled: !hasAnswered };
    },
    async 'device.release'({ device }) {
      const volume = volumeOf(device);
      await volume.release();
      return { report: volume.report() };
    },
    async 'device.resume'({ device }) {
      const volume = volumeOf(device);
      await volume.resume();
      return { report: volume.report() };
    },
  };
}
