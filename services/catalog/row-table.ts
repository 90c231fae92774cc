import assert from 'node:assert';
import { baseRow, addToTotals, mergeRows, changeVersionOf } from '#catalog/merge';
import type { ListingQuery, ListingRow, ListingTotal, ReplyOf, RequestOf } from '#protocol';
import { after, type Entry, readPage } from './page.js';
import { withChecksum } from './checksums.js';
import { SHORT_ROWS_VERSION } from './schema.js';
import { ROW_COLUMNS, rowOf, shortBodyOf, type StoredRow } from './short-rows.js';
import type { Sql } from './sql.js';
import { addToDigest, DIGEST_MODULUS, endOf, lengthBelow, PREFIX_LENGTHS } from './digest-tree.js';

export const PAGE_ROWS = 1000;

type Stored = StoredRow & { sequence: number };

/** What follows from a listing's rows. */
export interface ListingSummary {
  id: number;
  /** The sum of the checksums of the rows as they are stored. The digest tree is made of the same checksums. */
  digest: number;
  /** What `digest` would be if no row had added fields. */
  baseDigest: number;
  totals: ListingTotal[];
}

const SELECT = `SELECT sequence, ${ROW_COLUMNS} FROM rows`;

/** The checksum that a row with this `checksum` would have without its added fields. */
function baseChecksum(row: ListingRow, checksum: number): number {
  const base = baseRow(row);
  return base === row ? checksum : withChecksum(base).checksum;
}

/** The rows of all listings, with the digests and totals that follow from them. */
export class RowTable {
  /** The sequence number of the latest change. A row gets a new one each time that it changes. */
  sequence: number;
  /** What the change under way adds to each branch. */
  readonly #deltas = new Map<string, number>();

  constructor(private readonly sql: Sql) {
    this.sequence = Math.max(
      sql.number('SELECT max(sequence) AS n FROM rows'),
      sql.number("SELECT value AS n FROM facts WHERE name = 'sequence'"),
    );
  }

  find(listing: number, name: string): ListingRow | undefined {
    const stored = this.#find(listing, Buffer.from(name));
    return stored && rowOf(stored);
  }

  /** Merges rows into a listing, and updates the digests and totals of `listing` in place. */
  merge(listing: ListingSummary, rows: readonly ListingRow[]): void {
    assert(listing.id > 0, 'rows are only added to a listing that is stored');
    for (const offered of rows) {
      const name = Buffer.from(offered.name);
      const stored = this.#find(listing.id, name);
      const held = stored && rowOf(stored);
      const row = mergeRows(held, offered);
      const { body: json, checksum } = withChecksum(row);
      if (checksum === stored?.checksum && json === JSON.stringify(held)) continue;
      const body = this.sql.schemaVersion >= SHORT_ROWS_VERSION ? shortBodyOf(row, json) : json;
      if (stored) this.#remove(listing, stored);
      const place = [++this.sequence, listing.id, Number(row.deleted), name, changeVersionOf(row)];
      this.sql.run(
        'INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?, ?, ?)',
        ...place,
        stored ? 1 : 0,
        checksum,
        body,
      );
      this.#updateSummaries(listing, row, checksum, 1);
    }
    this.#saveBranches(listing.id);
  }

  /** Removes the rows stamped before `horizon`; with `tombstonesUpTo`, only tombstones as old as that change. */
  purge(listing: ListingSummary, horizon: string, tombstonesUpTo?: number): void {
    const next = (from: Buffer, deleted: number): Stored[] =>
      this.sql.all(
        `${SELECT} INDEXED BY rows_by_name WHERE listing = ? AND deleted = ? AND name >= ?
         AND stamp < ? AND sequence <= ? ORDER BY name LIMIT ${PAGE_ROWS}`,
        ...[listing.id, deleted, from, horizon, tombstonesUpTo ?? this.sequence],
      );
    for (const deleted of tombstonesUpTo === undefined ? [0, 1] : [1]) {
      for (let page = next(Buffer.of(), deleted); page.length > 0;) {
        for (const stored of page) this.#remove(listing, stored);
        this.#saveBranches(listing.id);
        page = next(after(rowOf(page.at(-1)!).name), deleted);
      }
    }
    this.#keepSequence();
  }

  /** Reads every row of the listing. */
  computeBaseDigest(listing: number): number {
    let digest = 0;
    for (const stored of this.sql.iterate<Stored>(`${SELECT} WHERE listing = ?`, listing))
      digest = addToDigest(digest, baseChecksum(rowOf(stored), stored.checksum), 1);
    return digest;
  }

  hasTombstonesBefore(listing: number, horizon: string): boolean {
    const text = `${SELECT} INDEXED BY rows_by_name WHERE listing = ? AND deleted = 1 AND stamp < ? LIMIT 1`;
    return this.sql.get(text, listing, horizon) !== undefined;
  }

  drop(listing: number): void {
    this.sql.run('DELETE FROM rows WHERE listing = ?', listing);
    this.sql.run('DELETE FROM branches WHERE listing = ?', listing);
    this.#keepSequence();
  }

  page(listing: number, query: ListingQuery): Entry[] {
    const { sql } = this;
    if (query.raw) {
      const half = (deleted: number): string =>
        `SELECT name, ${ROW_COLUMNS} FROM rows WHERE listing = @listing AND deleted = ${deleted} AND name >= @from`;
      const from = query.marker ? after(query.marker) : Buffer.of();
      const text = `${half(0)} UNION ALL ${half(1)} ORDER BY name LIMIT @limit`;
      return sql.all<StoredRow>(text, { listing, from, limit: query.limit }).map(rowOf);
    }
    return readPage(function* (from, to, reverse) {
      const text = `${SELECT} WHERE listing = ? AND deleted = 0 AND name >= ? AND name < ?
        ORDER BY name ${reverse ? 'DESC' : ''}`;
      for (const stored of sql.iterate<Stored>(text, listing, from, to)) yield rowOf(stored);
    }, query);
  }

  branches(listing: number, prefixes: readonly string[]): [string, number][] {
    const text = `SELECT prefix, digest FROM branches
      WHERE listing = ? AND length = ? AND prefix > ? AND prefix < ? ORDER BY prefix`;
    return prefixes
      .flatMap((prefix) =>
        this.sql.all<{ prefix: string; digest: number }>(
          text,
          listing,
          lengthBelow(prefix) ?? 0,
          prefix,
          endOf(prefix),
        ),
      )
      .map(({ prefix, digest }) => [prefix, digest]);
  }

  under(
    listing: number,
    prefixes: string[],
    cursor: RequestOf<'catalog.rows'>['after'],
  ): ReplyOf<'catalog.rows'> {
    const text = `${SELECT} WHERE listing = ? AND (stamp, sequence) > (?, ?) AND stamp < ?
      ORDER BY stamp, sequence LIMIT ?`;
    const rows: ListingRow[] = [];
    for (const prefix of prefixes) {
      const { stamp, sequence } = cursor && cursor.stamp > prefix ? cursor : { stamp: prefix, sequence: 0 };
      const page = this.sql.all<Stored>(
        text,
        listing,
        stamp,
        sequence,
        endOf(prefix),
        PAGE_ROWS - rows.length,
      );
      rows.push(...page.map(rowOf));
      if (rows.length === PAGE_ROWS) {
        return { rows, next: { stamp: changeVersionOf(rows.at(-1)!), sequence: page.at(-1)!.sequence } };
      }
    }
    return { rows, next: null };
  }

  /** The rows that have replaced others since a sequence number. New names are left out: a busy listing has no end of them. */
  changes(listing: number, since: number): ReplyOf<'catalog.changes'> {
    return this.#inSequence('sequence > ? AND listing = ? AND replaces', since, listing);
  }

  /** The rows of all listings after a sequence number. */
  all(since: number): ReplyOf<'catalog.changes'> {
    return this.#inSequence('sequence > ?', since);
  }

  #inSequence(condition: string, ...values: number[]): ReplyOf<'catalog.changes'> {
    const text = `${SELECT} NOT INDEXED WHERE ${condition} ORDER BY sequence LIMIT ${PAGE_ROWS}`;
    const page = this.sql.all<Stored>(text, ...values);
    return { rows: page.map(rowOf), next: page[PAGE_ROWS - 1]?.sequence ?? null };
  }

  #find(listing: number, name: Buffer): Stored | undefined {
    return this.sql.get(`${SELECT} WHERE listing = ? AND deleted IN (0, 1) AND name = ?`, listing, name);
  }

  #remove(listing: ListingSummary, stored: Stored): void {
    this.sql.run('DELETE FROM rows WHERE sequence = ?', stored.sequence);
    this.#updateSummaries(listing, rowOf(stored), stored.checksum, -1);
  }

  #updateSummaries(listing: ListingSummary, row: ListingRow, checksum: number, sign: 1 | -1): void {
    addToTotals(listing.totals, row, sign);
    listing.digest = addToDigest(listing.digest, checksum, sign);
    listing.baseDigest = addToDigest(listing.baseDigest, baseChecksum(row, checksum), sign);
    for (const length of PREFIX_LENGTHS) {
      const prefix = changeVersionOf(row).slice(0, length);
      this.#deltas.set(prefix, addToDigest(this.#deltas.get(prefix) ?? 0, checksum, sign));
    }
  }

  #saveBranches(listing: number): void {
    for (const [prefix, delta] of this.#deltas) {
      const branch = [listing, prefix.length, prefix];
      // RETURNING would cost more than the second statement.
      this.sql.run(
        `INSERT INTO branches VALUES (?, ?, ?, ?)
         ON CONFLICT DO UPDATE SET digest = (digest + excluded.digest) % ${DIGEST_MODULUS}`,
        ...branch,
        delta,
      );
      this.sql.run(
        'DELETE FROM branches WHERE listing = ? AND length = ? AND prefix = ? AND digest = 0',
        ...branch,
      );
    }
    this.#deltas.clear();
  }

  /** Saves the sequence number, which must not be used again even if the row that had it was removed. */
  #keepSequence(): void {
    this.sql.run("REPLACE INTO facts VALUES ('sequence', ?)", this.sequence);
  }
}
