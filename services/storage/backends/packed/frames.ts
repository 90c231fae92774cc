// The journal's format. It is a run of frames, one for each sync. A frame's body is rows, each followed by its entry,
// and then a byte that is not zero, which shows that the write has reached its end.
//
//     "APJ1" | u32 length of the body | u32 CRC-32 of the body | u32 CRC-32 of those, begun with the frame's position
import { crc32 } from '#codec';
import { NO_BYTES, readRow, type Row, ROW_BYTES, sizeOf, writeRow } from './rows.js';

const MAGIC = 'APJ1';
const FRAME_HEADER_BYTES = 16;
const END_MARK = 0xff;
export const EMPTY_FRAME_BYTES = FRAME_HEADER_BYTES + 1;
const SECTOR_BYTES = 512;

export function encodeFrame(rows: readonly Row[], position: number): Buffer {
  const frame = Buffer.alloc(EMPTY_FRAME_BYTES + sizeOf(rows));
  let at = FRAME_HEADER_BYTES;
  for (const row of rows) {
    writeRow(frame, at, row, position + at + ROW_BYTES);
    frame.set(row.bytes ?? NO_BYTES, at + ROW_BYTES);
    at += ROW_BYTES + row.length;
  }
  frame[at] = END_MARK;
  frame.write(MAGIC, 'latin1');
  frame.writeUInt32LE(frame.length - FRAME_HEADER_BYTES, 4);
  frame.writeUInt32LE(crc32(frame.subarray(FRAME_HEADER_BYTES)), 8);
  frame.writeUInt32LE(crc32(frame.subarray(0, 12), position), 12);
  return frame;
}

export function rowsInFrame(frame: Buffer): Row[] {
  const rows: Row[] = [];
  for (let at = FRAME_HEADER_BYTES; at < frame.length - 1;) {
    const row = readRow(frame, at);
    at += ROW_BYTES + row.length;
    rows.push({ ...row, bytes: frame.subarray(at - row.length, at) });
  }
  return rows;
}

function hasHeaderAt(journal: Buffer, at: number): boolean {
  if (at + FRAME_HEADER_BYTES > journal.length || journal.toString('latin1', at, at + 4) !== MAGIC)
    return false;
  return crc32(journal.subarray(at, at + 12), at) === journal.readUInt32LE(at + 12);
}

/**
 * Whether a part of these bytes never reached the disk. A power cut leaves a write without its end, or with sectors of
 * zeros. `written` is the journal's length without the zeros at its end.
 */
function isTorn(journal: Buffer, start: number, end: number, written: number): boolean {
  if (end > written) return true;
  for (let at = start; at < end;) {
    const next = at - (at % SECTOR_BYTES) + SECTOR_BYTES;
    if (journal.subarray(at, next).every((byte) => byte === 0)) return true;
    at = next;
  }
  return false;
}

export interface JournalContents {
  rows: Row[];
  /** Where the last intact frame ends. */
  length: number;
  /** Whether anything but zeros lies behind that. */
  hasRemains: boolean;
  /** Whether a frame that had been synced is lost. */
  isDamaged: boolean;
}

/**
 * A frame is written only after the one before it was synced, and the first before the file got its name. So only a
 * last frame that is not the first can be torn by a power cut. Any other bad frame is damage, and so is a last one that
 * was written whole.
 */
export function decodeJournal(journal: Buffer): JournalContents {
  const written = journal.findLastIndex((byte) => byte !== 0) + 1;
  const rows: Row[] = [];
  let [at, length, isDamaged] = [0, 0, false];
  while (hasHeaderAt(journal, at)) {
    isDamaged ||= at > length;
    const end = at + FRAME_HEADER_BYTES + journal.readUInt32LE(at + 4);
    const frame = journal.subarray(at, end);
    if (end <= journal.length && crc32(frame.subarray(FRAME_HEADER_BYTES)) === frame.readUInt32LE(8)) {
      for (const row of rowsInFrame(frame)) rows.push(row);
      length = end;
    } else isDamaged ||= !isTorn(journal, at, end, written);
    at = end;
  }
  isDamaged ||= length === 0 || !isTorn(journal, at, at + FRAME_HEADER_BYTES, written);
  // What lies behind a bad header is never replayed, since a client's bytes could be made to look like a frame.
  while ((at = journal.indexOf(MAGIC, at + 1, 'latin1')) >= 0) isDamaged ||= hasHeaderAt(journal, at);
  return { rows, length, hasRemains: written > length, isDamaged };
}
