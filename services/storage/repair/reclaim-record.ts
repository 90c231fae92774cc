// Tombstones are reclaimed in epochs (`round` on the bus), which every device that could hold their objects attends. A
// disk that has missed one, because another disk stood in its place or it was out of the ring, is stale: it may hold
// objects whose tombstones are gone. This file keeps the record of a disk's epochs. That record is state of the device
// and holds no object, so it bypasses the backend.
import { isDeepStrictEqual } from 'node:util';
import type { z } from 'zod';
import { encodeRecord, decodeRecord } from '#archive';
import {
  isFault,
  latest,
  mergeReclaims,
  NO_RECLAIMS,
  type Reclaims,
  type Version,
  RepairStatus,
} from '#protocol';
import { errorCode, KeyedLock, readFile } from '#runtime';
import type { StorageDevice } from '../storage-device.js';

const FILE = 'apus-reclaim';
const MAX_BYTES = 65_536;

const Epochs = RepairStatus.pick({ attended: true, reclaimed: true, excused: true, floor: true });
type Epochs = z.infer<typeof Epochs>;

export class ReclaimRecord {
  epochs: Epochs = { attended: '', ...NO_RECLAIMS };
  readonly #lock = new KeyedLock();

  constructor(private readonly device: StorageDevice) {}

  /** A disk whose record is missing or damaged has attended nothing. */
  async load(): Promise<void> {
    try {
      this.epochs = decodeRecord(await readFile(this.device.localDevice.disk, FILE, MAX_BYTES), Epochs);
    } catch (error) {
      if (errorCode(error) !== 'ENOENT' && !isFault(error, 'corrupt')) throw error;
    }
  }

  attend(epoch: Version): Promise<void> {
    return this.#raise(epoch, NO_RECLAIMS);
  }

  /** Call it before a tombstone is removed in that epoch. */
  noteReclaim(reclaims: Reclaims): Promise<void> {
    return this.#raise('', reclaims);
  }

  #raise(attended: Version, reclaims: Reclaims): Promise<void> {
    return this.#lock.run('', async () => {
      const merged = mergeReclaims(this.epochs, reclaims);
      const isKnown = isDeepStrictEqual(merged, mergeReclaims(this.epochs, NO_RECLAIMS));
      if (isKnown && attended <= this.epochs.attended) return;
      const epochs = { attended: latest([this.epochs.attended, attended]), ...merged };
      const { disk } = this.device.localDevice;
      await this.device.tempFolder.write([encodeRecord(epochs)], (tempPath) => disk.rename(tempPath, FILE), {
        lastResort: true,
      });
      await disk.syncFolder('');
      this.epochs = epochs;
    });
  }
}
