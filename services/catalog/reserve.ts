// A file that holds back some blocks and an inode for the database, so that a disk which something else has filled
// to the last byte can still list the deletes that make room on it.
import { randomBytes } from 'node:crypto';
import { existsSync, rmSync, statfsSync, writeFileSync } from 'node:fs';

const RESERVE_BYTES = 512 * 1024;
/**
 * The reserve is taken only from a disk with this much to spare, so that it never takes back what a delete has just
 * freed.
 */
const SPARE = { bytes: 8 * RESERVE_BYTES, inodes: 16 };

export class DatabaseReserve {
  isHeld: boolean;

  constructor(
    private readonly folder: string,
    private readonly file = `${folder}/reserve`,
  ) {
    this.isHeld = existsSync(file);
  }

  /** Writes the reserve file if the disk has room. After a failure, the next call tries again. */
  take(): void {
    try {
      const { bavail, bsize, files, ffree } = statfsSync(this.folder);
      if (bavail * bsize < SPARE.bytes || (files > 0 && ffree < SPARE.inodes)) return;
      // A file system that compresses would keep no room for zeros.
      writeFileSync(this.file, randomBytes(RESERVE_BYTES));
      this.isHeld = true;
    } catch {
      // The database's own writes report what is wrong with the disk.
    }
  }

  giveUp(): void {
    try {
      rmSync(this.file, { force: true });
      this.isHeld = false;
    } catch {
      // A read-only disk has no use for the room.
    }
  }
}
