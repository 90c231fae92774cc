import { EMPTY_DIGEST, isSameDigest, partitionFolder, sumDigests } from '#archive';
import { type FolderDigest, type Holding, type ObjectKey, type PartitionKey, StoreError } from '#protocol';
import { type Clock, KeyedLock } from '#runtime';
import type { Change, Shelf, ShelfWatcher } from '../shelf.js';
import { removeHashes, type SavedDigest, saveDigests, takeDigests } from './cache-files.js';
import { partitionsOn, suffixesIn, walkSuffixes } from './folder-walk.js';
import { digestOfAll, Partition } from './partition.js';

const MAX_LISTED_OBJECTS = 50_000;

/** The partitions on one disk, for as long as it stays mounted. Callers wrap their work in `volume.use`. */
export class Inventory implements ShelfWatcher {
  /** Partitions that the neighbours have not been told of since they changed or were read. */
  readonly unannounced = new Set<Partition>();
  /** Partitions whose digest is not known. */
  readonly unread = new Set<Partition>();
  readonly #policies = new Map<number, Map<number, Partition>>();
  readonly #lock = new KeyedLock();
  #loaded = false;

  constructor(
    private readonly clock: Clock,
    private readonly shelf: Shelf,
  ) {}

  /** Saved digests are believed only `atStart`, when nothing can have been written since they were saved. */
  async load(atStart: boolean): Promise<void> {
    const saved = await takeDigests(this.shelf.localDevice.disk).catch(() => []);
    await this.discover();
    this.#loaded = true;
    for (const [policy, number, digest] of atStart ? saved : []) {
      const partition = this.find({ policy, partition: number });
      if (!partition || partition.changedAt > -Infinity || partition.changing > 0) continue;
      partition.digest = digest;
      partition.trustFile();
      this.unread.delete(partition);
    }
  }

  /** A disk that was read-only at the start kept its saved digests, which the first write would make untrue. */
  async dropSaved(): Promise<void> {
    const { disk, writable } = this.shelf.localDevice;
    if (writable) await takeDigests(disk).catch(() => []);
  }

  save(): Promise<void> {
    const rows = [...this.all()].flatMap(({ key, digest, changing }): SavedDigest[] =>
      digest && changing === 0 ? [[key.policy, key.partition, digest]] : [],
    );
    return saveDigests(this.shelf.localDevice.disk, rows);
  }

  /** Finds partitions that came here by another way than through the shelf. */
  async discover(): Promise<void> {
    for (const key of await partitionsOn(this.shelf.localDevice.disk)) this.#get(key, false);
  }

  get size(): number {
    return [...this.#policies.values()].reduce((sum, partitions) => sum + partitions.size, 0);
  }

  *all(): Generator<Partition, void> {
    for (const partitions of this.#policies.values()) yield* partitions.values();
  }

  under(policy: number): ReadonlyMap<number, Partition> {
    return this.#policies.get(policy) ?? new Map();
  }

  find({ policy, partition }: PartitionKey): Partition | undefined {
    return this.#policies.get(policy)?.get(partition);
  }

  watch(key: ObjectKey): (change: Change | undefined) => void {
    const partition = this.#get(key, this.#loaded);
    partition.changing++;
    return (change) => {
      partition.changing--;
      partition.changedAt = this.clock.elapsed();
      partition.record(key.hash, change);
      this.unannounced.add(partition);
      if (!partition.digest) this.unread.add(partition);
    };
  }

  async digest(key: PartitionKey, recheck: readonly string[]): Promise<FolderDigest> {
    if (recheck.length > 0) return sumDigests((await this.suffixes(key, recheck)).values());
    const partition = this.find(key);
    return partition ? (partition.digest ?? sumDigests((await this.suffixes(key)).values())) : EMPTY_DIGEST;
  }

  suffixes(key: PartitionKey, recheck: readonly string[] = []): Promise<Map<string, FolderDigest>> {
    return this.#lock.run(partitionFolder(key), async () => {
      const partition = this.#get(key, false);
      for (const suffix of recheck) partition.doubt(suffix);
      return (await partition.readCached(this.shelf, this.clock)) ?? this.#readAll(partition);
    });
  }

  async relist(key: PartitionKey): Promise<void> {
    await this.#lock.run(partitionFolder(key), () => this.#readAll(this.#get(key, false)));
  }

  /** What the folders hold now. A digest that they belie is put right. */
  async list(key: PartitionKey, suffixes: readonly string[] | null): Promise<Map<string, Holding>> {
    const began = this.clock.elapsed();
    const found = new Map<string, Holding>();
    const wanted = suffixes ?? (await suffixesIn(this.shelf.localDevice.disk, key));
    await walkSuffixes(this.shelf, key, wanted, (_, holdings) => {
      for (const [hash, holding] of holdings) found.set(hash, holding);
      if (found.size > MAX_LISTED_OBJECTS)
        throw new StoreError('too-large', `a list of ${partitionFolder(key)}`);
    });
    const partition = this.find(key);
    if (suffixes || (partition && (partition.changing > 0 || partition.changedAt >= began))) return found;
    const [digest, cached] = [digestOfAll(found), partition ? partition.digest : EMPTY_DIGEST];
    const isRight =
      cached && isSameDigest(digest, cached) && digest.oldestTombstone === cached.oldestTombstone;
    if (!isRight) await this.relist(key);
    return found;
  }

  /** Removes the folder of a partition that seems to hold nothing, if it really does. */
  async pruneIfEmpty(key: PartitionKey): Promise<void> {
    if (this.find(key)?.digest?.folders === 0) await this.relist(key);
  }

  async #readAll(partition: Partition): Promise<Map<string, FolderDigest>> {
    const { key, digest: before } = partition;
    const suffixes = await partition.readAll(this.shelf, this.clock);
    const { digest } = partition;
    if (!digest) return suffixes;
    this.unread.delete(partition);
    if (before && !isSameDigest(before, digest)) this.unannounced.add(partition);
    if (digest.folders > 0) return suffixes;

    try {
      await removeHashes(this.shelf.localDevice.disk, key);
      await this.shelf.prunePartition(key);
    } catch {
      // An empty folder does no harm, and the next sweep tries again.
    }
    if (partition.digest === digest && partition.changing === 0)
      this.#policies.get(key.policy)?.delete(key.partition);
    return suffixes;
  }

  #get({ policy, partition: number }: PartitionKey, emptyIfNew: boolean): Partition {
    const partitions = this.#policies.get(policy) ?? new Map<number, Partition>();
    const known = partitions.get(number);
    if (known) return known;
    const partition = new Partition({ policy, partition: number }, emptyIfNew ? EMPTY_DIGEST : undefined);
    if (!emptyIfNew) this.unread.add(partition);
    this.#policies.set(policy, partitions.set(number, partition));
    return partition;
  }
}
