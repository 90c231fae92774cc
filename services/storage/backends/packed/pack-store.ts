// All that is packed on one mounted disk, as entries under sorted ids. What it gives out is the packs with the journal
// on top. A change is durable before it shows, and a pack that is lost is reported before its ids read as empty.
import { faultOf } from '#archive';
import { isFault, messageOf, type ReplyOf, StoreError } from '#protocol';
import { errorCode, forEachLimited, grouped, KeyedLock } from '#runtime';
import { LAST_RESORT_FILES, type TombstoneReserve } from '../../tombstone-reserve.js';
import { Checkpoint } from './checkpoint.js';
import { decodeJournal, type JournalContents } from './frames.js';
import { JOURNAL_FILE, PackJournal } from './journal.js';
import {
  isWorthCompacting,
  JOURNAL_FULL_BYTES,
  JOURNAL_WAIT_BYTES,
  journalLimitFor,
  packLimitFor,
  type PackLimits,
  spareFor,
} from './limits.js';
import { ignoreFault, type PackFolder } from './pack-folder.js';
import { ALL_IDS, bytesOnDisk, type IdRange, idsWith, isGap, overlaps, type Pack } from './pack-names.js';
import { PackTable, type ParsedIndex } from './pack-table.js';
import { purgePacks } from './purge.js';
import { firstWhere, GROUP_DIGITS, NO_BYTES, type Row } from './rows.js';

const MAX_READ_ATTEMPTS = 8;
const PARALLEL_PACKS = 4;
/** Even a journal that is never idle is moved this often, which bounds what its loss can cost. */
const CHECKPOINT_EVERY_MS = 60_000;
/** The last frame of a full journal may be long too. */
const MAX_JOURNAL_BYTES = 8 * JOURNAL_FULL_BYTES;
const RETRY_MS = 1000;
/** Cached indexes would hide that a pack has gone, so the folder is listed now and then, unless that costs too much. */
const LIST_EVERY_MS = 30_000;
const MAX_LISTED_PACKS = 4096;

/** A scrub sees each pack before it is read, and passes by one that cannot be read. */
export interface Scrub {
  onPack(pack: Pack): Promise<void>;
  onFault(error: unknown): void;
}

export class PackStore {
  readonly #lock = new KeyedLock();
  #changedAt: number;
  #checkpointAt: number;
  #listedAt: number;
  #failedAt = -Infinity;
  #isCheckpointing = false;
  #hasWork: boolean;
  #wasShortOfRoom = false;

  /** Moves all changes so far into the packs. */
  readonly checkpoint = grouped(() => this.#lock.run('', () => this.#checkpoint()));

  private constructor(
    readonly folder: PackFolder,
    private readonly table: PackTable,
    private readonly journal: PackJournal,
    private readonly reserve: TombstoneReserve,
    private readonly limits: PackLimits,
    hasStrays: boolean,
  ) {
    this.#changedAt = this.#checkpointAt = this.#listedAt = this.#now;
    const needsRewrite = (pack: Pack): boolean => isGap(pack) || isWorthCompacting(pack, false);
    this.#hasWork = hasStrays || journal.isUnsound || table.packs.some(needsRewrite);
  }

  /** It only reads, so it works on a disk that takes no writes. */
  static async open(folder: PackFolder, reserve: TombstoneReserve, limits: PackLimits): Promise<PackStore> {
    const read = async (): Promise<JournalContents> =>
      decodeJournal(
        await folder.read(JOURNAL_FILE, MAX_JOURNAL_BYTES).catch((error: unknown) => {
          if (errorCode(error) !== 'ENOENT') throw error;
          return NO_BYTES;
        }),
      );
    let contents = await read();
    if (contents.isDamaged) {
      await folder.expectSameDisk();
      contents = await read();
    }
    const table = new PackTable(folder);
    const { strays } = await table.reload();
    await folder.expectSameDisk();
    if (contents.isDamaged) folder.noteLoss(ALL_IDS, 'the journal is missing or damaged');
    return new PackStore(
      folder,
      table,
      new PackJournal(folder, contents),
      reserve,
      limits,
      strays.length > 0,
    );
  }

  find(id: string): Promise<readonly Row[]> {
    return this.#withPack(
      id,
      (pack) => this.table.entriesOf(pack, id),
      (stored) => this.journal.applyTo(id, stored),
    );
  }

  /** The bytes of the id's entry that `isWanted`, as they are on the disk. Nobody may change them. */
  async read(id: string, isWanted: (row: Row) => boolean): Promise<Buffer | undefined> {
    const read = async (pack: Pack): Promise<Buffer | undefined> => {
      const row = this.journal.applyTo(id, await this.table.entriesOf(pack, id)).find(isWanted);
      return row && (row.bytes ?? this.table.data.read(pack, row.offset, row.length));
    };
    return this.#withPack(id, read, (bytes) => bytes);
  }

  /** For each id that has just one entry, that entry with its bytes. One that cannot be read now is left out. */
  async readSole(ids: readonly string[]): Promise<Map<string, { row: Row; bytes: Buffer }>> {
    const { table, journal } = this;
    const byPack = new Map<Pack, string[]>();
    for (const id of ids) {
      const pack = table.packOf(id);
      if (!byPack.get(pack)?.push(id)) byPack.set(pack, [id]);
    }
    const found = new Map<string, { row: Row; bytes: Buffer }>();
    const readFrom = async (pack: Pack, own: readonly string[]): Promise<void> => {
      const { entries } = await table.parsed(pack);
      // Only while the pack is current does the journal have exactly the changes that it lacks.
      if (!table.isCurrent(pack)) return;
      const inPack: Row[] = [];
      for (const id of own) {
        const [row, other] = journal.applyTo(id, entries.get(id) ?? []);
        if (!row || other) continue;
        if (row.bytes) found.set(id, { row, bytes: row.bytes });
        else inPack.push(row);
      }
      const read = await table.data.readAll(pack, inPack);
      if (table.isCurrent(pack)) for (const [row, bytes] of read) found.set(row.id, { row, bytes });
    };
    await forEachLimited(byPack, PARALLEL_PACKS, ([pack, own]) => readFrom(pack, own).catch(ignoreFault));
    return found;
  }

  /** The ids in the range that have entries, in order, a pack's worth at a time. */
  async *ids(range: IdRange, scrub?: Scrub): AsyncGenerator<string[], void> {
    for await (const found of this.entries(range, scrub)) yield found.map(([id]) => id);
  }

  /** Like `ids`, each with its entries. */
  async *entries(range: IdRange, scrub?: Scrub): AsyncGenerator<[string, readonly Row[]][], void> {
    for (let start = range.start; start < range.end;) {
      let pack = this.table.packOf(start);
      if (scrub) await scrub.onPack(pack);
      const found = await this.#withPack(
        start,
        (current) => this.table.parsed(current),
        (parsed, current) => {
          pack = current;
          return this.#entriesIn(parsed, { start, end: pack.end < range.end ? pack.end : range.end });
        },
      ).catch((error: unknown) => {
        if (!scrub) throw error;
        scrub.onFault(error);
        return [];
      });
      start = pack.end;
      yield found;
    }
  }

  /** The groups that may have entries in the range. `onFault` lets it pass by a pack that cannot be read. */
  async groups(range: IdRange, onFault?: (error: unknown) => void): Promise<Set<string>> {
    // The journal is asked first, because a checkpoint may move its changes into a pack that has been passed.
    const changed = this.journal.idsIn(range).filter((id) => this.journal.applyTo(id, []).length > 0);
    const groups = new Set(changed.map((id) => id.slice(0, GROUP_DIGITS)));
    for (let next = range.start; next < range.end;) {
      let pack = this.table.packOf(next);
      try {
        await this.#withPack(
          pack.start,
          (current) => this.table.groupsOf(current),
          (found, current) => {
            pack = current;
            for (const group of found) if (overlaps(range, idsWith(group))) groups.add(group);
          },
        );
      } catch (error) {
        if (!onFault) throw error;
        onFault(error);
      }
      // A group may fill thousands of packs, and one of them is enough to know of it.
      const group = pack.end.slice(0, GROUP_DIGITS);
      const isWithinKnown = groups.has(group) && pack.start.startsWith(group);
      next = isWithinKnown ? idsWith(group).end : pack.end;
    }
    return groups;
  }

  /** Makes the next use of the pack go to the disk, as a scrub needs. */
  uncache(pack: Pack): void {
    this.table.uncache(pack);
    void this.table.data.close(pack.number);
  }

  readAhead(pack: Pack): Promise<void> {
    return this.table.data.readAhead(pack);
  }

  /** Durably makes the changes, all or none. With `usesReserve` they may draw on a full disk's reserves. */
  async apply(rows: readonly Row[], { usesReserve }: { usesReserve: boolean }): Promise<void> {
    const { journal, folder } = this;
    if (journal.length > JOURNAL_WAIT_BYTES) await this.checkpoint().catch(ignoreFault);
    if (journal.length > JOURNAL_FULL_BYTES)
      throw new StoreError('busy', 'the journal of packs, which is full');
    const append = (): Promise<void> => journal.append(rows);
    if (!usesReserve) await append();
    else {
      await this.#withRoom(append).catch(async (error: unknown) => {
        if (faultOf(error) !== 'full') throw error;
        // The deletes that have used up the reserve give their room back only in a checkpoint.
        await this.checkpoint().catch(ignoreFault);
        await append();
      });
    }
    this.#changedAt = this.#now;
    const { freeBytes } = folder.host.localDevice.report();
    if (journal.length > journalLimitFor(this.#packLimit, freeBytes)) this.#startCheckpoint();
  }

  sync(): Promise<void> {
    return this.journal.sync();
  }

  /** One step of taking the bytes of removed entries out of the files. `''` is the start, and empties the journal. */
  purge(after: string): Promise<ReplyOf<'pack.purge'>> {
    return this.#lock.run('', async () => {
      if (after === '' || !this.table.isSettled) await this.#checkpoint();
      // A write that a power cut tore lies behind the journal's end, where no checkpoint looks.
      if (after === '') await this.#withRoom(() => this.journal.shorten());
      return purgePacks(this.table, this.#newCheckpoint(), after);
    });
  }

  get hasChanges(): boolean {
    return this.journal.pendingBytes > 0 || this.journal.hasSurplus;
  }

  /** Call it once a second. It closes the files, so that one that has been removed is soon missed. */
  tick(): void {
    const { fault, isShortOfRoom } = this.folder.host.localDevice;
    const now = this.#now;
    this.table.data.closeAll();
    void this.journal.close();
    // Less garbage is worth a rewrite now.
    this.#hasWork ||= isShortOfRoom && !this.#wasShortOfRoom;
    this.#wasShortOfRoom = isShortOfRoom;
    const isDue =
      fault === 'full' ||
      now - this.#changedAt >= this.limits.idleMs ||
      now - this.#checkpointAt >= CHECKPOINT_EVERY_MS;
    if (this.#hasWork || (this.hasChanges && isDue)) this.#startCheckpoint();
    if (now - this.#listedAt < LIST_EVERY_MS || this.table.packs.length > MAX_LISTED_PACKS) return;
    this.#listedAt = now;
    this.#lock.run('', () => this.#reload()).catch(ignoreFault);
  }

  /** Resolves when nothing of this store is under way on the disk. */
  async close(): Promise<void> {
    await this.#lock.run('', () => this.journal.close());
    this.table.data.closeAll();
  }

  get #now(): number {
    return this.folder.host.runtime.clock.elapsed();
  }

  get #packLimit(): number {
    return packLimitFor(this.limits, this.table.packs.length);
  }

  #entriesIn({ ids, entries }: ParsedIndex, range: IdRange): [string, readonly Row[]][] {
    const [first, last] = [range.start, range.end].map((bound) => firstWhere(ids, (id) => id >= bound));
    const all = [...new Set([...ids.slice(first, last), ...this.journal.idsIn(range)])].sort();
    return all
      .map((id): [string, readonly Row[]] => [id, this.journal.applyTo(id, entries.get(id) ?? [])])
      .filter(([, rows]) => rows.length > 0);
  }

  #withRoom(write: () => Promise<void>): Promise<void> {
    return this.reserve.withRoom(LAST_RESORT_FILES, write);
  }

  /**
   * Reads from the id's pack, and calls `use` at a moment when that pack is still the current one. Only then does the
   * journal have exactly the changes that the pack lacks.
   */
  async #withPack<T, U>(
    id: string,
    read: (pack: Pack) => Promise<T>,
    use: (found: T, pack: Pack) => U,
  ): Promise<U> {
    const { table } = this;
    for (let attempt = 0; attempt < MAX_READ_ATTEMPTS; attempt++) {
      const pack = table.packOf(id);
      try {
        const found = await read(pack);
        if (table.isCurrent(pack)) return use(found, pack);
      } catch (error) {
        if (errorCode(error) !== 'ENOENT' && !isFault(error, 'corrupt')) throw error;
        // A checkpoint may have renamed the file just now. Once that has ended, the folder tells the truth.
        if (table.isCurrent(pack))
          await this.#lock.run('', async () => (table.isCurrent(pack) ? this.#reload() : undefined));
      }
    }
    throw new StoreError('disk-error', 'a pack keeps changing under its reader');
  }

  async #reload(): Promise<void> {
    const { packs } = await this.table.reload();
    this.#hasWork ||= packs.some(isGap);
  }

  #startCheckpoint(): void {
    const { runtime, localDevice } = this.folder.host;
    if (this.#isCheckpointing || !localDevice.writable || this.#now - this.#failedAt < RETRY_MS) return;
    this.#isCheckpointing = true;
    void this.checkpoint()
      .catch((error: unknown) => {
        ignoreFault(error);
        runtime.log.debug(
          { device: localDevice.id, reason: messageOf(error) },
          'a checkpoint of packs fell short',
        );
      })
      .finally(() => (this.#isCheckpointing = false));
  }

  #newCheckpoint(): Checkpoint {
    const { isShortOfRoom } = this.folder.host.localDevice;
    return new Checkpoint(this.table, this.journal, this.#packLimit, isShortOfRoom);
  }

  async #checkpoint(): Promise<void> {
    const { table, journal, folder } = this;
    const { localDevice } = folder.host;
    const checkpoint = this.#newCheckpoint();
    this.#checkpointAt = this.#now;
    try {
      if (table.packs.some(isGap)) await this.#withRoom(() => folder.prepareToMend());
      // A power cut could take a crashed process's last frame, and the frames before it would then undo a part of it.
      if (!journal.isUnsound) await this.#withRoom(() => journal.sync());
      await checkpoint.run();
      if (journal.hasSurplus) await this.#withRoom(() => journal.shorten());
      if (checkpoint.failures.length > 0) throw checkpoint.failures[0];
    } catch (error) {
      this.#failedAt = this.#now;
      this.#hasWork = true;
      if (faultOf(error) === 'full') await folder.releaseSpare();
      throw error;
    }
    this.#hasWork = checkpoint.hasLeftWork || table.packs.some(isGap);
    const largest = table.packs.reduce((most, pack) => Math.max(most, bytesOnDisk(pack)), 0);
    const spareBytes = spareFor(largest, this.#packLimit);
    if (!localDevice.isShortOfRoom && localDevice.report().freeBytes > 4 * spareBytes)
      await folder.holdSpare(spareBytes).catch(ignoreFault);
  }
}
