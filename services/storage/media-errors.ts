// When a file that gives I/O errors counts as damaged. A passing error, or a disk that fails as a whole, costs no data.
import { errorCode } from '#runtime';

/** What a bad sector, or the file system's own checksum, gives. Other errors say nothing about the file. */
const MEDIA_ERRORS = ['EIO', 'EBADMSG', 'EUCLEAN', 'ENODATA'];
export const MIN_FAILURES = 3;
export const MIN_FAILING_MS = 300_000;
/** With this many suspects it is the disk that fails, and quarantine would only throw its data away. */
export const MAX_SUSPECTS = 256;

export function isMediaError(error: unknown): boolean {
  return MEDIA_ERRORS.includes(errorCode(error) ?? '');
}
