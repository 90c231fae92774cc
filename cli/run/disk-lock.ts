import fs from 'node:fs';
import path from 'node:path';
import { messageOf } from '#protocol';
import { awaitLock, type Cancel, errorCode, type Logger } from '#runtime';

export const LOCK_FILE = 'apus-lock';
/** The disk is full, failing or read-only. */
const CANNOT_HOLD = /^(ENOSPC|EDQUOT|EIO|EROFS|SQLITE_FULL|SQLITE_IOERR.*)$/;
/** SQLite says these of a full or read-only disk, but also of too many open files and of another user's file. */
const VAGUE = /^SQLITE_(CANTOPEN|READONLY)/;

async function causeOf(error: unknown, file: string): Promise<unknown> {
  if (!VAGUE.test(errorCode(error) ?? '')) return error;
  return fs.promises.appendFile(file, '').then(
    () => error,
    (cause: unknown) => cause,
  );
}

/**
 * The lock on the disk itself, which stops a rival with another DIR, bus or name for the device. Undefined if a rival
 * has it. A disk that cannot hold the file is served without it; any other error is thrown.
 */
export async function lockDisk(log: Logger, root: string, patienceMs = 0): Promise<Cancel | undefined> {
  const file = path.join(root, LOCK_FILE);
  try {
    return await awaitLock(file, patienceMs, { makeFolder: false });
  } catch (error) {
    const cause = await causeOf(error, file);
    const reason = messageOf(cause);
    if (!CANNOT_HOLD.test(errorCode(cause) ?? ''))
      throw new Error(`${file} cannot be locked: ${reason}`, { cause: error });
    log.warn({ path: root, reason }, 'a disk cannot hold its lock, and is served without it');
    return () => undefined;
  }
}
