// A few files that hold back blocks and inodes. A delete must write its tombstone before it frees anything, so a disk
// that some other program has filled to the last byte could otherwise never be emptied.
import { randomBytes } from 'node:crypto';
import { faultOf, type LocalDevice } from '#archive';
import { KeyedLock } from '#runtime';

const FOLDER = 'apus-reserve';
const FILES = 12;
/** Files of the reserve that only the record of a reclaim may use, since a reclaim is what frees inodes. */
export const LAST_RESORT_FILES = 2;
/** Each file takes one block. A file system that compresses would keep no room for zeros. */
const FILLER = randomBytes(4096);

/** The reserve is state of the device and holds no object, so it bypasses the backend. */
export class TombstoneReserve {
  readonly #spending = new KeyedLock();
  #completeInGeneration = -1;

  constructor(private readonly localDevice: LocalDevice) {}

  /** Makes the files that are missing, unless the disk has a fault. It costs no I/O when none is missing. */
  async replenish(): Promise<void> {
    const { disk, generation, state, fault } = this.localDevice;
    if (generation === this.#completeInGeneration || state === 'down' || fault !== null) return;
    await disk.makeFolder(FOLDER);
    const held = await disk.list(FOLDER);
    for (let number = 0; number < FILES; number++) {
      if (held.includes(String(number))) continue;
      const file = await disk.create(`${FOLDER}/${number}`);
      await file.write(0, [FILLER]).finally(() => file.close());
    }
    this.#completeInGeneration = generation;
  }

  /** Runs `write`, and again after freeing a file each time that it finds no room, until only `toKeep` are left. */
  async withRoom(toKeep: number, write: () => Promise<void>): Promise<void> {
    try {
      await write();
    } catch (error) {
      if (faultOf(error) !== 'full') throw error;
      // Writes that found no room take turns, because each delete leaves room for the next.
      await this.#spending.run('', () => this.#spendOn(write, toKeep));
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
        this.#completeInGeneration = -1;
        await disk.remove(`${FOLDER}/${name}`);
      }
    }
  }
}
