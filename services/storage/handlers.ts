import { holdingOf } from '#archive';
import {
  type ActorContext,
  type Handlers,
  type ObjectKey,
  type ReplyOf,
  type storageCalls,
  StoreError,
} from '#protocol';
import { release } from '#runtime';
import type { StorageDevice } from './local-device.js';
import { IncomingUpload } from './reception.js';
import type { RepairSide } from './repair/index.js';

const MAX_UPLOADS_PER_DEVICE = 2048;

export type Devices = ReadonlyMap<string, StorageDevice>;

function called(devices: Devices, id: string): StorageDevice {
  const device = devices.get(id);
  if (!device) throw new StoreError('device-down', `${id} (this process does not own it)`);
  device.calls++;
  return device;
}

/** Runs `work` on one of this process's devices, and vouches that the disk stayed in place. */
export function onDevice<T>(
  devices: Devices,
  id: string,
  work: (device: StorageDevice) => Promise<T>,
): Promise<T> {
  const device = called(devices, id);
  return device.localDevice.use(() => work(device));
}

async function report({ shelf }: StorageDevice, key: ObjectKey): Promise<ReplyOf<'object.list'>> {
  const contents = await shelf.contents(key);
  return { holding: holdingOf(contents), vouches: shelf.vouchesFor(contents) };
}

async function nothingAfter(work: Promise<void> | void): Promise<Record<string, never>> {
  await work;
  return {};
}

export function storageHandlers(
  context: ActorContext,
  devices: Devices,
  uploads: Map<string, IncomingUpload>,
  repair: RepairSide,
): Handlers<typeof storageCalls> {
  const reception = (upload: string): IncomingUpload => {
    const found = uploads.get(upload);
    if (!found) throw new StoreError('gone', `upload ${upload}`);
    return found;
  };
  /** Uploads that wait for a look at their disk. An abort takes one out, so that it is not opened afterwards. */
  const opening = new Set<string>();

  return {
    'object.list': ({ device, key, toWrite }) =>
      onDevice(devices, device, async (local) => {
        if (toWrite) {
          local.localDevice.expectWritable();
          await local.localDevice.awaitStalledCall();
        }
        return { deleting: local.shelf.turns.isDeleting(key), ...(await report(local, key)) };
      }),
    'object.look': (request) =>
      onDevice(devices, request.device, async (local) => {
        const look = await local.reader.look(request);
        return request.unscreened ? look : repair.screen(local, look, request.lastRound);
      }),
    'object.post': ({ device, key, meta, target }) =>
      nothingAfter(onDevice(devices, device, ({ shelf }) => shelf.addMeta(key, meta, target))),
    'object.delete': async ({ device, key, tombstone, upload }) => {
      if (upload === undefined)
        return nothingAfter(onDevice(devices, device, ({ shelf }) => shelf.addTombstone(key, tombstone)));
      await reception(upload).commit(tombstone);
      return { checked: true };
    },

    'archive.read': (request) => {
      // A part that matches its checksum is right, even from a disk that has just been pulled.
      const { localDevice, reader } = called(devices, request.device);
      return localDevice.useUnvouched(() => reader.read(request));
    },
    'archive.commit': (request) =>
      nothingAfter(onDevice(devices, request.device, ({ shelf }) => shelf.commit(request.key, request))),
    'lease.renew': ({ device, lease }) => nothingAfter(devices.get(device)?.reader.leases.renew(lease)),
    'lease.release': ({ device, lease }) => nothingAfter(devices.get(device)?.reader.leases.release(lease)),

    'upload.open': ({ device, key, upload, length, deletes }, caller) => {
      opening.add(upload);
      return onDevice(devices, device, async (local) => {
        if (!opening.has(upload)) throw new StoreError('gone', `upload ${upload}`);
        if (local.uploads >= MAX_UPLOADS_PER_DEVICE) throw new StoreError('busy', device);
        local.localDevice.expectWritable();
        // Like a tombstone, a delete intent may use the reserve: deleting is what helps a full disk.
        if (!deletes) local.localDevice.expectRoom(length ?? 0);
        // Made before any I/O, so that an abort right behind this call finds it.
        if (!uploads.has(upload)) {
          const forget = (): void => void (uploads.delete(upload) && local.uploads--);
          uploads.set(upload, new IncomingUpload(context, local.shelf, key, caller, forget, deletes));
          local.uploads++;
        }
        await local.localDevice.awaitStalledCall();
        return report(local, key);
      }).finally(() => opening.delete(upload));
    },
    'upload.data': (request) =>
      nothingAfter(
        reception(request.upload)
          .data(request)
          .finally(() => release(request.bytes)),
      ),
    'upload.footer': (request) => nothingAfter(reception(request.upload).footer(request)),
    'upload.commit': ({ upload }) => nothingAfter(reception(upload).commit()),
    'upload.abort': ({ upload }) => {
      opening.delete(upload);
      return nothingAfter(uploads.get(upload)?.abort());
    },
    'upload.renew': ({ upload }) => nothingAfter(reception(upload).renew()),
  };
}
