import { isDeepStrictEqual } from 'node:util';
import type { z } from 'zod';
import { seal, unseal } from '#archive';
import { isFault, latest, mergeReclaims, NO_RECLAIMS, type Reclaims, type Version, Witness } from '#protocol';
import { errorCode, KeyedLock, readFile } from '#runtime';
import type { Shelf } from '../shelf.js';

const FILE = 'apus-reclaim';
const MAX_BYTES = 65_536;

const Rounds = Witness.pick({ attended: true, reclaimed: true, excused: true, floor: true });
type Rounds = z.infer<typeof Rounds>;

/**
 * Tombstones are reclaimed in rounds, which every device that could hold their objects attends. A disk that has
 * missed one, because another disk stood in its place or it was out of the ring, may hold objects whose tombstones
 * are gone. It is late.
 */
export class Attendance {
  rounds: Rounds = { attended: '', ...NO_RECLAIMS };
  readonly #lock = new KeyedLock();

  constructor(private readonly shelf: Shelf) {}

  /** A disk whose record is missing or damaged has attended nothing. */
  async load(): Promise<void> {
    try {
      this.rounds = unseal(await readFile(this.shelf.localDevice.disk, FILE, MAX_BYTES), Rounds);
    } catch (error) {
      if (errorCode(error) !== 'ENOENT' && !isFault(error, 'corrupt')) throw error;
    }
  }

  attend(round: Version): Promise<void> {
    return this.#raise(round, NO_RECLAIMS);
  }

  /** Before a tombstone is removed in that round. */
  reclaim(round: Reclaims): Promise<void> {
    return this.#raise('', round);
  }

  #raise(attended: Version, reclaims: Reclaims): Promise<void> {
    return this.#lock.run('', async () => {
      const merged = mergeReclaims(this.rounds, reclaims);
      const isKnown = isDeepStrictEqual(merged, mergeReclaims(this.rounds, NO_RECLAIMS));
      if (isKnown && attended <= this.rounds.attended) return;
      const rounds = { attended: latest([this.rounds.attended, attended]), ...merged };
      const { disk } = this.shelf.localDevice;
      await this.shelf.scratch.write([seal(rounds)], (draft) => disk.rename(draft, FILE), {
        lastResort: true,
      });
      await disk.syncFolder('');
      this.rounds = rounds;
    });
  }
}
