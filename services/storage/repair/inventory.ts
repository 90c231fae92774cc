// The partitions on one disk with their digests, for as long as the disk stays mounted. It hears of every change to an
// object, so an idle repair pass costs no I/O. Callers wrap their work in `localDevice.use`.
import assert from 'node:assert';
import { EMPTY_DIGEST, isSameDigest, sumDigests } from '#archive';
import { type FolderDigest, type ObjectKey, type PartitionKey, StoreError } from '#protocol';
import { type Clock, KeyedLock } from '#runtime';
import type { Change, ChangeWatcher } from '../device-objects.js';
import type { StorageDevice } from '../storage-device.js';
import { DigestFiles, type SavedDigest } from './digest-files.js';
import { type HeldObject, scanHoldings } from './holdings.js';
import { digestOfAll, Partition, type PartitionSources } from './partition.js';

const MAX_LISTED_OBJECTS = 50_000;

const nameOf = ({ policy, partition }: PartitionKey): string => `partition ${partition} of policy ${policy}`;

export class Inventory implements ChangeWatcher {
  /** Partitions that the neighbours have not been told of since they changed or were read. */
  readonly unannounced = new Set<Partition>();
  /** Partitions whose digest is not known. */
  readonly unread = new Set<Partition>();
  readonly #policies = new Map<number, Map<number, Partition>>();
  readonly #lock = new KeyedLock();
  readonly #digestFiles: DigestFiles;
  readonly #sources: PartitionSources;
  #loaded = false;

  constructor(
    private readonly clock: Clock,
    private readonly device: StorageDevice,
  ) {
    this.#digestFiles = new DigestFiles(device.localDevice);
    this.#sources = { clock, device, digestFiles: this.#digestFiles };
  }

  /** Saved digests are believed only `atStart`, when nothing can have been written since they were saved. */
  async load(atStart: boolean): Promise<void> {
    const saved = await this.#digestFiles.takePartitions().catch(() => []);
    await this.discover();
    this.#loaded = true;
    for (const [policy, number, digest] of atStart && this.device.localDevice.losses === 0 ? saved : []) {
      const partition = this.find({ policy, partition: number });
      if (!partition || partition.changedAt > -Infinity || partition.changing > 0) continue;
      partition.digest = digest;
      partition.trustFile();
      this.unread.delete(partition);
    }
  }

  /** A disk that was read-only at the start kept its saved digests, which the first write would make untrue. */
  async dropSaved(): Promise<void> {
    if (this.device.localDevice.writable) await this.#digestFiles.takePartitions().catch(() => []);
  }

  save(): Promise<void> {
    const rows = [...this.all()].flatMap(({ key, digest, changing }): SavedDigest[] =>
      digest && changing === 0 ? [[key.policy, key.partition, digest]] : [],
    );
    return this.#digestFiles.savePartitions(rows);
  }

  /** Finds partitions that came here by another way than through this process. */
  async discover(): Promise<void> {
    for (const key of await this.device.backend.partitions()) this.#get(key, false);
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
      assert(partition.changing > 0, 'Every change that ends has begun.');
      partition.changing--;
      partition.changedAt = this.clock.elapsed();
      partition.record(key.hash, change);
      this.unannounced.add(partition);
      if (!partition.digest) this.unread.add(partition);
    };
  }

  forget(isAffected: (key: PartitionKey) => boolean): void {
    for (const partition of this.all()) {
      if (!isAffected(partition.key)) continue;
      partition.digest = undefined;
      this.unread.add(partition);
    }
  }

  async digest(key: PartitionKey, recheck: readonly string[]): Promise<FolderDigest> {
    if (recheck.length > 0) return sumDigests((await this.suffixes(key, recheck)).values());
    const partition = this.find(key);
    return partition ? (partition.digest ?? sumDigests((await this.suffixes(key)).values())) : EMPTY_DIGEST;
  }

  suffixes(key: PartitionKey, recheck: readonly string[] = []): Promise<Map<string, FolderDigest>> {
    return this.#lock.run(nameOf(key), async () => {
      const partition = this.#get(key, false);
      for (const suffix of recheck) partition.markDirty(suffix);
      return (await partition.readCached()) ?? this.#readAll(partition);
    });
  }

  async relist(key: PartitionKey): Promise<void> {
    await this.#lock.run(nameOf(key), () => this.#readAll(this.#get(key, false)));
  }

  /** What the objects hold now. If the partition's digest disagrees with them, it is put right. */
  async list(key: PartitionKey, suffixes: readonly string[] | null): Promise<HeldObject[]> {
    const began = this.clock.elapsed();
    const found: HeldObject[] = [];
    await scanHoldings(this.device, key, suffixes && new Set(suffixes), (object) => {
      if (found.push(object) > MAX_LISTED_OBJECTS)
        throw new StoreError('too-large', `a list of ${nameOf(key)}`);
    });
    const partition = this.find(key);
    if (suffixes || (partition && (partition.changing > 0 || partition.changedAt >= began))) return found;
    const [digest, cached] = [digestOfAll(found), partition ? partition.digest : EMPTY_DIGEST];
    const isRight =
      cached && isSameDigest(digest, cached) && digest.oldestTombstone === cached.oldestTombstone;
    if (!isRight) await this.relist(key);
    return found;
  }

  /** Frees the place of a partition whose digest is empty, if a scan confirms that. */
  async pruneIfEmpty(key: PartitionKey): Promise<void> {
    if (this.find(key)?.digest?.folders === 0) await this.relist(key);
  }

  async #readAll(partition: Partition): Promise<Map<string, FolderDigest>> {
    const { key, digest: before } = partition;
    const suffixes = await partition.readAll();
    const { digest } = partition;
    if (!digest) return suffixes;
    this.unread.delete(partition);
    if (before && !isSameDigest(before, digest)) this.unannounced.add(partition);
    if (digest.folders > 0) return suffixes;

    try {
      await this.#digestFiles.removeSuffixes(key);
      await this.device.objects.prunePartition(key);
    } catch {
      // An empty partition does no harm, and the next sweep tries again.
    }
    if (partition.digest === digest && partition.changing === 0)
      this.#policies.get(key.policy)?.delete(key.partition);
    return suffixes;
  }

  #get({ policy, partition: number }: PartitionKey, emptyIfNew: boolean): Partition {
    const partitions = this.#policies.get(policy) ?? new Map<number, Partition>();
    const known = partitions.get(number);
    if (known) return known;
    const partition = new Partition(
      this.#sources,
      { policy, partition: number },
      emptyIfNew ? EMPTY_DIGEST : undefined,
    );
    if (!emptyIfNew) this.unread.add(partition);
    this.#policies.set(policy, partitions.set(number, partition));
    return partition;
  }
}
