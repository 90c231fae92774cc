// The sizes and times by which packing goes, and the decisions that follow from them. docs/internals/storage.md has
// the measurements behind them.
import { bytesOnDisk, type Pack } from './pack-names.js';

export interface PackLimits {
  /** An archive whose fragments take more than this is a file of its own. */
  archiveBytes: number;
  /** The size at which a pack is split, while the device has few. */
  packBytes: number;
  /** A journal that has had no change for this long is moved into the packs. */
  idleMs: number;
}

export const PACK_LIMITS: PackLimits = { archiveBytes: 17 * 1024, packBytes: 512 * 1024, idleMs: 5000 };

const LARGEST_PACK_BYTES = 64 * 2 ** 20;
/** Up to this many packs have the first size. Beyond that, their size grows in step with their number. */
const FEW_PACKS = 256;
const LONGEST_JOURNAL_BYTES = 16 * 2 ** 20;
/** Writers wait for a checkpoint above the first of these sizes, and are refused above the second. */
export const JOURNAL_WAIT_BYTES = 2 * LONGEST_JOURNAL_BYTES;
export const JOURNAL_FULL_BYTES = 4 * LONGEST_JOURNAL_BYTES;

/** Small packs make lookups and losses cheap, and large ones keep the list of a large disk's packs short. */
export function packLimitFor({ packBytes }: PackLimits, packs: number): number {
  return Math.min(packBytes * Math.max(1, packs / FEW_PACKS), LARGEST_PACK_BYTES);
}

/** A checkpoint needs as much room again as the journal has, so the journal stays short on a nearly full disk. */
export function journalLimitFor(packLimit: number, freeBytes: number): number {
  return Math.min(4 * packLimit, LONGEST_JOURNAL_BYTES, Math.max(freeBytes / 8, packLimit / 16));
}

export const garbageIn = (pack: Pack): number => bytesOnDisk(pack) - pack.liveBytes;

export function isWorthCompacting(pack: Pack, isShortOfRoom: boolean): boolean {
  return garbageIn(pack) > bytesOnDisk(pack) / (isShortOfRoom ? 32 : 4);
}

/** The runs of neighbours that deletes have left so small that each run should be one pack. */
export function runsToMerge(packs: readonly Pack[], packLimit: number): Pack[][] {
  const runs: Pack[][] = [];
  let [run, bytes]: [Pack[], number] = [[], 0];
  for (const pack of packs) {
    if (bytes + bytesOnDisk(pack) > packLimit / 4) [run, bytes] = [[], 0];
    bytes += bytesOnDisk(pack);
    if (run.push(pack) === 2) runs.push(run);
  }
  return runs;
}

/** Room to rewrite any pack. It goes in powers of two, so that the file that holds it seldom changes. */
export function spareFor(largestPackBytes: number, packLimit: number): number {
  return 2 ** Math.ceil(Math.log2(Math.min(Math.max(largestPackBytes, packLimit / 16), packLimit)));
}
