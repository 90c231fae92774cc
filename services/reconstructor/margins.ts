import { partitionIdOf, type PartitionKey, type Peer } from '#protocol';
import type { RepairTally } from '#repair';
import type { Cancel } from '#runtime';

/**
 * Announces when a partition loses margin and when it has it back. Reconstructors hear each other's announcements, so
 * that few are repeated.
 */
export class MarginAnnouncer {
  readonly #lost = new Map<string, PartitionKey & { margin: number }>();

  constructor(private readonly peer: Peer) {}

  listen(): Cancel[] {
    const isOwn = (from: string): boolean => from === this.peer.address;
    return [
      this.peer.listen('margin.lost', (notice, from) => {
        if (!isOwn(from)) this.#lost.set(partitionIdOf(notice), notice);
      }),
      this.peer.listen('margin.restored', (notice, from) => {
        if (!isOwn(from)) this.#lost.delete(partitionIdOf(notice));
      }),
    ];
  }

  /** Without `complete`, the tally may show a loss, but not that there is none. */
  observe(
    { policy, partition }: PartitionKey,
    tally: RepairTally,
    fullMargin: number,
    complete: boolean,
  ): void {
    const key = { policy, partition };
    const { margin, degraded, objects } = tally;
    if (degraded > 0 && margin < (this.#lost.get(partitionIdOf(key))?.margin ?? Infinity)) {
      this.#lost.set(partitionIdOf(key), { ...key, margin });
      this.peer.announce('margin.lost', { ...key, margin, objects: degraded });
    } else if (degraded === 0 && complete && this.#lost.has(partitionIdOf(key))) {
      this.#lost.delete(partitionIdOf(key));
      this.peer.announce('margin.restored', { ...key, margin: fullMargin, objects });
    }
  }
}
