// A few files that hold back blocks and inodes. A delete must write its tombstone before it frees anything, so a disk
// that some other program has filled to the last byte could otherwise never be emptied.
import { randomBytes } from 'node:crypto';
import { faultOf, type LocalDevice } from '#archive';
import { KeyedLock } from '#runtime';

const FOLDER = 'apus-reserve';
const FILES = 12;
/** One block. A file system that compresses would keep no room for zeros. */
const FILLER = randomBytes(4096);

export class TombstoneReserve {
  readonly #turns = new KeyedLock();
  #wholeInGeneration = -1;

  constructor(private readonly localDevice: LocalDevice) {}

  /** Makes the files that are missing, unless the disk has a fault. Cheap when none is. */
  async replenish(): Promise<void> {
    const { disk, generation, state, fault } = this.localDevice;
    if (generation === this.#wholeInGeneration || state === 'down' || fault !== null) return;
    await disk.makeFolder(FOLDER);
    const held = await disk.list(FOLDER);
    for (let number = 0; number < FILES; number++) {
      if (held.includes(String(number))) continue;
      const file = await disk.create(`${FOLDER}/${number}`);
      await file.write(0, [FILLER]).finally(() => file.close());
    }
    this.#wholeInGeneration = generation;
  }

  /** Runs `write`, and again after freeing a file each time that it finds no room, until only `toKeep` are left. */
  async cover(toKeep: number, write: () => Promise<void>): Promise<void> {
    try {
      await write();
    } catch (error) {
      if (faultOf(error) !== 'full') throw error;
      // Writes that found no room take turns, because each delete leaves room for the next.
      await this.#turns.run('', () => this.#spendOn(write, toKeep));
    }
  }

  async #spendOn(write: () => Promise<void>, toKeep: number): Promise<void> {
    const { disk } = this.localDevice;
    for (;;) {
      try {
        return await write();
      } catch (error) {
        const name = faultOf(error) === 'full' ? (await disk.list(FOLDER))[toKeep] : undefined;
        if (name === undefined) throw error;
        this.#wholeInGeneration = -1;
        await disk.remove(`${FOLDER}/${name}`);
      }
    }
  }
}
