import { hash } from 'node:crypto';
import type { Database, Statement } from 'better-sqlite3';

const FORMAT_VERSION = 1;

const SCHEMA = `
  CREATE TABLE facts (name TEXT PRIMARY KEY, value) WITHOUT ROWID;
  CREATE TABLE listings (
    id INTEGER PRIMARY KEY,
    hash TEXT NOT NULL UNIQUE,
    unsynced INTEGER NOT NULL,
    checksum INTEGER NOT NULL,
    body TEXT NOT NULL
  );
  CREATE INDEX unsynced_listings ON listings (hash) WHERE unsynced;
  CREATE TABLE rows (
    sequence INTEGER PRIMARY KEY,
    listing INTEGER NOT NULL,
    deleted INTEGER NOT NULL,
    name BLOB NOT NULL,
    stamp TEXT NOT NULL,
    replaces INTEGER NOT NULL,
    checksum INTEGER NOT NULL,
    body TEXT NOT NULL
  );
  CREATE UNIQUE INDEX rows_by_name ON rows (listing, deleted, name);
  CREATE INDEX rows_by_stamp ON rows (listing, stamp);
  CREATE TABLE branches (
    listing INTEGER, length INTEGER, prefix TEXT, digest INTEGER NOT NULL,
    PRIMARY KEY (listing, length, prefix)
  ) WITHOUT ROWID;
  CREATE TABLE deferred (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    hash TEXT NOT NULL,
    checksum INTEGER NOT NULL,
    body TEXT NOT NULL
  );
  CREATE INDEX deferred_by_listing ON deferred (hash);
`;

/** JSON and its checksum. SQLite itself does not notice a changed byte inside a value. */
export interface Checksummed {
  body: string;
  checksum: number;
}

function checksumOf(body: string): number {
  return parseInt(hash('md5', body).slice(0, 12), 16);
}

export function withChecksum(value: unknown): Checksummed {
  const body = JSON.stringify(value);
  return { body, checksum: checksumOf(body) };
}

export function databaseError(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

export function parseChecked<T>({ body, checksum }: Checksummed): T {
  if (typeof body === 'string' && checksumOf(body) === checksum) return JSON.parse(body) as T;
  throw databaseError('SQLITE_CORRUPT', 'a record does not match its checksum');
}

/** A database with the catalog's tables, which prepares each statement once. */
export class Sql {
  readonly #statements = new Map<string, Statement>();

  constructor(readonly database: Database) {
    // Without shared memory, nothing is mapped from a disk that may be pulled.
    database.pragma('locking_mode = EXCLUSIVE');
    const version = database.pragma('user_version', { simple: true }) as number;
    if (version > FORMAT_VERSION) {
      throw databaseError(
        'NEWER_FORMAT',
        `the catalog has format ${version}; this Apus reads ${FORMAT_VERSION}`,
      );
    }
    database.pragma('journal_mode = WAL');
    database.pragma('synchronous = FULL');
    database.pragma('cache_size = -4096');
    database.pragma(`journal_size_limit = ${8 * 2 ** 20}`);
    if (version === 0) database.exec(`BEGIN; ${SCHEMA} PRAGMA user_version = ${FORMAT_VERSION}; COMMIT;`);
  }

  run(text: string, ...values: unknown[]): number {
    return Number(this.#prepared(text).run(...values).lastInsertRowid);
  }

  get<T>(text: string, ...values: unknown[]): T | undefined {
    return this.#prepared(text).get(...values) as T | undefined;
  }

  all<T>(text: string, ...values: unknown[]): T[] {
    return this.#prepared(text).all(...values) as T[];
  }

  iterate<T>(text: string, ...values: unknown[]): Iterable<T> {
    return this.#prepared(text).iterate(...values) as Iterable<T>;
  }

  number(text: string, ...values: unknown[]): number {
    return this.get<{ n: number | null }>(text, ...values)?.n ?? 0;
  }

  #prepared(text: string): Statement {
    let statement = this.#statements.get(text);
    if (!statement) this.#statements.set(text, (statement = this.database.prepare(text)));
    return statement;
  }
}
