import { crc32 as zlibCrc32 } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { type Codec, crc32, createCodec, headerBytes, kernelNames, nativeProblem } from '#codec';
import { range } from '../../packages/codec/field.js';
import { subsets } from '../../packages/codec/index-sets.js';
import { findKernel } from '../../packages/codec/kernels.js';
import { md5, seededBytes } from '../support/bytes.js';
import { knownAnswers } from './known-answers.js';
import { everyType, reedSolomonTypes, refusal, same, seededRandom } from './support.js';

function recovers(codec: Codec, segment: Buffer, fragments: Buffer[], lost: number[]) {
  const left = fragments.filter((_, index) => !lost.includes(index)).reverse();
  return same(
    [codec.decode(left), Buffer.concat(codec.decodeParts(left)), ...codec.rebuild(left, lost)],
    [segment, segment, ...lost.map((index) => fragments[index]!)],
  );
}

function unrecovered(codec: Codec, losses = range(codec.tolerance + 1)) {
  const segment = seededBytes(codec.k * 9 - 1);
  const fragments = codec.encode(segment);
  const patterns = losses.flatMap((size) => [...subsets(codec.k + codec.m, size)]);
  return patterns.filter((lost) => !recovers(codec, segment, fragments, lost));
}

test('the addon is built, so that these tests cover it', () => {
  expect(nativeProblem).toBeUndefined();
  expect(kernelNames.slice(-2)).toEqual(['scalar', 'typescript']);
});

describe.each(kernelNames)('kernel %s', (kernel) => {
  test("gives PyECLib's bytes, and gets them back after losses", () => {
    for (const [type, k, m, size, checksums, digest] of knownAnswers) {
      const style = { checksum: checksums.includes('crc32'), legacyCrc: checksums.includes('legacy') };
      const segment = seededBytes(size, 'known');
      const fragments = createCodec({ type, k, m }, { kernel, ...style }).encode(segment);
      const label = `${type} ${k}+${m} ${size} ${checksums}`;
      expect(md5(Buffer.concat(fragments)), label).toBe(digest);
      const reader = createCodec({ type, k, m }, { kernel });
      expect(recovers(reader, segment, fragments, range(reader.tolerance)), label).toBe(true);
    }
  });

  test('recovers random shapes, lengths, pieces and losses', () => {
    const { below, shuffled } = seededRandom(kernel);
    for (let trial = 0; trial < 60; trial++) {
      const type = reedSolomonTypes[trial % reedSolomonTypes.length]!;
      const m = 1 + below(type === 'isa_l_rs_vand' ? 4 : 8);
      const k = 1 + below((type === 'jerasure_rs_cauchy' ? 16 : 32) - m);
      const codec = createCodec({ type, k, m }, { kernel });
      const segment = seededBytes(below(2 ** below(18)), trial);
      const cuts = [0, ...range(below(6)).map(() => below(segment.length + 1))].sort((a, b) => a - b);
      const pieces = cuts.map((cut, i) => segment.subarray(cut, cuts[i + 1]));
      const fragments = codec.encode(pieces, Buffer.alloc(codec.workspaceSize(segment.length), 0xa5));
      const label = `${type} ${k}+${m} ${segment.length}`;
      expect(same(fragments, createCodec(codec, { kernel: 'scalar' }).encode(segment)), label).toBe(true);
      const lost = shuffled(range(k + m)).slice(0, codec.tolerance);
      expect(recovers(codec, segment, fragments, lost), label).toBe(true);
    }
  });

  test("has zlib's CRC-32 at every length and offset", () => {
    const noise = seededBytes(70_000);
    const wrong = [...range(1100), 69_001].filter((length) => {
      const bytes = noise.subarray(length % 67, (length % 67) + length);
      const previous = noise.readUInt32LE(length);
      return findKernel(kernel).crc32(bytes, previous) !== zlibCrc32(bytes, previous);
    });
    expect(wrong).toEqual([]);
    expect(findKernel(kernel).crc32(new Uint8Array(0), 7)).toBe(7);
  });
});

test('crc32 continues from an earlier sum', () => {
  expect(crc32(Buffer.from('6789'), crc32(Buffer.from('12345')))).toBe(0xcbf43926);
});

describe('every loss pattern within the tolerance', () => {
  test.each(reedSolomonTypes)('%s at 4+2, 6+3 and 10+4', (type) => {
    for (const shape of [
      { k: 4, m: 2 },
      { k: 6, m: 3 },
      { k: 10, m: 4 },
    ]) {
      const codec = createCodec({ type, ...shape });
      expect(codec.tolerance).toBe(shape.m);
      expect(unrecovered(codec)).toEqual([]);
    }
  });

  test.each([
    ['flat_xor_hd_3', 3, 3, 2],
    ['flat_xor_hd_3', 15, 6, 2],
    ['flat_xor_hd_4', 10, 5, 3],
    ['flat_xor_hd_4', 12, 6, 3],
  ])('%s at %i+%i', (type, k, m, tolerance) => {
    const codec = createCodec({ type, k, m });
    expect(codec.tolerance).toBe(tolerance);
    expect(unrecovered(codec)).toEqual([]);
  });
});

test('bad-matrix: Cauchy decodes any five losses; Vandermonde admits and refuses its unlucky ones', () => {
  expect(unrecovered(createCodec({ type: 'isa_l_rs_cauchy', k: 10, m: 5 }), [5])).toEqual([]);

  const codec = createCodec({ type: 'isa_l_rs_vand', k: 10, m: 5 });
  const unlucky = [...subsets(15, 10)].filter((left) => !codec.needed(left));
  expect(codec.tolerance).toBe(4);
  expect(unlucky.length).toBeGreaterThan(0);
  const fragments = codec.encode(seededBytes(1000));
  for (const left of unlucky) {
    expect(refusal(() => codec.decode(left.map((index) => fragments[index]!))).code).toBe('undecodable');
    expect(codec.survivesOneLoss([...left, range(15).find((index) => !left.includes(index))!])).toBe(false);
  }
  expect(createCodec({ type: 'isa_l_rs_vand', k: 22, m: 4 }).tolerance).toBe(3);
});

describe('which fragments are needed', () => {
  test('Reed-Solomon takes the first k distinct ones', () => {
    const codec = createCodec({ type: 'isa_l_rs_cauchy', k: 4, m: 2 });
    expect(codec.needed([5, 5, 9, 1, 0, 3, 2])).toEqual([5, 1, 0, 3]);
    expect(codec.needed([5, 1, 1, 0])).toBeUndefined();
    expect(codec.needed([0, 1, 2, 3, 4], [5])).toEqual([0, 1, 2, 3]);
    expect(codec.needed([0, 4], [4])).toEqual([4]);
    expect(codec.survivesOneLoss([0, 1, 2, 3, 3])).toBe(false);
    expect(codec.survivesOneLoss([0, 1, 2, 3, 5])).toBe(true);
    expect(refusal(() => codec.needed([0, 1, 2, 3], [6])).code).toBe('bad-argument');
  });

  test('flat XOR rebuilds from fewer than k', () => {
    const codec = createCodec({ type: 'flat_xor_hd_3', k: 15, m: 6 });
    const fragments = codec.encode(seededBytes(5000));
    for (const lost of range(21)) {
      const sources = codec.needed(range(21).toSpliced(lost, 1), [lost])!;
      expect(sources.length).toBeLessThanOrEqual(5);
      expect(
        codec.rebuild(
          sources.map((index) => fragments[index]!),
          [lost],
        ),
      ).toEqual([fragments[lost]]);
    }
  });

  test('for flat XOR, every answer agrees with brute force', () => {
    const [k, n] = [5, 10];
    const codec = createCodec({ type: 'flat_xor_hd_4', k, m: 5 });
    // A set gives an index unless some message is zero on all of the set and not on that index.
    const nonzeroAt = range(2 ** k).map((message) => {
      const segment = Buffer.from(range(4 * k).map((byte) => (message >> (byte >> 2)) & 1));
      return codec.encode(segment).map((fragment) => fragment[headerBytes] !== 0);
    });
    const gives = (set: number[], wanted: number[]) =>
      nonzeroAt.every((at) => set.some((index) => at[index]) || !wanted.some((index) => at[index]));
    const { shuffled } = seededRandom('sets');
    const sets = range(n + 1).flatMap((size) => [...subsets(n, size)].map(shuffled));
    for (const set of sets) {
      for (const wanted of [undefined, [2], [7, 0]]) {
        const chosen = codec.needed(set, wanted);
        expect(chosen !== undefined).toBe(gives(set, wanted ?? range(k)));
        if (chosen)
          expect(
            gives(
              chosen.filter((index) => set.includes(index)),
              wanted ?? range(k),
            ),
          ).toBe(true);
      }
      const safe = set.length > 0 && set.every((_, lost) => gives(set.toSpliced(lost, 1), range(k)));
      expect(codec.survivesOneLoss(set)).toBe(safe);
    }
    expect(sets.some((set) => set.length === k + 1 && !codec.survivesOneLoss(set))).toBe(true);
  });
});

test.each(everyType)('$type encodes an empty segment as bare headers', (scheme) => {
  const codec = createCodec(scheme);
  const fragments = codec.encode([]);
  expect(fragments.map(({ length }) => length)).toEqual(Array(scheme.k + scheme.m).fill(headerBytes));
  expect(recovers(codec, Buffer.alloc(0), fragments, [0, 1])).toBe(true);
});

test('a segment may come a byte at a time', () => {
  const codec = createCodec(everyType[0]!);
  const segment = seededBytes(70_000);
  const pieces = range(segment.length).map((at) => segment.subarray(at, at + 1));
  expect(same(codec.encode(pieces), codec.encode(segment))).toBe(true);
});

test('a healthy read copies nothing', () => {
  const codec = createCodec(everyType[0]!);
  const fragments = codec.encode(seededBytes(100_001));
  codec.decodeParts(fragments).forEach((part, index) => {
    expect(part.buffer).toBe(fragments[index]!.buffer);
    expect(part.byteOffset).toBe(fragments[index]!.byteOffset + headerBytes);
  });
});

test('a degraded read puts only the lost pieces into the workspace', () => {
  const codec = createCodec(everyType[0]!);
  const segment = seededBytes(100_001);
  const workspace = Buffer.alloc(codec.workspaceSize(segment.length));
  const left = codec.encode(segment).filter((_, index) => index !== 0 && index !== codec.k - 1);
  const pieces = codec.decodeParts(left, workspace);
  expect(segment.equals(Buffer.concat(pieces))).toBe(true);
  const computed = pieces.flatMap((piece, index) => (piece.buffer === workspace.buffer ? [index] : []));
  expect(computed).toEqual([0, codec.k - 1]);
  expect(refusal(() => codec.decodeParts(left, workspace.subarray(0, 9))).message).toMatch(/at least/);
});

test('a workspace is used if it is large enough and apart from the input', () => {
  const codec = createCodec(everyType[0]!);
  const segment = seededBytes(10_000);
  const [first, second] = [0, 1].map(() => Buffer.alloc(codec.workspaceSize(segment.length)));
  const left = codec.encode(segment, first).slice(2);
  expect(left[0]!.buffer).toBe(first!.buffer);
  expect(codec.decode(left, second).buffer).toBe(second!.buffer);
  expect(segment.equals(second!.subarray(0, segment.length))).toBe(true);
  expect(refusal(() => codec.decode(left, first)).message).toMatch(/overlap/);
  expect(refusal(() => codec.encode(segment, first!.subarray(1))).message).toMatch(/at least/);
});
