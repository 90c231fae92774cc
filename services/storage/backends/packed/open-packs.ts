// Keeps the data files that were read last open, so that reading an entry takes one call to the disk. Entries that
// are asked for together and lie close together share that call.
import { type ReadableFile, release } from '#runtime';
import { ignoreFault, type PackFolder } from './pack-folder.js';
import { dataName, type Pack } from './pack-names.js';

const MAX_OPEN_PACKS = 64;
const MAX_READ_BYTES = 2 ** 20;
/** Reading this much that nobody wants costs less than another call. */
const MAX_GAP_BYTES = 16 * 1024;

interface Extent {
  offset: number;
  length: number;
}

interface WantedExtent extends Extent {
  resolve(bytes: Buffer | Promise<Buffer>): void;
}

interface OpenPack {
  file: Promise<ReadableFile>;
  /** The reads under way, and one more while the file is kept. */
  holders: number;
  wanted: WantedExtent[];
}

/** Joins the extents into runs that are each worth one read. */
export function runsOf<E extends Extent>(extents: readonly E[]): (Extent & { extents: E[] })[] {
  const runs: (Extent & { extents: E[] })[] = [];
  for (const extent of extents.toSorted((a, b) => a.offset - b.offset)) {
    const { offset, length } = extent;
    const run = runs.at(-1);
    const isNear = run && offset <= run.offset + run.length + MAX_GAP_BYTES;
    if (isNear && offset + length - run.offset <= MAX_READ_BYTES) {
      run.length = Math.max(run.length, offset + length - run.offset);
      run.extents.push(extent);
    } else runs.push({ offset, length, extents: [extent] });
  }
  return runs;
}

function readWanted(file: ReadableFile, wanted: readonly WantedExtent[]): void {
  for (const run of runsOf(wanted)) {
    const reading = file.read(run.offset, run.length);
    for (const { offset, length, resolve } of run.extents) {
      const start = offset - run.offset;
      resolve(
        run.extents.length === 1
          ? reading
          : reading.then(
              (bytes) => bytes.subarray(start, start + length),
              // A bad sector must fail only the entries that lie in it.
              () => file.read(offset, length),
            ),
      );
    }
  }
}

export class OpenPacks {
  readonly #open = new Map<number, OpenPack>();

  constructor(private readonly folder: PackFolder) {}

  /** Shorter than `length` if the file has been cut short. */
  async read(pack: Pack, offset: number, length: number): Promise<Buffer> {
    const open = this.#open.get(pack.number) ?? this.#add(pack);
    open.holders++;
    try {
      const file = await open.file;
      return await new Promise<Buffer>((resolve) => {
        if (open.wanted.push({ offset, length, resolve }) === 1)
          void Promise.resolve().then(() => readWanted(file, open.wanted.splice(0)));
      });
    } catch (error) {
      void this.close(pack.number);
      throw error;
    } finally {
      void this.#release(open);
    }
  }

  /** The bytes of each extent, without those whose shared read has failed. */
  async readAll<E extends Extent>(pack: Pack, extents: readonly E[]): Promise<[E, Buffer][]> {
    const found: [E, Buffer][] = [];
    const read = async (run: Extent & { extents: E[] }): Promise<void> => {
      const bytes = await this.read(pack, run.offset, run.length);
      for (const extent of run.extents) {
        const start = extent.offset - run.offset;
        found.push([extent, bytes.subarray(start, start + extent.length)]);
      }
    };
    await Promise.all(runsOf(extents).map((run) => read(run).catch(ignoreFault)));
    return found;
  }

  /**
   * Brings a large pack into the system's cache from front to back. Appended entries lie in the order of their arrival,
   * so a scan would otherwise seek for each. A fault is left for the entries' own reads to find.
   */
  async readAhead(pack: Pack): Promise<void> {
    if (pack.dataBytes <= MAX_READ_BYTES) return;
    for (let offset = 0; offset < pack.dataBytes; offset += MAX_READ_BYTES) {
      const bytes = await this.read(pack, offset, MAX_READ_BYTES).catch(ignoreFault);
      if (!bytes) return;
      release(bytes);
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
    const open = { file: this.folder.disk.open(this.folder.pathOf(dataName(pack))), holders: 1, wanted: [] };
    this.#open.set(pack.number, open);
    return open;
  }

  async #release(open: OpenPack): Promise<void> {
    if (--open.holders === 0) await open.file.then((file) => file.close()).catch(() => undefined);
  }
}
