import Database from 'better-sqlite3';
import { mergeRows } from '#catalog/merge';
import type { ListingKey, ObjectName } from '#protocol';
import { mergeSwiftHeaders, type SwiftHeader } from './header.js';
import type { SwiftRow } from './rows.js';

export interface StagedListing {
  id: number;
  key: ListingKey;
  /** Undefined when only rows of it were found. */
  header: SwiftHeader | undefined;
}

const PAGE = 1000;

function mergeRowTexts(held: string, offered: string): string {
  if (held === offered) return held;
  const [a, b] = [JSON.parse(held), JSON.parse(offered)] as [SwiftRow, SwiftRow];
  return JSON.stringify({ ...mergeRows(a, b), policy: a.policy });
}

/**
 * A temporary database in which the replicas of Swift's databases are merged. It is on disk, so memory does not grow
 * with it.
 */
export class Staging {
  readonly #database = new Database('');
  readonly #sql;

  constructor() {
    const database = this.#database;
    database.function('merge_rows', mergeRowTexts);
    database.exec(`
      PRAGMA journal_mode = OFF;
      CREATE TABLE listings (id INTEGER PRIMARY KEY, key TEXT UNIQUE, header TEXT);
      CREATE TABLE rows (listing INTEGER, policy INTEGER, name BLOB, body TEXT, PRIMARY KEY (listing, policy, name)) WITHOUT ROWID;
      CREATE TABLE seen (mark TEXT PRIMARY KEY) WITHOUT ROWID;
      CREATE TABLE queue (entry TEXT PRIMARY KEY, done INTEGER) WITHOUT ROWID;
      BEGIN`);
    type Stored = { id: number; key: string; header: string | null };
    this.#sql = {
      find: database.prepare<[string], Stored>('SELECT * FROM listings WHERE key = ?'),
      create: database.prepare('INSERT INTO listings (key) VALUES (?)'),
      setHeader: database.prepare('UPDATE listings SET header = ? WHERE id = ?'),
      listings: database.prepare<[number], Stored>(
        `SELECT * FROM listings WHERE id > ? ORDER BY id LIMIT ${PAGE}`,
      ),
      addRow: database.prepare(
        'INSERT INTO rows VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET body = merge_rows(body, excluded.body)',
      ),
      rows: database.prepare<[number, number, Buffer], { body: string }>(
        `SELECT body FROM rows WHERE listing = ? AND (policy, name) > (?, ?) ORDER BY policy, name LIMIT ${PAGE}`,
      ),
      row: database.prepare<[string, number, Buffer], { body: string }>(
        'SELECT body FROM rows WHERE listing = (SELECT id FROM listings WHERE key = ?) AND policy = ? AND name = ?',
      ),
      queue: database.prepare(
        'INSERT INTO queue VALUES (?, ?) ON CONFLICT DO UPDATE SET done = done OR excluded.done',
      ),
      queued: database.prepare<[], string>('SELECT entry FROM queue WHERE NOT done').pluck(),
      see: database.prepare('INSERT OR IGNORE INTO seen VALUES (?)'),
    };
  }

  /** Gives the number by which rows are added. */
  add({ account, container }: ListingKey, header?: SwiftHeader): number {
    const key = JSON.stringify({ account, container });
    const held = this.#sql.find.get(key);
    const id = held?.id ?? Number(this.#sql.create.run(key).lastInsertRowid);
    const merged =
      header && held?.header ? mergeSwiftHeaders(JSON.parse(held.header) as SwiftHeader, header) : header;
    if (merged) this.#sql.setHeader.run(JSON.stringify(merged), id);
    return id;
  }

  addRow(listing: number, row: SwiftRow): void {
    this.#sql.addRow.run(listing, row.policy, Buffer.from(row.name), JSON.stringify(row));
  }

  header({ account, container }: ListingKey): SwiftHeader | undefined {
    const header = this.#sql.find.get(JSON.stringify({ account, container }))?.header;
    return header ? (JSON.parse(header) as SwiftHeader) : undefined;
  }

  row({ account, container, object }: ObjectName, policy: number): SwiftRow | undefined {
    const stored = this.#sql.row.get(JSON.stringify({ account, container }), policy, Buffer.from(object));
    return stored && (JSON.parse(stored.body) as SwiftRow);
  }

  /** An entry of the expirer's queue is done if any replica says so. */
  noteQueued(entry: string, done: boolean): void {
    this.#sql.queue.run(entry, Number(done));
  }

  queued(): Iterable<string> {
    return this.#sql.queued.iterate();
  }

  /** True only the first time that it is called with this text. */
  isFirst(mark: string): boolean {
    return this.#sql.see.run(mark).changes > 0;
  }

  *listings(): Generator<StagedListing, void> {
    for (
      let page = this.#sql.listings.all(0);
      page.length > 0;
      page = this.#sql.listings.all(page.at(-1)!.id)
    ) {
      for (const { id, key, header } of page)
        yield {
          id,
          key: JSON.parse(key) as ListingKey,
          header: header ? (JSON.parse(header) as SwiftHeader) : undefined,
        };
    }
  }

  *pages(listing: number): Generator<SwiftRow[], void> {
    for (let last = { policy: -1, name: '' }; ;) {
      const stored = this.#sql.rows.all(listing, last.policy, Buffer.from(last.name));
      const page = stored.map(({ body }) => JSON.parse(body) as SwiftRow);
      if (page.length === 0) return;
      yield page;
      last = page.at(-1)!;
    }
  }

  close(): void {
    this.#database.close();
  }
}
