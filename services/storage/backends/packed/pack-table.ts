// The packs of one disk in the order of their ids, and a bounded cache of their indexes. A `Pack` never changes: an
// append or a rewrite puts another in its place, so a reader can tell whether what it has read is still current.
import assert from 'node:assert';
import { crc32 } from '#codec';
import { StoreError } from '#protocol';
import { BoundedCache, sleep } from '#runtime';
import { MAX_SUSPECTS } from '../../media-errors.js';
import { OpenPacks } from './open-packs.js';
import type { PackFolder } from './pack-folder.js';
import {
  type Arrangement,
  arrangeInSteps,
  eachInSteps,
  indexName,
  isGap,
  type Pack,
  type Steps,
} from './pack-names.js';
import {
  allEntries,
  applyRows,
  findRows,
  firstWhere,
  GROUP_DIGITS,
  NO_BYTES,
  type Row,
  ROW_BYTES,
} from './rows.js';

const MAX_CACHED_INDEX_BYTES = 16 * 2 ** 20;
/** Parsed indexes are several times larger, and only scans need them. */
const MAX_PARSED_INDEXES = 4;
/** An index keeps dead rows until its pack is rewritten. If an id has more of them than this, its entries are cached. */
const MAX_REPLAYED_ROWS = 16;

export interface ParsedIndex {
  /** Sorted. */
  ids: string[];
  entries: Map<string, readonly Row[]>;
}

export class PackTable {
  packs: Pack[] = [];
  /** The table may differ from the folder, or the folder may have files that must go before any pack changes. */
  isSettled = false;
  readonly data: OpenPacks;
  /** The numbers of the packs whose rewrite has lately met a bad sector. Each such read may take seconds. */
  readonly resting: BoundedCache<number, true>;
  readonly #indexes = new Map<Pack, Promise<Buffer>>();
  readonly #parsed = new BoundedCache<Pack, ParsedIndex>(MAX_PARSED_INDEXES);
  /** For each cached index, the entries of the ids that have many rows in it. */
  readonly #replayed = new WeakMap<Buffer, Map<string, readonly Row[]>>();
  readonly #groups = new WeakMap<Pack, string[]>();
  readonly #damaged = new Set<string>();
  #cachedBytes = 0;
  #lastNumber = 0;

  constructor(readonly folder: PackFolder) {
    this.data = new OpenPacks(folder);
    this.resting = new BoundedCache(MAX_SUSPECTS, folder.host.runtime.clock);
  }

  packOf(id: string): Pack {
    return this.packs[this.#positionOf(id)]!;
  }

  isCurrent(pack: Pack): boolean {
    return this.packOf(pack.start) === pack;
  }

  newNumber(): number {
    return ++this.#lastNumber;
  }

  /** `old` are neighbours, and `fresh` cover the same ids. */
  replace(old: readonly Pack[], fresh: readonly { pack: Pack; index: Buffer }[]): void {
    assert(
      old.every((pack) => this.isCurrent(pack)),
      'Packs are changed by one checkpoint at a time.',
    );
    this.packs.splice(this.#positionOf(old[0]!.start), old.length, ...fresh.map(({ pack }) => pack));
    for (const pack of old) this.uncache(pack);
    for (const { pack, index } of fresh) this.#cache(pack, Promise.resolve(index));
  }

  /** It fails with `corrupt` if the index is damaged, and with ENOENT if it has gone. `reload` deals with both. */
  index(pack: Pack): Promise<Buffer> {
    const cached = this.#indexes.get(pack);
    if (cached) return cached;
    const index = this.#readIndex(pack);
    this.#cache(pack, index);
    index.catch(() => this.uncache(pack));
    return index;
  }

  async entriesOf(pack: Pack, id: string): Promise<readonly Row[]> {
    if (pack.rows === 0) return [];
    const parsed = this.#parsed.get(pack);
    return parsed ? (parsed.entries.get(id) ?? []) : this.#findEntries(await this.index(pack), id);
  }

  async parsed(pack: Pack): Promise<ParsedIndex> {
    const known = this.#parsed.get(pack);
    if (known) return known;
    const index = await this.index(pack);
    return this.#parsed.getOrCompute(pack, () => {
      const entries = allEntries(index);
      return { entries, ids: [...entries.keys()].sort() };
    });
  }

  /** The groups that the pack has entries in. On a large disk, nearly every pack's range tells that without a read. */
  async groupsOf(pack: Pack): Promise<string[]> {
    if (pack.liveBytes === 0) return [];
    const first = pack.start.slice(0, GROUP_DIGITS);
    if (first.length === GROUP_DIGITS && pack.end.startsWith(first)) return [first];
    const groups = this.#groups.get(pack) ?? [
      ...new Set((await this.parsed(pack)).ids.map((id) => id.slice(0, GROUP_DIGITS))),
    ];
    this.#groups.set(pack, groups);
    return groups;
  }

  uncache(pack: Pack): void {
    this.#parsed.delete(pack);
    if (this.#indexes.delete(pack)) this.#cachedBytes -= pack.rows * ROW_BYTES;
  }

  /** Takes the packs from the folder again, and reports those that are lost. No checkpoint may be under way. */
  async reload(): Promise<Arrangement> {
    const { folder } = this;
    const known = new Map<string, Pack>();
    await this.#pausing(eachInSteps(this.packs, (pack) => known.set(indexName(pack), pack)));
    const look = async (): Promise<Arrangement> =>
      this.#pausing(arrangeInSteps(await folder.disk.list(folder.name), this.#damaged));
    const newGapsIn = ({ packs }: Arrangement): Pack[] =>
      packs.filter((pack) => isGap(pack) && !known.has(indexName(pack)));
    this.isSettled = false;
    let found = await look();
    if (newGapsIn(found).length > 0) {
      await folder.expectSameDisk();
      found = await look();
      await folder.expectSameDisk();
    }
    const packs: Pack[] = [];
    await this.#pausing(eachInSteps(found.packs, (pack) => packs.push(known.get(indexName(pack)) ?? pack)));
    this.packs = packs;
    this.#lastNumber = Math.max(this.#lastNumber, found.lastNumber);
    for (const gap of newGapsIn(found)) folder.noteLoss(gap, 'a pack is missing, or its index is damaged');
    return found;
  }

  /** Makes the folder durable as the table has it. What is left of a lost pack is kept for the operator. */
  async settle(): Promise<void> {
    const { folder } = this;
    const { packs, strays } = await this.reload();
    const hasGaps = packs.some(isGap);
    if (hasGaps) await folder.prepareToMend();
    // A stray may have lost to a removal that a crashed process did not sync.
    if (strays.length > 0) await folder.sync();
    for (const name of strays)
      await (hasGaps ? folder.quarantine(name) : folder.disk.remove(folder.pathOf(name)));
    await folder.sync();
    for (const name of strays) this.#damaged.delete(name);
    this.isSettled = true;
  }

  /** Lets the process serve requests and send heartbeats between the steps. */
  async #pausing<T>(steps: Steps<T>): Promise<T> {
    for (let step = steps.next(); ; step = steps.next()) {
      if (step.done) return step.value;
      await sleep(this.folder.host.runtime.clock, 0);
    }
  }

  #findEntries(index: Buffer, id: string): readonly Row[] {
    const replayed = this.#replayed.get(index);
    const known = replayed?.get(id);
    if (known) return known;
    const rows = findRows(index, id);
    const entries = applyRows([], rows);
    if (rows.length - entries.length > MAX_REPLAYED_ROWS)
      this.#replayed.set(index, (replayed ?? new Map<string, readonly Row[]>()).set(id, entries));
    return entries;
  }

  #positionOf(id: string): number {
    return firstWhere(this.packs, ({ end }) => end > id);
  }

  #cache(pack: Pack, index: Promise<Buffer>): void {
    this.#indexes.set(pack, index);
    this.#cachedBytes += pack.rows * ROW_BYTES;
    for (const oldest of this.#indexes.keys()) {
      if (this.#cachedBytes <= MAX_CACHED_INDEX_BYTES) break;
      this.uncache(oldest);
    }
  }

  /** An index counts as damaged only if it fails twice: one bad read may be the cable's or the memory's fault. */
  async #readIndex(pack: Pack): Promise<Buffer> {
    if (pack.rows === 0) return NO_BYTES;
    const [name, length] = [indexName(pack), pack.rows * ROW_BYTES];
    for (let attempt = 0; attempt < 2; attempt++) {
      const index = await this.folder.read(name, length);
      if (index.length === length && crc32(index) === pack.checksum) return index;
    }
    this.#damaged.add(name);
    throw new StoreError('corrupt', `the index ${name}`);
  }
}
