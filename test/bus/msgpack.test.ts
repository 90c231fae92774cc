import { encode } from '@msgpack/msgpack';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { seal, unseal } from '#archive';
import { pack, unpack } from '#protocol';
import { seededBytes } from '../support/index.js';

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

function expectAsLibrary(value: unknown) {
  const packed = pack(value);
  expect(packed.equals(encode(value))).toBe(true);
  expect(unpack(packed)).toEqual(value);
}

test('numbers at every boundary have the bytes that the msgpack library gives them', () => {
  for (const number of NUMBERS) expectAsLibrary(number);
  expect(unpack(Buffer.from(encode(0.5, { forceFloat32: true })))).toBe(0.5);
});

test.each(LENGTHS)('so have text, bytes, arrays and maps of length %i', (length) => {
  const items = Array.from({ length }, (_, at) => at);
  for (const value of ['x'.repeat(length), 'é'.repeat(length), seededBytes(length), items])
    expectAsLibrary(value);
  expectAsLibrary([Object.fromEntries(items.map((at) => [`k${at}`, at])), 'behind']);
});

test('so have seeded values of every shape', () => {
  for (let seed = 0; seed < 300; seed++) expectAsLibrary(seededValue(seed));
});

test('a value is whole wherever the end of a slab falls in it', () => {
  const map = Object.fromEntries(Array.from({ length: 16 }, (_, at) => [`k${at}`, 'é']));
  const value = [2 ** 40, 'x'.repeat(64), seededBytes(20), { a: {} }, map, 0.1];
  for (let gap = 0; gap < 260; gap++) {
    // A large value leaves a fresh slab behind it.
    pack(Buffer.alloc(2 ** 16));
    const padded = [Buffer.alloc(2 ** 16 - gap), ...value];
    expect(pack(padded).equals(encode(padded))).toBe(true);
  }
});

test('texts that are remembered in one place are not taken for each other', () => {
  // The place goes by the length and both ends. Each text differs from the one before in one byte, or its length.
  const texts = Array.from({ length: 70 }, (_, length) => '\0'.repeat(length)).flatMap((plain) =>
    [...plain].flatMap((_, at) => [plain, `${plain.slice(0, at)}x${plain.slice(at + 1)}`]),
  );
  expect(unpack(pack(texts))).toEqual(texts);
});

test('a packed value is not changed by later ones', () => {
  const values = Array.from({ length: 400 }, (_, seed) => seededBytes((seed * 37) % 3000, seed));
  const packed = values.map((value) => pack(value));
  expect(packed.every((bytes, at) => bytes.equals(encode(values[at])))).toBe(true);
});

test('plain bytes are read like a Buffer, and an object without a prototype is a map', () => {
  expect(unpack(encode({ unheard: 'of' }))).toEqual({ unheard: 'of' });
  expect(unpack(pack(Object.assign(Object.create(null), { unheard: 'of' })))).toEqual({ unheard: 'of' });
});

test('half a surrogate pair becomes the replacement character', () => {
  expect(unpack(pack(['\ud83d', 'behind']))).toEqual(['\ufffd', 'behind']);
});

test('an undefined field is left out or nil, as asked', () => {
  const value = { a: undefined, b: [undefined] };
  expect(unpack(pack(value))).toStrictEqual({ b: [null] });
  expect(unpack(pack(value, 'nil'))).toStrictEqual({ a: null, b: [null] });
});

test('a value that is cut short anywhere is refused', () => {
  const packed = pack([NUMBERS, 'x'.repeat(40), seededBytes(9), { key: 'é' }, Array(16).fill(0)]);
  for (let length = 1; length < packed.length; length++)
    expect(() => unpack(packed.subarray(0, length))).toThrow('cut short');
});

test.each([
  ['', '0 values'],
  ['0101', '2 values'],
  ['c1', '0xc1 starts no value'],
  ['d6ff00000000', '0xd6 starts no value'],
  ['810101', 'no text'],
  [`81a9${Buffer.from('__proto__').toString('hex')}80`, '__proto__'],
  ['ddffffffff', 'over 2097152 items'],
  ['df00100001', 'over 1048576 items'],
  ['dd00100000', 'cut short'],
  [`${'91'.repeat(101)}00`, 'over 100 deep'],
])('bad msgpack %# is refused with its cause', (hex, cause) => {
  expect(() => unpack(Buffer.from(hex, 'hex'))).toThrow(cause);
});

test('a sealed record has lower limits than a message', () => {
  const items = Array(2 ** 16 + 1).fill(0);
  expect(unseal(seal(items.slice(1)), z.array(z.number()))).toHaveLength(2 ** 16);
  for (const value of [items, { ...items }])
    expect(() => unseal(seal(value), z.unknown())).toThrow('over 65536 items');
  expect(unpack(pack(items))).toHaveLength(items.length);
});

test('what has no msgpack is refused, and the next value is unharmed', () => {
  const loop: unknown[] = [];
  loop.push(loop);
  expect(() => pack(loop)).toThrow('over 100 deep');
  expect(() => pack({ big: seededBytes(2 ** 17), run: () => 1 })).toThrow('a function cannot be packed');
  for (const value of [new Date(), new Map(), new Set(), new Uint16Array(1), new ArrayBuffer(1)])
    expect(() => pack({ value })).toThrow(`an [object ${value.constructor.name}] cannot be packed`);
  expectAsLibrary({ a: 1 });
});
