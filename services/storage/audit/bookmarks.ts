import { seal, unseal } from '#archive';
import { Bookmarks, isFault, type ReplyOf, type RequestOf } from '#protocol';
import { type Clock, type Disk, errorCode, readFile } from '#runtime';
import type { Shelf } from '../shelf.js';

const FILE = 'apus-audit';
const MAX_BYTES = 64 * 1024;
const NEVER = { cursor: null, finishedAt: null };

/** Losing the file costs only a pass that begins again, and an alarm's head start on the next. */
async function load(disk: Disk): Promise<Bookmarks | undefined> {
  try {
    return unseal(await readFile(disk, FILE, MAX_BYTES), Bookmarks);
  } catch (error) {
    if (isFault(error, 'corrupt') || errorCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/**
 * Auditors keep no state: how far each pass has come lies on the device that it is about. While the disk is
 * read-only or full it is kept in memory, so that such a disk is still audited.
 */
export class Bookmarker {
  #unsaved: { bookmarks: Bookmarks; generation: number } | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly shelf: Shelf,
  ) {}

  async update({ save, raise, clear }: RequestOf<'audit.bookmarks'>): Promise<ReplyOf<'audit.bookmarks'>> {
    const { disk, generation } = this.shelf.localDevice;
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

  /** Says whether the disk took them. */
  async #write(bookmarks: Bookmarks): Promise<boolean> {
    const { localDevice, scratch } = this.shelf;
    if (!localDevice.writable) return false;
    try {
      await scratch.write([seal(bookmarks)], (draft) => localDevice.disk.rename(draft, FILE));
    } catch (error) {
      if (['ENOSPC', 'EDQUOT'].includes(errorCode(error) ?? '')) return false;
      throw error;
    }
    // The auditor will not raise it again.
    if (bookmarks.alarm) await localDevice.disk.syncFolder('');
    return true;
  }
}
