import { describe, expect, test } from 'vitest';
import { MAX_RANGES, parseRanges, spansOf } from '../../services/proxy/shared/ranges.js';
import { percentDecode } from '../../packages/gateway/text.js';
import { percentEncode } from '../../services/proxy/shared/escape.js';
import { parseManifest } from '../../services/proxy/swift/manifest-input.js';
import { SwiftError } from '../../services/proxy/swift/replies.js';
import { seededInts } from './support.js';

describe('ranges', () => {
  test('a range selects exactly the bytes that its definition does', () => {
    const int = seededInts('ranges');
    for (let round = 0; round < 3000; round++) {
      const [size, a, b] = [1 + int(12), int(16), int(16)];
      const [text, holds] = (
        [
          [`${a}-${a + b}`, (at: number) => at >= a && at <= a + b],
          [`${a}-`, (at: number) => at >= a],
          [`-${a}`, (at: number) => at >= size - a],
        ] as const
      )[int(3)]!;
      const all = [...Array(size).keys()];
      const spans = spansOf(parseRanges(`bytes=${text}`)!, size);
      expect(
        spans.flatMap(({ start, end }) => all.slice(start, end)),
        `${text} of ${size}`,
      ).toEqual(all.filter(holds));
      expect(spans.every(({ start, end }) => start < end && end <= size)).toBe(true);
    }
  });

  test('no header makes a read leave the object, or cost over three times its size', () => {
    const int = seededInts('noise');
    const words = ['0-', '-5', '3-7', ',', ',', ',', '-', '9', ' ', '99999999999999999999999', 'x', '0-1'];
    let served = 0;
    for (let round = 0; round < 5000; round++) {
      const header = `bytes=${Array.from({ length: int(10) }, () => words[int(words.length)]).join('')}`;
      const spans = spansOf(parseRanges(header) ?? [], 10);
      expect(
        spans.every(({ start, end }) => start >= 0 && start < end && end <= 10),
        header,
      ).toBe(true);
      expect(
        spans.reduce((sum, { start, end }) => sum + end - start, 0),
        header,
      ).toBeLessThanOrEqual(30);
      served += Math.sign(spans.length);
    }
    expect(served).toBeGreaterThan(200);
  });

  test('lists past the limits are refused, and invalid ones ignored', () => {
    const count = (starts: number[]) =>
      spansOf(parseRanges(`bytes=${starts.map((at) => `${at}-${at}`)}`)!, 100).length;
    expect(count([...Array(MAX_RANGES).keys()])).toBe(MAX_RANGES);
    expect(count([...Array(MAX_RANGES + 1).keys()])).toBe(0);
    expect(count([...Array(7).keys()].reverse())).toBe(7);
    expect(count([...Array(8).keys()].reverse())).toBe(0);
    expect(count([1, 1, 1])).toBe(0);
    for (const header of ['bytes=', 'bytes=3-1', 'bytes=-', 'bytes=0-1,', 'lines=0-1']) {
      expect(parseRanges(header), header).toBeUndefined();
    }
  });
});

describe('manifests', () => {
  const name = { account: 'AUTH_test', container: 'c', object: 'self' };
  const parse = (json: unknown) => parseManifest(Buffer.from(JSON.stringify(json)), name);

  test('a valid one keeps every entry, whatever its names hold', () => {
    const int = seededInts('valid');
    const letters = ['a', '/', '..', '%2F', '"', '\\', '{', ',', '\n', 'é', '🐦'];
    for (let round = 0; round < 300; round++) {
      const objects = Array.from({ length: 1 + int(5) }, () =>
        Array.from({ length: 1 + int(6) }, () => letters[int(letters.length)]).join(''),
      );
      const entries = objects.map((object, at) => ({
        path: `${int(2) ? '/' : ''}c/${object}`,
        size_bytes: at + 1,
      }));
      expect(parse(entries)).toMatchObject(
        objects.map((object, at) => ({ container: 'c', object, size: at + 1 })),
      );
    }
  });

  test('anything else is refused in words, and never names a hidden container', () => {
    const int = seededInts('invalid');
    const keys = ['path', 'path', 'path', 'data', 'etag', 'size_bytes', 'range', '__proto__'];
    const values = [
      'c/o',
      'c/o',
      '/\0parts/o',
      'c/\ud800',
      'c/self',
      '',
      'eA==',
      '0-1',
      '5-2',
      -1,
      3,
      1.5,
      null,
      [],
      {},
    ];
    const tally = { taken: 0, refused: 0 };
    for (let round = 0; round < 4000; round++) {
      const entry = () =>
        Object.fromEntries(Array.from({ length: int(3) }, () => [keys[int(8)], values[int(values.length)]]));
      let entries;
      try {
        entries = parse(Array.from({ length: 1 + int(2) }, entry));
      } catch (error) {
        expect(error).toBeInstanceOf(SwiftError);
        expect((error as SwiftError).message).toMatch(/^(Index \d: |Inline data)/);
        tally.refused++;
        continue;
      }
      for (const each of entries)
        expect('data' in each || each.path === 'c/o', JSON.stringify(each)).toBe(true);
      tally.taken++;
    }
    expect(Math.min(tally.taken, tally.refused)).toBeGreaterThan(20);
  });

  test('too many segments, and floods of values, are too large', () => {
    expect(parse(Array(1000).fill({ path: 'c/o' }))).toHaveLength(1000);
    for (const text of [
      JSON.stringify(Array(1001).fill({ path: 'c/o' })),
      '['.repeat(2 ** 23),
      `[${'0,'.repeat(1e6)}0]`,
    ]) {
      expect(() => parseManifest(Buffer.from(text), name)).toThrow(expect.objectContaining({ status: 413 }));
    }
  });
});

test('every byte survives percent-encoding, and a lone % is itself', () => {
  const bytes = String.fromCharCode(...Array(256).keys());
  expect(percentEncode(bytes)).toMatch(/^[\w.~/%-]+$/);
  expect(percentDecode(percentEncode(bytes))).toBe(bytes);
  expect(percentDecode('100%_%2')).toBe('100%_%2');
});
