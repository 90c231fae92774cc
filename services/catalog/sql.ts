import type { Database, Statement } from 'better-sqlite3';
import { migrate, type SchemaOptions, schemaVersionOf } from './schema.js';

/** An open database whose schema has been brought up to date. It prepares each statement once. */
export class Sql {
  /** It is below the newest while migrations wait, so code that needs a later schema must look at it. */
  readonly schemaVersion: number;
  readonly #statements = new Map<string, Statement>();

  constructor(
    readonly database: Database,
    schema: SchemaOptions = {},
  ) {
    // Exclusive locking needs no shared memory, so nothing is mapped from a disk that may be pulled.
    database.pragma('locking_mode = EXCLUSIVE');
    // This comes before the journal mode, whose change would write to a database that is to be refused.
    const found = schemaVersionOf(database, schema);
    database.pragma('journal_mode = WAL');
    database.pragma('synchronous = FULL');
    database.pragma('cache_size = -4096');
    database.pragma(`journal_size_limit = ${8 * 2 ** 20}`);
    this.schemaVersion = migrate(database, found, schema);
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
    if (!statement) {
      statement = this.database.prepare(text);
      this.#statements.set(text, statement);
    }
    return statement;
  }
}
