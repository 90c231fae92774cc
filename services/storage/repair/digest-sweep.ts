// Scans the partitions of one disk again, so that its digests notice what changed behind the process's back: at once
// where a digest is unknown, and all of them once a period.
import { type ActorContext, isFault, messageOf, type ReplyOf, type RequestOf } from '#protocol';
import { sleep } from '#runtime';
import type { Live, Tuning } from '#settings';
import type { MountedDisk } from './mounted-disk.js';
import type { Partition } from './partition.js';
import type { ClientLoad } from './client-load.js';

/** After a crash, the share of the time that goes to scanning the disk again while clients are busy. */
const PRESSED_SHARE = 0.05;

export class DigestSweep {
  #cursor: Iterator<Partition, void> | undefined;
  #partitionsDue = 0;
  #tickedAt: number;
  #running = false;

  constructor(
    private readonly context: ActorContext,
    private readonly tuning: Live<Tuning>,
    private readonly clientLoad: ClientLoad,
    private readonly mount: MountedDisk,
    private readonly stopping: AbortSignal,
  ) {
    this.#tickedAt = context.clock.elapsed();
  }

  tick(): void {
    const { inventory } = this.mount;
    const now = this.context.clock.elapsed();
    const size = Math.max(1, inventory.size);
    this.#partitionsDue = Math.min(
      size,
      this.#partitionsDue + (size * (now - this.#tickedAt)) / (this.tuning.current.sweepSeconds * 1000),
    );
    this.#tickedAt = now;
    if (this.#running || (this.#partitionsDue < 1 && inventory.unread.size === 0)) return;
    this.#running = true;
    this.#run()
      .catch((error: unknown) =>
        this.context.log.debug({ reason: messageOf(error) }, 'a sweep was cut short'),
      )
      .finally(() => (this.#running = false));
  }

  /** The partitions that were scanned longest ago come first, so that a series of short calls covers the disk. */
  async relist({ olderThanMs, budgetMs }: RequestOf<'repair.relist'>): Promise<ReplyOf<'repair.relist'>> {
    const { clock } = this.context;
    const { inventory } = this.mount;
    const began = clock.elapsed();
    await inventory.discover();
    const due = [...inventory.all()].filter(({ listedAt }) => listedAt < began - olderThanMs);
    due.sort(
      (a, b) =>
        Number(!!a.digest) - Number(!!b.digest) ||
        Number(a.listedAt > b.listedAt) - Number(a.listedAt < b.listedAt),
    );
    let left = due.length;
    for (const partition of due) {
      if (clock.elapsed() - began >= budgetMs) break;
      await this.#read(partition);
      left--;
    }
    return { total: Math.max(due.length, inventory.size), left };
  }

  async #run(): Promise<void> {
    const { clock } = this.context;
    const { inventory } = this.mount;
    for (const partition of [...inventory.unread]) {
      const began = clock.elapsed();
      if (this.stopping.aborted) return;
      if (!partition.digest) await this.#read(partition);
      inventory.unannounced.add(partition);
      if (this.clientLoad.pressed)
        await sleep(clock, (clock.elapsed() - began) / PRESSED_SHARE, this.stopping);
    }
    for (; this.#partitionsDue >= 1 && !this.stopping.aborted; this.#partitionsDue--) {
      const partition = await this.#next();
      if (!partition) continue;
      await this.#read(partition);
      inventory.unannounced.add(partition);
    }
  }

  async #next(): Promise<Partition | void> {
    const partition = this.#cursor?.next().value;
    if (partition) return partition;
    const { inventory } = this.mount;
    const isFirst = !this.#cursor;
    await this.mount.use(() => inventory.discover());
    this.#cursor = inventory.all();
    // A process that is restarted often must not sweep the same few partitions each time.
    const skipped = isFirst ? Math.floor(this.context.random.fraction() * inventory.size) : 0;
    for (let step = 0; step < skipped; step++) this.#cursor.next();
    return this.#cursor.next().value;
  }

  /** A partition that cannot be read stops no other, and counts as unknown until the next sweep reaches it. */
  async #read(partition: Partition): Promise<void> {
    const { inventory, localDevice } = this.mount;
    try {
      await this.mount.use(() => inventory.relist(partition.key));
    } catch (error) {
      if (isFault(error, 'device-down', 'conflict')) throw error;
      partition.digest = undefined;
      partition.listedAt = this.context.clock.elapsed();
      inventory.unread.delete(partition);
      this.context.log.warn(
        { device: localDevice.id, ...partition.key, reason: messageOf(error) },
        'cannot read a partition',
      );
    }
  }
}
