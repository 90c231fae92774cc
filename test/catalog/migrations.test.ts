import fs from 'node:fs';
import path from 'node:path';
import Database from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { DatabaseFile } from '../../services/catalog/database-file.js';
import { DATABASE_FILE } from '../../services/catalog/index.js';
import { MIGRATIONS, type SchemaMigration, type SchemaOptions } from '../../services/catalog/schema.js';
import { Sql } from '../../services/catalog/sql.js';
import { startNats, tempFolder } from '../support/index.js';
import { planOf, rowOf, startCluster, txn, upTo } from './cluster.js';

const name = { account: 'a', container: 'c' };
const at = { hash: '0'.repeat(32), key: name };

const [FIRST] = MIGRATIONS;
const addNotes: SchemaMigration = (database) =>
  database.exec('CREATE TABLE notes (text); INSERT INTO notes SELECT CAST(name AS TEXT) FROM rows');
const addAuthors: SchemaMigration = (database) => database.exec('ALTER TABLE notes ADD COLUMN author');
const migrations = [FIRST, addNotes, addAuthors];

function withSqlite<T>(file: string, work: (database: Database.Database) => T) {
  const database = new Database(file);
  try {
    return work(database);
  } finally {
    database.close();
  }
}

const versionOf = (file: string) => withSqlite(file, (one) => one.pragma('user_version', { simple: true }));
const notesIn = (file: string) => withSqlite(file, (one) => one.prepare('SELECT * FROM notes').all());

/** Opens the file as a device does, and lists it. */
function listed(file: string, schema?: SchemaOptions) {
  const database = new DatabaseFile(file, schema);
  const [page] = database.run([['list', at, { limit: 10 }]]);
  database.close();
  return page.entries.map((entry) => entry.name);
}

function databaseWithOneRow(schema?: SchemaOptions) {
  const folder = tempFolder();
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  const file = path.join(folder, 'catalog.db');
  const database = new DatabaseFile(file, schema);
  database.run([['merge', at, undefined, [rowOf('one')]]]);
  database.close();
  return file;
}

test('migrations wait until their version is allowed, in a new database too, and then run once', () => {
  const file = databaseWithOneRow({ migrations });
  expect(listed(file, { migrations })).toEqual(['one']);
  expect(versionOf(file)).toBe(1);

  listed(file, { migrations, maxVersion: 2 });
  expect([versionOf(file), notesIn(file)]).toEqual([2, [{ text: 'one' }]]);
  for (const maxVersion of [9, 9, 1]) {
    expect(listed(file, { migrations, maxVersion })).toEqual(['one']);
    expect([versionOf(file), notesIn(file)]).toEqual([3, [{ text: 'one', author: null }]]);
  }
});

test('a migration that fails half way leaves the version before it, and is tried again', () => {
  const file = databaseWithOneRow();
  const broken: SchemaMigration = (database) => {
    addAuthors(database);
    database.exec('DELETE FROM rows; SELECT * FROM missing');
  };
  expect(() => listed(file, { migrations: [FIRST, addNotes, broken], maxVersion: 3 })).toThrow(
    'could not be brought to format 3: no such table: missing',
  );
  expect([versionOf(file), notesIn(file)]).toEqual([2, [{ text: 'one' }]]);
  expect(listed(file, { migrations, maxVersion: 3 })).toEqual(['one']);
  expect(versionOf(file)).toBe(3);
});

test('a crash in a migration that has written to the disk leaves the old database', () => {
  const file = databaseWithOneRow();
  const crashed = `${file}.crashed`;
  const large: SchemaMigration = (database) => {
    // This is more than the cache holds, so pages reach the log before the commit.
    database.exec('DELETE FROM rows; CREATE TABLE notes (text); INSERT INTO notes VALUES (randomblob(8e6))');
    for (const ending of ['', '-wal']) fs.copyFileSync(file + ending, crashed + ending);
  };
  expect(listed(file, { migrations: [FIRST, large], maxVersion: 2 })).toEqual([]);
  expect(fs.statSync(`${crashed}-wal`).size).toBeGreaterThan(2 ** 20);
  expect(listed(crashed)).toEqual(['one']);
  expect(versionOf(crashed)).toBe(1);
});

test('a database that takes no writes is read in the schema that it has', () => {
  const file = databaseWithOneRow();
  const database = new Database(file, { readonly: true });
  onTestFinished(() => void database.close());
  database.pragma('user_version');
  const sql = new Sql(database, { migrations, maxVersion: 3 });
  expect([sql.schemaVersion, sql.number('SELECT count(*) AS n FROM rows')]).toEqual([1, 1]);
});

test('a device refuses a database of a later release, and leaves it as it is', async () => {
  const nats = await startNats();
  const { catalog, homesOf, put, names, look, stop } = await startCluster(nats.url, planOf(upTo(6)));
  onTestFinished(() => stop().finally(() => nats.stop()));
  await catalog.putContainer(txn, name, { metadata: {} });
  await put(name, 'one');
  const [node] = homesOf(name);
  await catalog.syncDevice(txn, node.id);
  const file = path.join(node.root, DATABASE_FILE);
  let bytes;
  await node.restart(() => {
    listed(file, { migrations: [...MIGRATIONS, addNotes], maxVersion: 3 });
    bytes = fs.readFileSync(file);
  });

  await expect(look(node, name)).rejects.toThrow('the catalog has format 3; this Apus reads up to 2');
  await expect(catalog.syncDevice(txn, node.id)).rejects.toThrow('run the later release');
  await put(name, 'two');
  expect(await names(name)).toEqual(['one', 'two']);
  expect(fs.readFileSync(file).equals(bytes)).toBe(true);
  expect(fs.readdirSync(node.root)).not.toContain('quarantined');
  expect(node.localDevice.report()).toMatchObject({ state: 'up', fault: undefined });
});

test('a database is opened again when the store allows a later schema, and keeps its rows', async () => {
  const nats = await startNats();
  let allowed = 1;
  const settings = { maxSchemaVersion: () => allowed };
  const { catalog, homesOf, put, names, stop } = await startCluster(nats.url, planOf(upTo(6)), settings);
  onTestFinished(() => stop().finally(() => nats.stop()));
  await catalog.putContainer(txn, name, { metadata: {} });
  await put(name, 'one');
  const [node] = homesOf(name);
  const file = path.join(node.root, DATABASE_FILE);
  await catalog.syncDevice(txn, node.id);

  // Devices run the product's own list, which has no third migration yet.
  (MIGRATIONS as SchemaMigration[]).push(addNotes);
  onTestFinished(() => void (MIGRATIONS as SchemaMigration[]).pop());
  allowed = 3;
  await catalog.syncDevice(txn, node.id);
  expect(await names(name)).toEqual(['one']);
  allowed = 1;
  await node.restart(() => {
    expect(versionOf(file)).toBe(3);
    expect(notesIn(file)).toContainEqual({ text: 'one' });
  });
});
