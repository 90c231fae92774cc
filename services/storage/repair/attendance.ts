import type { z } from 'zod';
import { seal, unseal } from '#archive';
import { isFault, latest, type Version, Witness } from '#protocol';
import { errorCode, KeyedLock, readFile } from '#runtime';
import type { Shelf } from '../shelf.js';

const FILE = 'apus-reclaim';
const MAX_BYTES = 4096;

const Rounds = Witness.pick({ attended: true, reclaimed: true });
type Rounds = z.infer<typeof Rounds>;

/**
 * Tombstones are reclaimed in rounds that every device attends. A disk that has missed one, because another disk
 * stood in its place or it was out of the ring, may hold objects whose tombstones are gone. It is late.
 */
export class Attendance {
  rounds: Rounds = { attended: '', reclaimed: '' };
  readonly #lock = new KeyedLock();

  constructor(private readonly shelf: Shelf) {}

  /** A disk whose record is missing or damaged has attended nothing. */
  async load(): Promise<void> {
    try {
      this.rounds = unseal(await readFile(this.shelf.volume.disk, FILE, MAX_BYTES), Rounds);
    } catch (error) {
      if (errorCode(error) !== 'ENOENT' && !isFault(error, 'corrupt')) throw error;
    }
  }

  attend(round: Version): Promise<void> {
    return this.#raise({ attended: round, reclaimed: '' });
  }

  /** Before a tombstone is removed in that round. */
  reclaim(round: Version): Promise<void> {
    return this.#raise({ attended: '', reclaimed: round });
  }

  #raise(to: Rounds): Promise<void> {
    return this.#lock.run('', async () => {
      const { attended, reclaimed } = this.rounds;
      if (to.attended <= attended && to.reclaimed <= reclaimed) return;
      const rounds = {
        attended: latest([attended, to.attended]),
        reclaimed: latest([reclaimed, to.reclaimed]),
      };
      const { disk } = this.shelf.volume;
      await this.shelf.scratch.write([seal(rounds)], (draft) => disk.rename(draft, FILE), {
        lastResort: true,
      });
      await disk.syncFolder('');
      this.rounds = rounds;
    });
  }
}
