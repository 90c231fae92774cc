// A device's side of `apus pack`, and of the purge that ends `apus encrypt`.
import { type ActorContext, type Handlers, type packingCalls, StoreError } from '#protocol';
import { hasFeature, PACKING } from '#settings';
import { type Devices, onDevice } from '../storage-device.js';
import { PackStep } from './step.js';

export function packingHandlers(context: ActorContext, devices: Devices): Handlers<typeof packingCalls> {
  return {
    'pack.files': (request) =>
      onDevice(devices, request.device, async (device) => {
        // A process that has not heard of a raise yet would otherwise report that it has nothing to pack.
        if (!hasFeature(context, PACKING))
          throw new StoreError(
            'conflict',
            `Packing on ${request.device}, below feature level ${PACKING.level}`,
          );
        device.localDevice.expectWritable();
        return new PackStep(context, device, request).run();
      }),
    'pack.purge': ({ device, after }) => onDevice(devices, device, (local) => local.purgePacks(after)),
  };
}
