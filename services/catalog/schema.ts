// The tables of the catalog's database, as a list of migrations. SQLite's `user_version` counts those that have run.
// Each runs in one transaction together with that count, so a crash leaves the old schema or the new one.
import type { Database } from 'better-sqlite3';
import type { FeatureLevel } from '#protocol';
import { databaseError } from './errors.js';

/** Takes a database from one schema version to the next. It must neither begin nor end a transaction. */
export type SchemaMigration = (database: Database) => void;

export interface SchemaOptions {
  /**
   * Migrations to later versions wait. A release refuses every version that it does not know, so this may be raised
   * only once no process will go back to such a release. It is `BASE_SCHEMA_VERSION` unless given.
   */
  maxVersion?: number;
  migrations?: readonly SchemaMigration[];
}

/** The version that every release can open. */
export const BASE_SCHEMA_VERSION = 1;
/** From this version on, a row may have a short body. */
export const SHORT_ROWS_VERSION = 2;
/** The error code for a database of a later release. */
export const NEWER_FORMAT = 'NEWER_FORMAT';

const FIRST_SCHEMA = `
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

/** The migration at index N leads to version N + 1. Add new ones at the end, and never change a released one. */
export const MIGRATIONS: readonly SchemaMigration[] = [
  (database) => database.exec(FIRST_SCHEMA),
  // Short rows need no other tables, and the rows that are there stay as they are. The version keeps out older readers.
  () => undefined,
];

/** The latest schema version that each feature level allows. Once a level is released, its entry becomes a number. */
export const SCHEMA_VERSION_AT_LEVEL: Record<FeatureLevel, number> = {
  1: BASE_SCHEMA_VERSION,
  2: MIGRATIONS.length,
};

/** 0 for an empty database. One of a later release is refused, with a code that is never taken for damage. */
export function schemaVersionOf(database: Database, { migrations = MIGRATIONS }: SchemaOptions): number {
  const version = database.pragma('user_version', { simple: true }) as number;
  if (version <= migrations.length) return version;
  throw databaseError(
    NEWER_FORMAT,
    `the catalog has format ${version}; this Apus reads up to ${migrations.length}. ` +
      'The database is left as it is: run the later release that wrote it',
  );
}

/** Runs the migrations that are due on a database of version `from`, and gives the version that it has then. */
export function migrate(database: Database, from: number, options: SchemaOptions): number {
  const { migrations = MIGRATIONS, maxVersion = BASE_SCHEMA_VERSION } = options;
  // A database on a disk that takes no writes is still read, in the schema that it has.
  if (database.readonly && from > 0) return from;
  let version = from;
  for (const migration of migrations.slice(from, maxVersion)) {
    version++;
    try {
      database.transaction(() => {
        migration(database);
        database.pragma(`user_version = ${version}`);
      })();
    } catch (error) {
      // The code is kept, since it tells a full disk from a corrupt file.
      const { code = 'SQLITE_ERROR', message } = error as NodeJS.ErrnoException;
      throw databaseError(code, `the catalog could not be brought to format ${version}: ${message}`);
    }
  }
  return version;
}
