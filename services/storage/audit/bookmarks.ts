// Auditors keep no state, so how far each pass has come is kept in a file on the device that the pass is about. The
// file is state of the device and holds no object, so it bypasses the backend.
import { encodeRecord, decodeRecord } from '#archive';
import { Bookmarks, isFault, type ReplyOf, type RequestOf } from '#protocol';
import { type Clock, type Disk, errorCode, readFile } from '#runtime';
import type { StorageDevice } from '../storage-device.js';

const FILE = 'apus-audit';
const MAX_BYTES = 64 * 1024;
const NEVER = { cursor: null, finishedAt: null };

/** If the file is lost, passes begin again, and an alarm's search waits for the next regular pass. */
async function load(disk: Disk): Promise<Bookmarks | undefined> {
  try {
    return decodeRecord(await readFile(disk, FILE, MAX_BYTES), Bookmarks);
  } catch (error) {
    if (isFault(error, 'corrupt') || errorCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** While the disk is read-only or full, the bookmarks are kept in memory, so that such a disk is still audited. */
export class BookmarkFile {
  #unsaved: { bookmarks: Bookmarks; generation: number } | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly device: StorageDevice,
  ) {}

  async update({ save, raise, clear }: RequestOf<'audit.bookmarks'>): Promise<ReplyOf<'audit.bookmarks'>> {
    const { disk, generation } = this.device.localDevice;
    const now = this.clock.now();
    const unsaved = this.#unsaved?.generation === generation ? this.#unsaved.bookmarks : undefined;
    const saved = unsaved ? undefined : await load(disk);
    const bookmarks = unsaved ?? saved ?? { since: now, passes: { scrub: NEVER, rows: NEVER } };
    if (save) {
      const finishedAt = save.cursor === null ? now : bookmarks.passes[save.pass].finishedAt;
      bookmarks.passes[save.pass] = { cursor: save.cursor, finishedAt };
    }
    if (raise) bookmarks.alarm = raise;
    else if (clear === bookmarks.alarm) delete bookmarks.alarm;
    if (save || raise || clear || !saved)
      this.#unsaved = (await this.#write(bookmarks)) ? undefined : { bookmarks, generation };
    return { ...bookmarks, now };
  }

  /** Returns whether the disk took the bookmarks. */
  async #write(bookmarks: Bookmarks): Promise<boolean> {
    const { localDevice, tempFolder } = this.device;
    if (!localDevice.writable) return false;
    try {
      await tempFolder.write([encodeRecord(bookmarks)], (tempPath) =>
        localDevice.disk.rename(tempPath, FILE),
      );
    } catch (error) {
      if (['ENOSPC', 'EDQUOT'].includes(errorCode(error) ?? '')) return false;
      throw error;
    }
    // An alarm must survive a power cut, because the auditor will not raise it again.
    if (bookmarks.alarm) await localDevice.disk.syncFolder('');
    return true;
  }
}
