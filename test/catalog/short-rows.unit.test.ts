// Rows in the short form of schema version 2 must be, to every reader and replica, the rows that they were before.
import Database from 'better-sqlite3';
import { expect, test } from 'vitest';
import { Operations } from '../../services/catalog/engine.js';
import { Sql } from '../../services/catalog/sql.js';
import { md5 } from '../support/index.js';

const at = { hash: '0'.repeat(32), key: { account: 'a', container: 'c' } };
const versionAt = (tick: number) =>
  `${(1_700_000_000 + tick / 500).toFixed(5)}_${md5(String(tick)).slice(16)}`;

function rowAt(name: string, tick = 1, more = {}) {
  const version = versionAt(tick);
  const content = {
    deleted: false,
    size: 4096,
    etag: md5(name),
    extra: {},
    contentType: 'application/octet-stream',
  };
  return { name, version, ...content, contentTypeVersion: version, modified: version, ...more };
}

const ROWS = [
  ...['plain', 'é/雪/😀', '\ufeffmarked', 'with\0nul', '"quoted\\', 'half \ud800'].map((name) => rowAt(name)),
  rowAt('deleted', 2, { deleted: true, size: 0, etag: '', contentType: '' }),
  rowAt('posted', 3, { modified: versionAt(9), contentTypeVersion: versionAt(8) }),
  rowAt('manifest', 4, { extra: { stored_bytes: '7' }, contentTypeVersion: '' }),
  rowAt('later', 5, { colour: ['red', 1], constructor: null }),
  rowAt('numbered', 6, { 7: 'sorts before the base fields' }),
];

function holding(rows, maxVersion: number, database = new Database(':memory:')) {
  const operations = new Operations(new Sql(database, { maxVersion }));
  operations.merge(at, undefined, rows);
  return {
    operations,
    database,
    bodies: database.prepare('SELECT body FROM rows').pluck().all() as string[],
  };
}

const answersOf = ({ operations }) => [
  operations.list(at, { limit: 100 }),
  operations.list(at, { limit: 100, raw: true }),
  operations.rows(at, ['17'], null),
  operations.branches(at, ['17000']),
  operations.stat(at, 'posted'),
  operations.scrub(0),
];

test('short rows give the same answers and digests, and are written only where the schema allows them', () => {
  const [full, short] = [holding(ROWS, 1), holding(ROWS, 2)];
  expect(full.bodies.filter((body) => body.startsWith('['))).toEqual([]);
  expect(short.bodies.filter((body) => !body.startsWith('['))).toEqual([]);
  expect(answersOf(short)).toEqual(answersOf(full));
  expect(short.operations.rows(at, ['17'], null).rows).toEqual(expect.arrayContaining(ROWS));
});

test('a database that is raised keeps its rows as they are, until they change', () => {
  const { database, bodies } = holding(ROWS, 1);
  expect(holding(ROWS, 2, database).bodies).toEqual(bodies);
  const newer = rowAt('plain', 20);
  const mixed = holding([newer], 2, database);
  expect(mixed.bodies.filter((body) => body.startsWith('['))).toHaveLength(1);
  expect(answersOf(mixed)).toEqual(answersOf(holding([...ROWS, newer], 1)));
});

test.each([
  "body = replace(body, '4096', '4097')",
  'body = substr(body, 1, 9)',
  'body = substr(body, 2)',
  "name = CAST('other' AS BLOB)",
  "stamp = '1800000000.00000'",
])('damage to a short row is noticed: %s', (damage) => {
  const { operations, database } = holding([rowAt('plain')], 2);
  database.exec(`UPDATE rows SET ${damage}`);
  expect(() => operations.scrub(0)).toThrow(expect.objectContaining({ code: 'SQLITE_CORRUPT' }));
});

test("an object's row takes under 240 bytes with its indexes, which is half of what it took", () => {
  const rows = Array.from({ length: 3000 }, (_, tick) => rowAt(`o${tick}`, tick));
  const [full, short] = [1, 2].map(
    (version) => holding(rows, version).database.serialize().length / rows.length,
  );
  expect(short).toBeLessThan(Math.min(240, 0.52 * full!));
});
