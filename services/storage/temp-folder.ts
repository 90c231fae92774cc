// The folder in which a device's files lie while they are being written. It serves the backends and the device's own
// state alike. A temp file that never gets its final name is removed, at the latest when the disk is next mounted.
import { type LocalDevice, PROBE_FILE, TEMP_FOLDER } from '#archive';
import { fillFile } from '#runtime';
import { LAST_RESORT_FILES, TombstoneReserve } from './tombstone-reserve.js';

/** Leftovers beyond this many stay until the disk is next mounted. */
const MAX_LEFTOVERS = 65_536;

export class TempFolder {
  readonly reserve: TombstoneReserve;
  /** Temp files that a failing disk would not remove. */
  readonly #leftovers = new Set<string>();
  #clearedGeneration = -1;
  #count = 0;

  /** `owner` is new at every start of the process. */
  constructor(
    private readonly owner: string,
    private readonly localDevice: LocalDevice,
  ) {
    this.reserve = new TombstoneReserve(localDevice);
  }

  newPath(): string {
    return `${TEMP_FOLDER}/${this.#prefix}${++this.#count}`;
  }

  /** Writes and syncs a small file, which `rename` then moves into place. On a full disk it draws on the reserve. */
  write(
    pieces: readonly Uint8Array[],
    rename: (tempPath: string) => Promise<void>,
    { lastResort = false } = {},
  ): Promise<void> {
    return this.reserve.withRoom(lastResort ? 0 : LAST_RESORT_FILES, async () => {
      const tempPath = this.newPath();
      try {
        await fillFile(await this.localDevice.createTempFile(tempPath), pieces);
        await rename(tempPath);
      } catch (error) {
        await this.discard(tempPath);
        throw error;
      }
    });
  }

  /** It never fails: a file that the disk will not remove now is left to `clear`. */
  async discard(tempPath: string): Promise<void> {
    try {
      await this.localDevice.disk.remove(tempPath);
    } catch {
      if (this.#leftovers.size < MAX_LEFTOVERS) this.#leftovers.add(tempPath);
    }
  }

  /** Removes what earlier processes and mounts left, and what could not be removed before. With none, it costs no I/O. */
  async clear(): Promise<void> {
    const { disk, generation, writable } = this.localDevice;
    if (!writable) return;
    if (generation !== this.#clearedGeneration) {
      for (const name of await disk.list(TEMP_FOLDER))
        if (name === PROBE_FILE || (name.startsWith('draft-') && !name.startsWith(this.#prefix)))
          await disk.remove(`${TEMP_FOLDER}/${name}`);
      this.#clearedGeneration = generation;
    }
    for (const tempPath of this.#leftovers) {
      await disk.remove(tempPath);
      this.#leftovers.delete(tempPath);
    }
  }

  get #prefix(): string {
    return `draft-${this.owner}-${this.localDevice.generation}-`;
  }
}
