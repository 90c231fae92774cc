import { digestOf, isSameDigest, replaceInDigest, suffixOf, sumDigests } from '#archive';
import type { FolderDigest, Holding, PartitionKey } from '#protocol';
import { type Clock, sleep } from '#runtime';
import type { Change, Shelf } from '../shelf.js';
import { loadHashes, saveHashes } from './cache-files.js';
import { suffixesIn, walkSuffixes } from './folder-walk.js';

const MAX_DIRTY_SUFFIXES = 256;
const MAX_CATCH_UP_ROUNDS = 12;
const CATCH_UP_PAUSE_MS = 5;

export const digestOfAll = (holdings: Iterable<[string, Holding]>): FolderDigest =>
  sumDigests([...holdings].map(([hash, holding]) => digestOf(hash, holding)));

/**
 * What one device knows of one partition without reading it. Every change updates `digest` in memory, at no cost
 * in I/O. The hashes of its suffixes lie in a file, which is believed only when they add up to `digest`.
 */
export class Partition {
  /** On `clock.elapsed()`. */
  listedAt = -Infinity;
  changedAt = -Infinity;
  changing = 0;
  /** Suffixes that changed since the file was written; undefined when there are too many to be worth it. */
  #dirty: Set<string> | undefined;
  /** Suffixes that changed under the walk in progress. */
  #touched: Set<string> | undefined;
  #fileIsCurrent = false;

  /** `digest` is undefined until the folders have been read. */
  constructor(
    readonly key: PartitionKey,
    public digest: FolderDigest | undefined,
  ) {}

  /** Without `change`, nobody knows what became of the folder. */
  record(hash: string, change: Change | undefined): void {
    this.#touched?.add(suffixOf(hash));
    this.doubt(suffixOf(hash));
    this.digest =
      this.digest &&
      change &&
      replaceInDigest(this.digest, digestOf(hash, change.before), digestOf(hash, change.after));
  }

  doubt(suffix: string): void {
    this.#fileIsCurrent = false;
    if (this.#dirty && this.#dirty.add(suffix).size > MAX_DIRTY_SUFFIXES) this.#dirty = undefined;
  }

  /** After an orderly restart the file may well be current, which adding it up will tell. */
  trustFile(): void {
    this.#dirty = new Set();
  }

  /** From the file and the dirty suffixes, if they agree with the digest. One read at a time. */
  async readCached(shelf: Shelf, clock: Clock): Promise<Map<string, FolderDigest> | undefined> {
    if (!this.digest || !this.#dirty) return undefined;
    const suffixes = await loadHashes(shelf.localDevice.disk, this.key);
    if (!this.#dirty) return undefined;
    const dirty = this.#dirty;
    const agrees = await this.#catchUp(
      shelf,
      clock,
      suffixes,
      async () => [...dirty],
      (found) => {
        if (!this.digest || !isSameDigest(found, this.digest)) return false;
        this.#dirty = new Set();
        return true;
      },
    );
    if (!agrees) return undefined;
    if (dirty.size > 0) await this.#save(shelf, suffixes);
    return suffixes;
  }

  /** From the folders alone. One read at a time. */
  async readAll(shelf: Shelf, clock: Clock): Promise<Map<string, FolderDigest>> {
    const suffixes = new Map<string, FolderDigest>();
    const began = clock.elapsed();
    const adopt = (found: FolderDigest): boolean => {
      this.#fileIsCurrent &&= !!this.digest && isSameDigest(found, this.digest);
      this.digest = found;
      this.#dirty = new Set();
      return true;
    };
    const adopted = await this.#catchUp(
      shelf,
      clock,
      suffixes,
      () => suffixesIn(shelf.localDevice.disk, this.key),
      adopt,
    );
    this.listedAt = began;
    if (adopted && !this.#fileIsCurrent) await this.#save(shelf, suffixes);
    return suffixes;
  }

  async #save(shelf: Shelf, suffixes: Map<string, FolderDigest>): Promise<void> {
    if (suffixes.size === 0) return;
    const saved = await saveHashes(shelf.localDevice.disk, this.key, suffixes);
    this.#fileIsCurrent = saved && this.#dirty?.size === 0;
  }

  /** Reads suffixes, then those that changed meanwhile, until `accept` can be shown one moment's truth. */
  async #catchUp(
    shelf: Shelf,
    clock: Clock,
    suffixes: Map<string, FolderDigest>,
    first: () => Promise<string[]>,
    accept: (total: FolderDigest) => boolean,
  ): Promise<boolean> {
    const { generation } = shelf.localDevice;
    const touched = (this.#touched = new Set<string>());
    try {
      for (let round = 0, unread = await first(); round < MAX_CATCH_UP_ROUNDS; round++) {
        await walkSuffixes(shelf, this.key, unread, (suffix, holdings) => {
          if (holdings.size > 0) suffixes.set(suffix, digestOfAll(holdings));
          else suffixes.delete(suffix);
        });
        if (this.changing > 0) await sleep(clock, CATCH_UP_PAUSE_MS);
        if (generation !== shelf.localDevice.generation) return false;
        if (touched.size === 0 && this.changing === 0) return accept(sumDigests(suffixes.values()));
        unread = [...touched];
        touched.clear();
      }
      return false;
    } finally {
      this.#touched = undefined;
    }
  }
}
