import Database from 'better-sqlite3';
import { expect, test } from 'vitest';
import type { ListingQuery } from '#protocol';
import { Operations } from '../../services/catalog/engine.js';
import { MIGRATIONS } from '../../services/catalog/schema.js';
import { Sql } from '../../services/catalog/sql.js';
import { seededBytes } from '../support/index.js';
import { rowOf, upTo } from './cluster.js';

const at = { hash: '0'.repeat(32), key: { account: 'a', container: 'c' } };

function holding(rows: ReturnType<typeof rowOf>[]) {
  const operations = new Operations(new Sql(new Database(':memory:')));
  operations.merge(at, undefined, rows);
  return operations;
}

function listed(operations: Operations, query: Partial<ListingQuery>) {
  const { entries } = operations.list(at, { limit: 100, ...query });
  return entries.map((entry) => ('subdir' in entry ? `[${entry.subdir}]` : entry.name));
}

function chooser(seed: number) {
  const bytes = seededBytes(100_000, seed);
  let used = 0;
  return <T>(options: readonly T[]) => options[bytes[used++]! % options.length]!;
}

const tree = holding([
  ...['a', 'a/', 'a/1', 'a/b/', 'a/b/2', 'a/c/3', 'a0', 'b--x', 'b-y', 'c'].map((name) => rowOf(name)),
  rowOf('gone/x', { deleted: true }),
]);

test.each<[Partial<ListingQuery>, string]>([
  [{ limit: 3 }, 'a a/ a/1'],
  [{ prefix: 'a/b' }, 'a/b/ a/b/2'],
  [{ marker: 'a0', endMarker: 'c' }, 'b--x b-y'],
  [{ marker: 'c', endMarker: 'a0', reverse: true }, 'b-y b--x'],
  [{ delimiter: '/' }, 'a [a/] a0 b--x b-y c'],
  [{ delimiter: '/', marker: 'a/', limit: 1 }, 'a0'],
  [{ delimiter: '/', marker: 'a/1', limit: 2 }, '[a/] a0'],
  [{ delimiter: '/', prefix: 'a/' }, 'a/ a/1 [a/b/] [a/c/]'],
  [{ delimiter: '/', prefix: 'a/', reverse: true }, '[a/c/] [a/b/] a/1 a/'],
  [{ delimiter: '--', prefix: 'b' }, '[b--] b-y'],
  [{ path: 'a' }, 'a/1 a/b/'],
  [{ path: 'a//', prefix: 'ignored' }, 'a/1 a/b/'],
  [{ path: '' }, 'a a/ a0 b--x b-y c'],
  [{ raw: true, marker: 'b-y' }, 'c gone/x'],
])('the listing %j is %s', (query, expected) => {
  expect(listed(tree, query).join(' ')).toBe(expected);
});

test('paging by marker gives what a filter over all names gives', () => {
  const choose = chooser(1);
  const word = (most: number) =>
    upTo(choose(upTo(most)))
      .map(() => choose(['a', 'b', '/', '0', 'é', '\uffff', '😀', '\u{10ffff}']))
      .join('');
  const names = [...new Set(upTo(300).map(() => word(5)))].sort((a, b) =>
    Buffer.from(a).compare(Buffer.from(b)),
  );
  const operations = holding(names.map((name) => rowOf(name)));
  for (let round = 0; round < 200; round++) {
    const query = {
      prefix: choose(['', word(1)]),
      delimiter: choose(['', '/', word(2)]),
      reverse: choose([true, false]),
    };
    const folded = names
      .filter((name) => name.startsWith(query.prefix))
      .map((name) => {
        const end = query.delimiter ? name.indexOf(query.delimiter, query.prefix.length) : -1;
        return end < 0 ? name : `[${name.slice(0, end + query.delimiter.length)}]`;
      });
    const paged: string[] = [];
    for (let page = ['']; page.length > 0; paged.push(...page)) {
      page = listed(operations, { ...query, limit: 7, marker: page.at(-1)!.replace(/[[\]]/g, '') });
    }
    expect(paged).toEqual([...new Set(query.reverse ? folded.reverse() : folded)]);
  }
});

test('the order and repetition of rows change neither digests nor totals', () => {
  const choose = chooser(2);
  const version = () => `17000${choose(upTo(3))}0000.0000${choose(upTo(3))}`;
  const rows = upTo(300).map(() =>
    rowOf(`o${choose(upTo(60))}`, {
      version: version(),
      deleted: choose([true, false, false]),
      size: choose(upTo(9)),
      extra: choose([
        { a: '1', b: '2' },
        { b: '2', a: '1' },
      ]),
      contentType: choose(['x', 'y']),
      contentTypeVersion: version(),
    }),
  );
  const [one, other] = [holding(rows), holding([...rows.toReversed(), ...rows])];
  const page = one.list(at, { limit: 100 });
  expect(other.list(at, { limit: 100 })).toEqual(page);
  expect(other.branches(at, ['17000']).branches).toEqual(one.branches(at, ['17000']).branches);
  const bytes = page.entries.reduce((sum, entry) => sum + ('size' in entry ? entry.size : 0), 0);
  expect(page.totals).toMatchObject([{ objects: page.entries.length, bytes }]);
});

test('rows with one stamp are paged without loss', () => {
  const operations = holding(upTo(2100).map((n) => rowOf(`o${n}`, { version: '1700000000.00000' })));
  const names = [];
  for (let page = operations.rows(at, ['17000'], null); ; page = operations.rows(at, ['17000'], page.next)) {
    names.push(...page.rows.map(({ name }) => name));
    if (!page.next) break;
  }
  expect(names).toEqual(upTo(2100).map((n) => `o${n}`));
});

test('a database of a later format is refused, not taken for corrupt', () => {
  const database = new Database(':memory:');
  database.pragma(`user_version = ${MIGRATIONS.length + 1}`);
  expect(() => new Sql(database)).toThrow(expect.objectContaining({ code: 'NEWER_FORMAT' }));
});

test('a manifest counts with its stored bytes, if they are a number', () => {
  const rows = ['7', 'many'].map((bytes) => rowOf(bytes, { size: 100, extra: { stored_bytes: bytes } }));
  expect(holding(rows).stat(at).totals).toMatchObject([{ objects: 2, bytes: 107 }]);
});

test('a replica that catches up is told of rows overwritten meanwhile, and not of new ones', () => {
  const operations = holding([rowOf('old', { version: '1700000000.00000' })]);
  const { sequence } = operations.branches(at, ['']);
  operations.merge(at, undefined, [rowOf('new'), rowOf('old', { version: '1700000001.00000' })]);
  expect(operations.changes(at, sequence).rows).toMatchObject([{ name: 'old', version: '1700000001.00000' }]);
});
