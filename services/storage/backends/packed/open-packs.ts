// Keeps the data files that were read last open, so that reading an entry takes one call to the disk.
import type { ReadableFile } from '#runtime';
import type { PackFolder } from './pack-folder.js';
import { dataName, type Pack } from './pack-names.js';

const MAX_OPEN_PACKS = 64;

interface OpenPack {
  file: Promise<ReadableFile>;
  /** The reads under way, and one more while the file is kept. */
  holders: number;
}

export class OpenPacks {
  readonly #open = new Map<number, OpenPack>();

  constructor(private readonly folder: PackFolder) {}

  /** Shorter than `length` if the file has been cut short. */
  async read(pack: Pack, offset: number, length: number): Promise<Buffer> {
    const open = this.#open.get(pack.number) ?? this.#add(pack);
    open.holders++;
    try {
      return await (await open.file).read(offset, length);
    } catch (error) {
      void this.close(pack.number);
      throw error;
    } finally {
      void this.#release(open);
    }
  }

  /** The room of a file that has been removed comes back only when it is closed. This never fails. */
  async close(number: number): Promise<void> {
    const open = this.#open.get(number);
    this.#open.delete(number);
    if (open) await this.#release(open);
  }

  closeAll(): void {
    for (const number of this.#open.keys()) void this.close(number);
  }

  #add(pack: Pack): OpenPack {
    const [oldest] = this.#open.keys();
    if (this.#open.size >= MAX_OPEN_PACKS) void this.close(oldest!);
    const open = { file: this.folder.disk.open(this.folder.pathOf(dataName(pack))), holders: 1 };
    this.#open.set(pack.number, open);
    return open;
  }

  async #release(open: OpenPack): Promise<void> {
    if (--open.holders === 0) await open.file.then((file) => file.close()).catch(() => undefined);
  }
}
