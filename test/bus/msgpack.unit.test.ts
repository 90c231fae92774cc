import { isDeepStrictEqual } from 'node:util';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { encodeRecord, decodeRecord } from '#archive';
import { pack, unpack } from '#protocol';
import { md5, seededBytes } from '../support/index.js';

const around = (bits: number[]) => bits.flatMap((bit) => [2 ** bit - 1, 2 ** bit, 2 ** bit + 1]);
const LENGTHS = [0, ...around([4, 5, 6, 8]), 2 ** 16 - 1, 2 ** 16];
const INTEGERS = [0, ...around([5, 7, 8, 15, 16, 31, 32, 52]), Number.MAX_SAFE_INTEGER];
const NUMBERS = [...INTEGERS, ...INTEGERS.slice(1).map((n) => -n), 0.1, -1e300, 2 ** 53, Infinity, NaN];
const LETTERS = ['a', 'b', '\0', '\x7f', '\x80', 'é', 'Ā', '\ufeff', '😀'];

function seededValue(seed: number): unknown {
  const dice = seededBytes(4096, seed);
  let thrown = 0;
  const below = (limit: number) => dice[thrown++ % dice.length]! % limit;
  const text = () => {
    const letters = below(2) ? 2 : LETTERS.length;
    return Array.from({ length: below(4) ? below(4) : below(90) }, () => LETTERS[below(letters)]).join('');
  };
  const value = (depth: number): unknown => {
    const several = <T>(item: () => T) => Array.from({ length: below(20 >> depth) }, item);
    const makers = [
      () => [null, true, false][below(3)],
      () => NUMBERS[below(NUMBERS.length)],
      text,
      () => seededBytes(below(256), seed),
      () => several(() => value(depth + 1)),
      () => Object.fromEntries(several(() => [text(), value(depth + 1)])),
    ];
    return makers[depth === 0 ? 5 : below(makers.length)]!();
  };
  return value(0);
}

function ofLength(length: number) {
  const items = Array.from({ length }, (_, at) => at);
  const map = Object.fromEntries(items.map((at) => [`k${at}`, at]));
  return ['x'.repeat(length), 'é'.repeat(length), seededBytes(length), items, [map, 'behind']];
}

// These digests are of the bytes that release 0.1.0 gave, and that stores hold.
test.each([
  ['numbers at every boundary', NUMBERS, '15508e42bfbaaba63e5890542e121160'],
  [
    'text, bytes, arrays and maps at every boundary',
    LENGTHS.flatMap(ofLength),
    'cee784b12a193bc758c5fe14793b86bb',
  ],
  [
    'seeded values of every shape',
    Array.from({ length: 300 }, (_, seed) => seededValue(seed)),
    '89ef0fb9a7f2871d5d9655b0e1f23ebe',
  ],
])('%s keep their bytes, and read back', (_, values: unknown[], digest) => {
  const packed = values.map((value) => pack(value));
  expect(md5(Buffer.concat(packed))).toBe(digest);
  expect(
    isDeepStrictEqual(
      packed.map((bytes) => unpack(bytes)),
      values,
    ),
  ).toBe(true);
});

test.each([1, 300])('a byte order mark before %i letters is kept', (length) => {
  const text = `\ufeff${'x'.repeat(length)}`;
  expect(unpack(pack({ [text]: text }))).toEqual({ [text]: text });
});

test('a packed value is not changed by later ones', () => {
  const values = Array.from({ length: 400 }, (_, seed) => seededBytes((seed * 37) % 3000, seed));
  const packed = values.map((value) => pack(value));
  expect(packed.every((bytes, at) => values[at]!.equals(unpack(bytes) as Buffer))).toBe(true);
});

test('plain bytes are read like a Buffer, and an object without a prototype is a map', () => {
  expect(unpack(new Uint8Array(pack([Buffer.of(7)])))).toEqual([Buffer.of(7)]);
  expect(unpack(pack(Object.assign(Object.create(null), { unheard: 'of' })))).toEqual({ unheard: 'of' });
});

test('half a surrogate pair becomes the replacement character', () => {
  expect(pack({ '\ud83d': '😀\ude00' }).toString('hex')).toBe('81a3efbfbda7f09f9880efbfbd');
});

test('an undefined field is left out or nil, as asked', () => {
  const value = { a: undefined, b: [undefined] };
  expect(unpack(pack(value))).toStrictEqual({ b: [null] });
  expect(unpack(pack(value, 'nil'))).toStrictEqual({ a: null, b: [null] });
});

test('a value that is cut short anywhere is refused', () => {
  const packed = pack([NUMBERS, 'x'.repeat(40), seededBytes(9), { key: 'é' }, Array(16).fill(0)]);
  for (let length = 1; length < packed.length; length++)
    expect(() => unpack(packed.subarray(0, length))).toThrow(RangeError);
});

test.each([
  ['', '0 values'],
  ['0101', '2 values'],
  ['c1', 'type byte: 0xc1'],
  ['d6ff00000000', 'extension -1 is no value'],
  ['810101', 'no text'],
  [`81a9${Buffer.from('__proto__').toString('hex')}80`, '__proto__'],
  ['ddffffffff', 'over 2097152 items'],
  ['df00100001', 'over 1048576 items'],
  ['dd00100000', 'cut short'],
  ['dc0100'.repeat(99), 'cut short'],
  [`${'91'.repeat(101)}00`, 'over 100 deep'],
  [`${'81a0'.repeat(101)}00`, 'over 100 deep'],
])('bad msgpack %# is refused with its cause', (hex, cause) => {
  expect(() => unpack(Buffer.from(hex, 'hex'))).toThrow(cause);
});

test('values may be nested 100 deep, and no deeper', () => {
  const nested = (depth: number): unknown => (depth === 0 ? 0 : [nested(depth - 1)]);
  expect(unpack(pack(nested(100)))).toEqual(nested(100));
  expect(() => pack(nested(101))).toThrow('Too deep');
});

test('a sealed record has lower limits than a message', () => {
  const items = Array(2 ** 16 + 1).fill(0);
  expect(decodeRecord(encodeRecord(items.slice(1)), z.array(z.number()))).toHaveLength(2 ** 16);
  for (const value of [items, { ...items }])
    expect(() => decodeRecord(encodeRecord(value), z.unknown())).toThrow('over 65536 items');
  expect(unpack(pack(items))).toHaveLength(items.length);
});

test('what has no msgpack is refused, and the next value is unharmed', () => {
  expect(() => pack({ big: seededBytes(2 ** 17), run: () => 1 })).toThrow('a function cannot be packed');
  for (const value of [new Date(), new Map(), new Set(), new Uint16Array(1), new ArrayBuffer(1)])
    expect(() => pack({ value })).toThrow(`an [object ${value.constructor.name}] cannot be packed`);
  expect(pack({ a: 1 }).toString('hex')).toBe('81a16101');
});
