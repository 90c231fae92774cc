// The calls that read an object on a device, or change it in one step. Uploads have theirs in receive.ts and
// receive-batch.ts.
import { type ActorContext, type batchCalls, type Handlers, isFault, type storageCalls } from '#protocol';
import type { Uploads } from './open-uploads.js';
import { batchHandlers } from './receive-batch.js';
import { findUpload, uploadHandlers } from './receive.js';
import type { DeviceRepair } from './repair/index.js';
import { type Devices, onDevice, ownedDevice } from './storage-device.js';

export function storageHandlers(
  context: ActorContext,
  devices: Devices,
  uploads: Uploads,
  repair: DeviceRepair,
): Handlers<typeof storageCalls & typeof batchCalls> {
  return {
    ...uploadHandlers(context, devices, uploads),
    ...batchHandlers(context, devices, uploads),

    'object.list': ({ device, key, toWrite }) =>
      onDevice(devices, device, async ({ localDevice, objects, reader }) => {
        if (toWrite) {
          localDevice.expectWritable();
          await localDevice.awaitStalledCall();
        }
        return { deleting: objects.conditions.isDeleting(key), ...(await reader.list(key)) };
      }),
    'object.look': (request) =>
      onDevice(devices, request.device, async (device) => {
        const found = await device.reader.lookUp(request);
        return request.unscreened ? found : repair.hideStale(device, found, request.lastRound);
      }),
    'object.post': ({ device, key, meta, target, locks }) =>
      onDevice(devices, device, async ({ objects, reader, expiryIndex: deadlines }) => {
        try {
          await objects.addMeta(key, meta, target, locks);
        } catch (error) {
          // A damaged file that may hold a lock refuses every merge. A lookup moves it to quarantine, for repair.
          if (isFault(error, 'corrupt')) await reader.lookUp({ device, key, eager: false });
          throw error;
        }
        await deadlines.note(key, meta.headers);
        return {};
      }),
    async 'object.delete'({ device, key, tombstone, upload, isUnconditional }) {
      if (upload !== undefined) {
        await findUpload(uploads, upload).commit(tombstone);
        return { checked: true };
      }
      await onDevice(devices, device, ({ objects }) =>
        objects.addTombstone(key, tombstone, { isUnconditional }),
      );
      return {};
    },

    'archive.read'(request) {
      const device = ownedDevice(devices, request.device);
      device.calls++;
      // A fragment that matches its checksum is right, even if it comes from a disk that has just been pulled.
      return device.localDevice.useUnvouched(() => device.reader.read(request));
    },
    async 'archive.commit'(request) {
      await onDevice(devices, request.device, ({ objects }) => objects.commit(request.key, request));
      return {};
    },
    'lease.renew'({ device, lease }) {
      devices.get(device)?.reader.leases.renew(lease);
      return {};
    },
    'lease.release'({ device, lease }) {
      devices.get(device)?.reader.leases.release(lease);
      return {};
    },
  };
}
