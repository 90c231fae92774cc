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

/** Auditors keep no state: how far each pass has come lies on the device that it is about. */
export async function updateBookmarks(
  clock: Clock,
  shelf: Shelf,
  { save, raise, clear }: RequestOf<'audit.bookmarks'>,
): Promise<ReplyOf<'audit.bookmarks'>> {
  const { disk } = shelf.volume;
  const now = clock.now();
  const saved = await load(disk);
  const bookmarks: Bookmarks = saved ?? { since: now, passes: { scrub: NEVER, rows: NEVER } };
  if (save) {
    const finishedAt = save.cursor === null ? now : bookmarks.passes[save.pass].finishedAt;
    bookmarks.passes[save.pass] = { cursor: save.cursor, finishedAt };
  }
  if (raise) bookmarks.alarm = raise;
  else if (clear === bookmarks.alarm) delete bookmarks.alarm;
  if (save || raise || clear || !saved)
    await shelf.scratch.write([seal(bookmarks)], (draft) => disk.rename(draft, FILE));
  // The auditor will not raise it again.
  if (raise) await disk.syncFolder('');
  return { ...bookmarks, now };
}
