import { TEMP_FOLDER, type LocalDevice } from '#archive';
import { fillFile } from '#runtime';
import { TombstoneReserve } from './reserve.js';

/** Past this many, the rest wait until the disk is next mounted. */
const MAX_LITTER = 65_536;
/** Files of the reserve that only the record of a reclaim may use, since a reclaim is what frees inodes. */
const LAST_RESORT_FILES = 2;

/** A device's files that are still being written. Those that never get a name are removed, sooner or later. */
export class TempFolder {
  readonly reserve: TombstoneReserve;
  /** Drafts that a failing disk would not remove. */
  readonly #litter = new Set<string>();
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

  /** Writes and syncs a small file, to which `name` then gives its name. On a full disk it draws on the reserve. */
  write(
    parts: readonly Uint8Array[],
    name: (draft: string) => Promise<void>,
    { lastResort = false } = {},
  ): Promise<void> {
    return this.reserve.cover(lastResort ? 0 : LAST_RESORT_FILES, async () => {
      const draft = this.newPath();
      try {
        await fillFile(await this.localDevice.createTempFile(draft), parts);
        await name(draft);
      } catch (error) {
        await this.discard(draft);
        throw error;
      }
    });
  }

  /** Never fails. */
  async discard(draft: string): Promise<void> {
    await this.localDevice.disk
      .remove(draft)
      .catch(() => this.#litter.size < MAX_LITTER && this.#litter.add(draft));
  }

  /** Removes what earlier processes and mounts left, and what could not be removed before. Cheap when there is none. */
  async clear(): Promise<void> {
    const { disk, generation, writable } = this.localDevice;
    if (!writable) return;
    if (generation !== this.#clearedGeneration) {
      for (const name of await disk.list(TEMP_FOLDER))
        if (name.startsWith('draft-') && !name.startsWith(this.#prefix))
          await disk.remove(`${TEMP_FOLDER}/${name}`);
      this.#clearedGeneration = generation;
    }
    for (const draft of this.#litter) {
      await disk.remove(draft);
      this.#litter.delete(draft);
    }
  }

  get #prefix(): string {
    return `draft-${this.owner}-${this.localDevice.generation}-`;
  }
}
