// Judges a disk by real I/O, since `stat` is answered from the cache even when the disk is dead.
import { type DeviceFault, messageOf } from '#protocol';
import { type Clock, type Disk, type DiskSpace, errorCode, readFile, writeFile } from '#runtime';
import { LABEL_FILE } from './label.js';
import type { DiskError } from './watched-disk.js';

export const PROBE_FILE = 'apus-probe';
const PROBE_BYTES = Buffer.alloc(512, 'apus');

const MIN_RESERVE_BYTES = 2 ** 20;
const MAX_RESERVE_BYTES = 2 ** 30;
const RESERVE_INODES = 256;
/** A disk that has no room for an archive of this size is full. */
const USUAL_ARCHIVE_BYTES = 2 ** 20;

/** Writes that fail in this many different seconds of one minute make a disk `failing`, even if its probes pass. */
const MAX_FAILURES = 3;
const FAILURE_SPACING_MS = 1000;
const FAILURE_WINDOW_MS = 60_000;
export const DISTRUST_MS = 30_000;

/** Other errors, such as too many open files, say nothing about the disk. */
const FAULT_CODES: [DeviceFault, RegExp][] = [
  ['full', /^(ENOSPC|EDQUOT|SQLITE_FULL)$/],
  ['read-only', /^(EROFS|EPERM|EACCES|SQLITE_READONLY.*)$/],
  [
    'failing',
    /^(EIO|EUCLEAN|EBADMSG|ENODATA|ENXIO|ENODEV|EREMOTEIO|ESTALE|ENOTCONN|ETIMEDOUT|ESHUTDOWN|SQLITE_IOERR.*)$/,
  ],
];

export interface Diagnosis {
  fault: DeviceFault;
  reason: string;
}

export function faultOf(error: unknown): DeviceFault | undefined {
  const code = errorCode(error) ?? '';
  return FAULT_CODES.find(([, codes]) => codes.test(code))?.[0];
}

/** Archives leave a hundredth of the disk free, so that tombstones and listings can always be written. */
export function hasRoom({ totalBytes, freeBytes, freeInodes }: DiskSpace, bytes: number): boolean {
  const reserve = Math.min(Math.max(totalBytes / 100, MIN_RESERVE_BYTES), MAX_RESERVE_BYTES);
  return freeBytes - bytes >= reserve && freeInodes >= RESERVE_INODES;
}

/** What is known of one disk's ability to take writes. */
export class DiskHealth {
  #probed: Diagnosis | undefined;
  #distrust: (Diagnosis & { until: number }) | undefined;
  #failedAt: number[] = [];
  /** Where a write was last denied. Permissions differ from folder to folder, so the probe writes there. */
  #folder = '';

  constructor(
    private readonly clock: Clock,
    private readonly disk: Disk,
  ) {}

  /** The worst fault of a disk that can be read, if it has any. */
  diagnose(space: DiskSpace): Diagnosis | undefined {
    if (this.#probed && this.#probed.fault !== 'full') return this.#probed;
    if (this.#distrust && this.clock.elapsed() < this.#distrust.until) return this.#distrust;
    if (hasRoom(space, USUAL_ARCHIVE_BYTES)) return this.#probed;
    const what = space.freeInodes < RESERVE_INODES ? 'inodes' : 'space';
    return { fault: 'full', reason: `it has no ${what} left for archives` };
  }

  noteError({ error, path, isWrite }: DiskError): void {
    const fault = isWrite && faultOf(error);
    if (fault === 'read-only') this.#folder = path.slice(0, path.lastIndexOf('/') + 1);
    if (fault !== 'failing') return;
    const now = this.clock.elapsed();
    if (now - (this.#failedAt.at(-1) ?? -Infinity) < FAILURE_SPACING_MS) return;
    this.#failedAt = [...this.#failedAt.filter((at) => now - at < FAILURE_WINDOW_MS), now];
    if (this.#failedAt.length < MAX_FAILURES) return;
    this.#failedAt = [];
    const reason = `its writes keep failing (${errorCode(error)})`;
    this.#distrust = { fault, reason, until: now + DISTRUST_MS };
  }

  /** Forgets past errors, for a disk that has been replaced or mended. */
  forgetErrors(): void {
    this.#distrust = undefined;
    this.#failedAt = [];
  }

  /** Reads the label past the cache, and throws if the disk cannot give it. */
  async probeRead(): Promise<void> {
    await this.disk.uncache(LABEL_FILE);
    await readFile(this.disk, LABEL_FILE, 1);
  }

  /** Writes and syncs a small file. An error that is not the disk's leaves the diagnosis as it was. */
  async probeWrite(): Promise<void> {
    const folder = this.#folder;
    const path = folder + PROBE_FILE;
    try {
      await this.disk.remove(path);
      await writeFile(this.disk, path, [PROBE_BYTES]).finally(() => this.disk.remove(path));
      // No later probe comes back to this folder, so a power cut must not bring the file back.
      if (folder) await this.disk.syncFolder(folder.slice(0, -1));
      this.#probed = undefined;
    } catch (error) {
      const fault = faultOf(error);
      if (fault) this.#probed = { fault, reason: `it takes no writes (${messageOf(error)})` };
      if (fault === 'read-only') return;
    }
    if (this.#folder === folder) this.#folder = '';
  }
}
