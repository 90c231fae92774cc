// What single uploads and batches have in common: the table of those that are open, and when a device takes another.
import { type Caller, type ObjectKey, type RequestOf, StoreError } from '#protocol';
import type { StorageDevice } from './storage-device.js';

const MAX_UPLOADS_PER_DEVICE = 2048;

/** An upload to one device, or a batch of them. While it is open, repair and reclaim leave its object alone. */
export interface OpenUpload {
  readonly key: ObjectKey;
  readonly caller: Caller;
  readonly devices: readonly StorageDevice[];
  abort(): Promise<void>;
  /** Stops waiting for the sender, because the process is stopping. */
  stop(): void;
}

/** The open uploads of a process, by the ids that their senders gave them. */
export type Uploads = Map<string, OpenUpload>;

/** Throws if the device takes no further upload, so that its sender can turn to a handoff. */
export function expectOpening(
  { localDevice, openUploads }: StorageDevice,
  { length, deletes, usesReserve }: Pick<RequestOf<'upload.open'>, 'length' | 'deletes' | 'usesReserve'>,
): void {
  if (openUploads >= MAX_UPLOADS_PER_DEVICE) throw new StoreError('busy', localDevice.id);
  localDevice.expectWritable();
  // Like a tombstone, a delete intent may use the reserve, because deleting is what helps a full disk.
  if (!deletes && !usesReserve) localDevice.expectRoom(length ?? 0);
}
