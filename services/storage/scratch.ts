import { TEMP_FOLDER, type Volume } from '#archive';
import { writeFile } from '#runtime';

/** Past this many, the rest wait until the disk is next mounted. */
const MAX_LITTER = 65_536;

/** A device's files that are still being written. Those that never get a name are removed, sooner or later. */
export class Scratch {
  /** Drafts that a failing disk would not remove. */
  readonly #litter = new Set<string>();
  #clearedGeneration = -1;
  #count = 0;

  /** `owner` is new at every start of the process. */
  constructor(
    private readonly owner: string,
    private readonly volume: Volume,
  ) {}

  newPath(): string {
    return `${TEMP_FOLDER}/${this.#prefix}${++this.#count}`;
  }

  /** Writes and syncs a small file, to which `name` then gives its name. */
  async write(parts: readonly Uint8Array[], name: (draft: string) => Promise<void>): Promise<void> {
    const draft = this.newPath();
    try {
      await writeFile(this.volume.disk, draft, parts);
      await name(draft);
    } catch (error) {
      await this.discard(draft);
      throw error;
    }
  }

  /** Never fails. */
  async discard(draft: string): Promise<void> {
    await this.volume.disk
      .remove(draft)
      .catch(() => this.#litter.size < MAX_LITTER && this.#litter.add(draft));
  }

  /** Removes what earlier processes and mounts left, and what could not be removed before. Cheap when there is none. */
  async clear(): Promise<void> {
    const { disk, generation, state } = this.volume;
    if (state === 'down') return;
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
    return `draft-${this.owner}-${this.volume.generation}-`;
  }
}
