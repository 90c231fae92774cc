import Sqlite, { type Database, type Statement } from 'better-sqlite3';
import { writeFile } from '#runtime';
import { isRead } from '../../services/catalog/engine.js';
import { DATABASE_FILE, type DatabaseOpener, inProcessDatabases } from '../../services/catalog/index.js';
import type { SimDisk } from './disk.js';
import { type Node, posixError } from './medium.js';

/** A database here has no reserve, so it acts like a real one that has used its reserve up. */
const PAGE_BYTES = 4096;

/** Emptied databases of earlier worlds: making the schema and its statements again would cost more than a seed. */
const spares: Database[] = [];

function newDatabase(): Database {
  const database = new Sqlite(':memory:');
  const prepare = database.prepare.bind(database);
  const statements = new Map<string, Statement>();
  return Object.assign(database, {
    close: () => database,
    prepare: (text: string) => statements.get(text) ?? statements.set(text, prepare(text)).get(text),
  });
}

/**
 * The catalogs' real SQLite databases, in memory. Each belongs to an empty file on a simulated disk, and goes
 * where that goes. A transaction is atomic and durable at once: SQLite's own recovery is not under test.
 */
export class Databases {
  readonly #byFile = new Map<Node, Database>();

  readonly open: DatabaseOpener = async (localDevice, maxSchemaVersion) => {
    const disk = localDevice.settings.disk as SimDisk;
    const find = (): Node | undefined => disk.bay.medium?.find(DATABASE_FILE);
    // A database that is there also opens on a disk that takes no writes.
    await writeFile(disk, DATABASE_FILE, []).catch((error: unknown) => {
      if (!find()) throw error;
    });
    const file = find();
    if (!file) throw posixError('SQLITE_CANTOPEN', DATABASE_FILE);
    const database = this.#byFile.get(file) ?? spares.pop() ?? newDatabase();
    this.#byFile.set(file, database);
    const connection = await inProcessDatabases(() => database)(localDevice, maxSchemaVersion);
    let isClosed = false;
    return {
      close: () => void (isClosed = true),
      run(batch) {
        const writes = !batch.every(isRead);
        const transact = (): unknown[] => {
          // A real thread works in order. Here a batch that a hung disk held up could come after the next opening.
          if (isClosed) throw posixError('EBADF', DATABASE_FILE);
          if (find() !== file) throw posixError('ENOENT', DATABASE_FILE);
          // Any byte in the stand-in file means that the database has rotted.
          if ('bytes' in file && file.bytes.length > 0) throw posixError('SQLITE_CORRUPT', DATABASE_FILE);
          if (writes && disk.bay.medium!.freeBytes < PAGE_BYTES)
            throw posixError('SQLITE_FULL', DATABASE_FILE);
          return connection.run(batch) as unknown[];
        };
        return disk.perform('sql', DATABASE_FILE, transact, { writes });
      },
    };
  };

  release(): void {
    for (const database of this.#byFile.values()) {
      const tables = database.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'").all();
      for (const { name } of tables as { name: string }[]) database.prepare(`DELETE FROM ${name}`).run();
      spares.push(database);
    }
    this.#byFile.clear();
  }
}
