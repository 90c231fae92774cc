// The lock that keeps other processes off a disk, whichever DIR, bus or name for the device they have.
import { isFault, messageOf } from '#protocol';
import { type Disk, errorCode } from '#runtime';
import { faultOf } from './disk-health.js';

export const LOCK_FILE = 'apus-lock';

export class DiskLock {
  /** Resolves to whether the lock is held. */
  #taking: Promise<boolean> | undefined;

  constructor(private readonly disk: Disk) {}

  /** Throws if another process has the lock. A disk that cannot hold it is served without, until the next call. */
  async take(): Promise<void> {
    const taking = (this.#taking ??= this.#tryToTake());
    const isHeld = await taking;
    if (!isHeld && this.#taking === taking) this.#taking = undefined;
  }

  /** Call it when the disk's files are closed, which gives up the lock. */
  forget(): void {
    this.#taking = undefined;
  }

  async #tryToTake(): Promise<boolean> {
    try {
      if (await this.disk.lock(LOCK_FILE)) return true;
    } catch (error) {
      // A lock file of another user may well be held by that user's process.
      if (faultOf(error) && errorCode(error) !== 'EACCES') return false;
      throw isFault(error) ? error : new Error(`it cannot be locked (${messageOf(error)})`, { cause: error });
    }
    throw new Error('another process has locked it');
  }
}
