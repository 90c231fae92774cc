// The operations on one device's database, as synchronous SQL. They know nothing of the bus or of the disk's health, so
// the same code runs in a worker thread and in the simulator.
import assert from 'node:assert';
import type { Database } from 'better-sqlite3';
import { admission, mergeHeaders, NO_HEADER, sameHeader } from '#catalog/merge';
import type {
  ListingCopy,
  ListingHeader,
  ListingKey,
  ListingQuery,
  ListingRow,
  ObjectListingRow,
  ReplyOf,
  RequestOf,
  Version,
} from '#protocol';
import { type ListingSummary, PAGE_ROWS, RowTable } from './row-table.js';
import { type Checksummed, parseChecked, withChecksum } from './checksums.js';
import { databaseError } from './errors.js';
import type { SchemaOptions } from './schema.js';
import { Sql } from './sql.js';

/** A listing, and the hash by which the ring places it. */
export interface ListingAddress {
  hash: string;
  key: ListingKey;
}

/** The JSON in the `listings` table. */
interface StoredListing extends Omit<ListingSummary, 'baseDigest'> {
  key: ListingKey;
  header: ListingHeader;
  /**
   * Present while rows have added fields: the base digest, and the `digest` that the listing had when that was saved.
   * After a roll-back, the first release changes rows and `digest` and leaves this as it is.
   */
  base?: { digest: number; fullDigest: number };
  /**
   * The last agreement that all replicas have the same rows: the version up to which tombstones may go, and this copy's
   * sequence number then.
   */
  agreed: { horizon: Version; sequence: number };
}

/** A listing while an operation works on it. Its `id` is 0 until it is stored. */
type Listing = StoredListing & ListingSummary;

const PAGE_LISTINGS = 200;

function copyOf({ header, digest, baseDigest, totals }: Listing): ListingCopy {
  return { header, digest: baseDigest, fullDigest: digest, totals };
}

/** All that can be done to one device's database. Arguments and results can cross to another thread. */
export class Operations {
  readonly #rows: RowTable;

  constructor(private readonly sql: Sql) {
    this.#rows = new RowTable(sql);
  }

  stat(
    at: ListingAddress,
    row?: string,
    names?: string[],
  ): ListingCopy & { row: ListingRow | null; rows?: ListingRow[] } {
    const listing = this.#load(at);
    const found = row === undefined ? undefined : this.#rows.find(listing.id, row);
    const rows = names?.flatMap((name) => this.#rows.find(listing.id, name) ?? []);
    return { ...copyOf(listing), row: found ?? null, ...(rows && { rows }) };
  }

  merge(
    at: ListingAddress,
    header: ListingHeader | undefined,
    rows: ListingRow[],
    rebuiltAt: Version = '',
  ): ListingCopy & { before: ListingHeader } {
    const listing = this.#load(at);
    const before = listing.header;
    // A copy that survived the loss may bring word of an old reclaim, which must not purge the rebuilt rows.
    const isRebuilt = rebuiltAt > listing.agreed.horizon;
    if (isRebuilt) listing.agreed = { ...listing.agreed, horizon: rebuiltAt };
    this.#change(at, listing, header, rows);
    if (isRebuilt && listing.id > 0) this.#save(listing);
    return { ...copyOf(listing), before };
  }

  record(at: ListingAddress, epoch: Version, rows: ObjectListingRow[]): ReplyOf<'catalog.record'>['outcome'] {
    const listing = this.#load(at);
    const outcome = admission(listing.header, epoch);
    if (outcome === 'taken' || outcome === 'unchecked') this.#change(at, listing, undefined, rows);
    return outcome;
  }

  list(at: ListingAddress, query: ListingQuery): ReplyOf<'catalog.list'> {
    const listing = this.#load(at);
    return { ...copyOf(listing), entries: this.#rows.page(listing.id, query) };
  }

  branches(at: ListingAddress, prefixes: string[]): ReplyOf<'catalog.branches'> {
    return { branches: this.#rows.branches(this.#load(at).id, prefixes), sequence: this.#rows.sequence };
  }

  rows(
    at: ListingAddress,
    prefixes: string[],
    after: RequestOf<'catalog.rows'>['after'],
  ): ReplyOf<'catalog.rows'> {
    return this.#rows.under(this.#load(at).id, prefixes, after);
  }

  changes(at: ListingAddress, after: number): ReplyOf<'catalog.changes'> {
    return this.#rows.changes(this.#load(at).id, after);
  }

  reclaimable(at: ListingAddress, horizon: Version): boolean {
    return this.#rows.hasTombstonesBefore(this.#load(at).id, horizon);
  }

  agree(at: ListingAddress, digest: number, horizon: Version): boolean {
    const listing = this.#load(at);
    // A replica that was rolled back may still have added fields, and then asks with the full digest.
    const hasSameRows = digest === listing.baseDigest || digest === listing.digest;
    if (listing.id === 0 || !hasSameRows || horizon < listing.agreed.horizon) return false;
    listing.agreed = { horizon, sequence: this.#rows.sequence };
    this.#save(listing);
    return true;
  }

  /**
   * Marks the listing as synced, or with `drop` removes it from this device. It does neither if the listing has changed
   * since `copy`.
   */
  finishSync(at: ListingAddress, copy: ListingCopy, drop: boolean): boolean {
    const listing = this.#load(at);
    const { id, digest, header, base } = listing;
    if (digest !== copy.fullDigest || !sameHeader(header, copy.header)) return false;
    if (drop) {
      this.#rows.drop(id);
      this.sql.run('DELETE FROM listings WHERE id = ?', id);
      return true;
    }
    // Saving a base digest that had to be computed spares later reads that work.
    if (base && base.fullDigest !== digest) this.#save(listing);
    this.sql.run('UPDATE listings SET unsynced = 0 WHERE id = ? AND unsynced', id);
    return true;
  }

  inventory(after: string, onlyUnsynced: boolean): ReplyOf<'catalog.inventory'> {
    const page = this.sql.all<Checksummed & { hash: string }>(
      `SELECT hash, checksum, body FROM listings WHERE hash > ? ${onlyUnsynced ? 'AND unsynced' : ''}
       ORDER BY hash LIMIT ${PAGE_LISTINGS}`,
      after,
    );
    const listings = page.map((stored) => {
      const { key, header } = parseChecked<StoredListing>(stored);
      return { hash: stored.hash, key, header };
    });
    return { listings, next: page[PAGE_LISTINGS - 1]?.hash ?? null };
  }

  /** `homes` has a byte for each partition, which is 1 where listings belong on this device. */
  backlog(homes: Uint8Array): { misplaced: number; unsynced: number; deferred: number } {
    let misplaced = 0;
    for (const { hash } of this.sql.iterate<{ hash: string }>('SELECT hash FROM listings')) {
      if (!homes[Math.floor((parseInt(hash.slice(0, 8), 16) / 2 ** 32) * homes.length)]) misplaced++;
    }
    return {
      misplaced,
      unsynced: this.sql.number('SELECT count(*) AS n FROM listings WHERE unsynced'),
      deferred: this.sql.number('SELECT count(*) AS n FROM deferred'),
    };
  }

  defer({ hash, key }: ListingAddress, rows: ObjectListingRow[]): void {
    for (const row of rows) {
      const { body, checksum } = withChecksum({ key, row });
      this.sql.run('INSERT INTO deferred (hash, checksum, body) VALUES (?, ?, ?)', hash, checksum, body);
    }
  }

  /** The next listing, by hash, for which rows wait. */
  nextDeferred(after: string): ListingAddress | undefined {
    const text = 'SELECT hash, checksum, body FROM deferred WHERE hash > ? ORDER BY hash LIMIT 1';
    const stored = this.sql.get<Checksummed & { hash: string }>(text, after);
    return stored && { hash: stored.hash, key: parseChecked<ListingAddress>(stored).key };
  }

  deferredRows({ hash }: ListingAddress): { rows: ObjectListingRow[]; last: number } {
    const text = `SELECT id, checksum, body FROM deferred WHERE hash = ? ORDER BY id LIMIT ${PAGE_ROWS}`;
    const page = this.sql.all<Checksummed & { id: number }>(text, hash);
    const rows = page.map((stored) => parseChecked<{ row: ObjectListingRow }>(stored).row);
    return { rows, last: page.at(-1)?.id ?? 0 };
  }

  delivered({ hash }: ListingAddress, last: number): void {
    this.sql.run('DELETE FROM deferred WHERE hash = ? AND id <= ?', hash, last);
  }

  /** The coverage that was saved for this device. Another device's database has none. */
  coverage(device: string): Uint8Array | undefined {
    const text = 'SELECT value FROM facts WHERE name = ?';
    return this.sql.get<{ value: Uint8Array }>(text, `coverage ${device}`)?.value;
  }

  saveCoverage(device: string, coverage: Uint8Array): void {
    this.sql.run("DELETE FROM facts WHERE name LIKE 'coverage %'");
    this.sql.run('INSERT INTO facts VALUES (?, ?)', `coverage ${device}`, Buffer.from(coverage));
  }

  /** Changes nothing and syncs nothing, but fails like any write if the database is read-only. */
  tryWrite(): void {
    this.sql.run('DELETE FROM facts WHERE 0');
  }

  /** Verifies a page of rows, and gives where the next begins. */
  scrub(after: number): number | null {
    return this.#rows.all(after).next;
  }

  /** Empties SQLite's cache, so that the reads that follow come from the disk. */
  forgetCache(): void {
    this.sql.database.pragma('shrink_memory');
  }

  checkStructure(): void {
    const verdict = this.sql.database.pragma('quick_check(1)', { simple: true });
    if (verdict !== 'ok') throw databaseError('SQLITE_CORRUPT', String(verdict));
  }

  #load({ hash, key }: ListingAddress): Listing {
    const stored = this.sql.get<Checksummed>('SELECT checksum, body FROM listings WHERE hash = ?', hash);
    const listing: StoredListing = stored
      ? parseChecked(stored)
      : { id: 0, key, header: NO_HEADER, digest: 0, totals: [], agreed: { horizon: '', sequence: 0 } };
    return { ...listing, baseDigest: this.#baseDigestOf(listing) };
  }

  #baseDigestOf({ id, digest, base }: StoredListing): number {
    if (!base) return digest;
    return base.fullDigest === digest ? base.digest : this.#rows.computeBaseDigest(id);
  }

  #save({ baseDigest, ...listing }: Listing): void {
    assert(listing.id > 0, 'a listing has its place in the table before it is saved');
    const base =
      baseDigest === listing.digest ? undefined : { digest: baseDigest, fullDigest: listing.digest };
    const { body, checksum } = withChecksum({ ...listing, base } satisfies StoredListing);
    this.sql.run('UPDATE listings SET checksum = ?, body = ? WHERE id = ?', checksum, body, listing.id);
  }

  #change(at: ListingAddress, listing: Listing, header: ListingHeader | undefined, rows: ListingRow[]): void {
    const before = copyOf(listing);
    if (header) listing.header = mergeHeaders(listing.header, header);
    const headerChanged = header !== undefined && !sameHeader(before.header, listing.header);
    if (!headerChanged && rows.length === 0) return;
    listing.id ||= this.sql.run("INSERT INTO listings VALUES (NULL, ?, 1, 0, '')", at.hash);
    if (listing.header.reclaimed > before.header.reclaimed) this.#reclaim(listing);
    this.#rows.merge(listing, rows);
    if (!headerChanged && listing.digest === before.fullDigest) return;
    this.#save(listing);
    this.sql.run('UPDATE listings SET unsynced = 1 WHERE id = ? AND NOT unsynced', listing.id);
  }

  #reclaim(listing: Listing): void {
    const horizon = listing.header.reclaimed;
    if (listing.agreed.horizon >= horizon) return this.#rows.purge(listing, horizon, listing.agreed.sequence);
    // This copy was away when the others agreed. Its old rows may be ones whose tombstones are gone;
    // those that are not will come back from the others.
    this.#rows.purge(listing, horizon);
  }
}

export type Operation = {
  [Name in keyof Operations]: [Name, ...Parameters<Operations[Name]>];
}[keyof Operations];

/** The operations that change nothing, and so go on while a disk takes no writes. */
const READS: ReadonlySet<keyof Operations> = new Set([
  ...(['stat', 'list', 'branches', 'rows', 'changes', 'reclaimable', 'inventory', 'backlog'] as const),
  ...(['nextDeferred', 'deferredRows', 'coverage', 'scrub', 'forgetCache', 'checkStructure'] as const),
]);

export function isRead([name]: Operation): boolean {
  return READS.has(name);
}

/** Runs batches of operations on one database, each batch as one transaction. */
export class Engine {
  readonly run: (batch: Operation[]) => unknown[];

  constructor(
    private readonly database: Database,
    schema?: SchemaOptions,
  ) {
    try {
      const sql = new Sql(database, schema);
      let operations: Operations | undefined = new Operations(sql);
      this.run = database.transaction((batch: Operation[]) => {
        // A batch that fails halfway is rolled back, but its `Operations` has counted the changes, and so is not used
        // again.
        const own = operations ?? new Operations(sql);
        operations = undefined;
        const results = batch.map(([name, ...values]) =>
          (own[name] as (...values: unknown[]) => unknown).apply(own, values),
        );
        operations = own;
        return results;
      });
    } catch (error) {
      database.close();
      throw error;
    }
  }

  /** Has the write-ahead log checkpointed whenever it reaches this many pages. */
  limitLog(pages: number): void {
    this.database.pragma(`wal_autocheckpoint = ${pages}`);
  }

  close(): void {
    this.database.close();
  }
}
