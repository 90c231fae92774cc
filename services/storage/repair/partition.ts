import { digestOf, isSameDigest, replaceInDigest, suffixOf, sumDigests } from '#archive';
import type { FolderDigest, PartitionKey } from '#protocol';
import { type Clock, sleep } from '#runtime';
import type { Change } from '../device-objects.js';
import type { StorageDevice } from '../storage-device.js';
import type { DigestFiles } from './digest-files.js';
import { type HeldObject, scanHoldings } from './holdings.js';

const MAX_DIRTY_SUFFIXES = 256;
const MAX_CATCH_UP_ROUNDS = 12;
const CATCH_UP_PAUSE_MS = 5;

export const digestOfAll = (objects: readonly HeldObject[]): FolderDigest =>
  sumDigests(objects.map(({ hash, holding }) => digestOf(hash, holding)));

/** What a partition is read from. */
export interface PartitionSources {
  clock: Clock;
  device: StorageDevice;
  digestFiles: DigestFiles;
}

/**
 * What one device knows of one partition without reading it. Every change updates `digest` in memory, at no cost
 * in I/O. The digests of its suffixes lie in a file, which is believed only when they add up to `digest`.
 */
export class Partition {
  /** Both times are on `clock.elapsed()`. */
  listedAt = -Infinity;
  changedAt = -Infinity;
  /** How many changes are under way. */
  changing = 0;
  /** Suffixes that changed since the file was written; undefined when there are too many to be worth it. */
  #dirty: Set<string> | undefined;
  /** Suffixes that changed during the scan in progress. */
  #touched: Set<string> | undefined;
  #fileIsCurrent = false;

  /** `digest` is undefined until the partition has been scanned. */
  constructor(
    private readonly sources: PartitionSources,
    readonly key: PartitionKey,
    public digest: FolderDigest | undefined,
  ) {}

  /** Updates the digest for a change to one object. If the change is not known, the digest becomes unknown too. */
  record(hash: string, change: Change | undefined): void {
    this.#touched?.add(suffixOf(hash));
    this.markDirty(suffixOf(hash));
    this.digest =
      this.digest &&
      change &&
      replaceInDigest(this.digest, digestOf(hash, change.before), digestOf(hash, change.after));
  }

  markDirty(suffix: string): void {
    this.#fileIsCurrent = false;
    this.#dirty?.add(suffix);
    if (this.#dirty && this.#dirty.size > MAX_DIRTY_SUFFIXES) this.#dirty = undefined;
  }

  /** After an orderly restart the file may well be current, which adding it up will tell. */
  trustFile(): void {
    this.#dirty = new Set();
  }

  /** The suffixes' digests from the file and a scan of the dirty ones, if they add up. Reads must not overlap. */
  async readCached(): Promise<Map<string, FolderDigest> | undefined> {
    if (!this.digest || !this.#dirty) return undefined;
    const suffixes = await this.sources.digestFiles.loadSuffixes(this.key);
    if (!this.#dirty) return undefined;
    const dirty = this.#dirty;
    const agrees = await this.#catchUp(suffixes, dirty, (found) => {
      if (!this.digest || !isSameDigest(found, this.digest)) return false;
      this.#dirty = new Set();
      return true;
    });
    if (!agrees) return undefined;
    if (dirty.size > 0) await this.#save(suffixes);
    return suffixes;
  }

  /** The suffixes' digests from a scan of the whole partition. Reads must not overlap. */
  async readAll(): Promise<Map<string, FolderDigest>> {
    const suffixes = new Map<string, FolderDigest>();
    const began = this.sources.clock.elapsed();
    const adopt = (found: FolderDigest): boolean => {
      this.#fileIsCurrent &&= !!this.digest && isSameDigest(found, this.digest);
      this.digest = found;
      this.#dirty = new Set();
      return true;
    };
    const adopted = await this.#catchUp(suffixes, null, adopt);
    this.listedAt = began;
    if (adopted && !this.#fileIsCurrent) await this.#save(suffixes);
    return suffixes;
  }

  async #save(suffixes: Map<string, FolderDigest>): Promise<void> {
    if (suffixes.size === 0) return;
    const saved = await this.sources.digestFiles.saveSuffixes(this.key, suffixes);
    this.#fileIsCurrent = saved && this.#dirty?.size === 0;
  }

  /**
   * Scans the `first` suffixes or all, and then those that changed meanwhile, until `accept` can be given a total that was
   * true at one moment.
   */
  async #catchUp(
    suffixes: Map<string, FolderDigest>,
    first: ReadonlySet<string> | null,
    accept: (total: FolderDigest) => boolean,
  ): Promise<boolean> {
    const { clock, device } = this.sources;
    const { generation, losses } = device.localDevice;
    const touched = new Set<string>();
    this.#touched = touched;
    try {
      for (let round = 0, unread = first && new Set(first); round < MAX_CATCH_UP_ROUNDS; round++) {
        for (const suffix of unread ?? []) suffixes.delete(suffix);
        await scanHoldings(device, this.key, unread, ({ hash, holding }) => {
          const [earlier, own] = [suffixes.get(suffixOf(hash)), digestOf(hash, holding)];
          suffixes.set(suffixOf(hash), sumDigests(earlier ? [earlier, own] : [own]));
        });
        if (this.changing > 0) await sleep(clock, CATCH_UP_PAUSE_MS);
        if (generation !== device.localDevice.generation || losses !== device.localDevice.losses)
          return false;
        if (touched.size === 0 && this.changing === 0) return accept(sumDigests(suffixes.values()));
        unread = new Set(touched);
        touched.clear();
      }
      return false;
    } finally {
      this.#touched = undefined;
    }
  }
}
