import { expect, test } from 'vitest';
import { CodecError, crc32, createCodec, headerBytes, parseHeader, verifyFragment } from '#codec';
import { range } from '../../packages/codec/field.js';
import { seededBytes } from '../support/bytes.js';
import { everyType, refusal, seededRandom } from './support.js';

const scheme = { type: 'isa_l_rs_cauchy', k: 4, m: 2 };
const codec = createCodec(scheme);
const segment = seededBytes(1000);
const fragments = codec.encode(segment);
const good = fragments[2]!;

function flipped(bytes: Buffer, bit: number) {
  const copy = Buffer.from(bytes);
  copy[bit >> 3]! ^= 1 << (bit & 7);
  return copy;
}

/** A changed fragment whose header CRC is right again. */
function forged(bytes: Buffer, change: (copy: Buffer) => unknown) {
  const copy = Buffer.from(bytes);
  change(copy);
  copy.writeUInt32LE(crc32(copy.subarray(0, 59)), 67);
  return copy;
}

test.each([
  ['foreign-fragment', /magic/, seededBytes(good.length)],
  ['foreign-fragment', /back end 4/, createCodec({ ...scheme, type: 'isa_l_rs_vand' }).encode(segment)[2]!],
  ['foreign-fragment', /limit/, forged(good, (copy) => copy.writeBigUInt64LE(2n ** 32n + 1000n, 12))],
  ['foreign-fragment', /checksum type 9/, forged(good, (copy) => (copy[20] = 9))],
  ['truncated-fragment', /less than a header/, good.subarray(0, 79)],
  ['truncated-fragment', /249 payload bytes/, good.subarray(0, -1)],
  ['corrupt-fragment', /header CRC/, flipped(good, 0)],
  ['corrupt-fragment', /payload CRC of index 2/, flipped(good, 1000)],
  ['mismatched-fragment', /too long/, Buffer.concat([good, Buffer.of(0)])],
  ['mismatched-fragment', /segment of 999/, codec.encode(segment.subarray(1))[2]!],
  [
    'mismatched-fragment',
    /not from isa_l_rs_cauchy 4\+2/,
    createCodec({ ...scheme, k: 5 }).encode(segment)[2]!,
  ],
  ['mismatched-fragment', /index 6 does not exist/, createCodec({ ...scheme, m: 3 }).encode(segment)[6]!],
  ['mismatched-fragment', /twice/, codec.encode(seededBytes(1000, 'other'))[0]!],
  ['bad-argument', /Uint8Array/, 'text' as never],
])('%s: %s', (code, message, bad) => {
  const given = fragments.slice(0, 5).with(2, bad);
  for (const use of [
    () => codec.decode(given),
    () => codec.decodeParts(given),
    () => codec.rebuild(given, [5]),
  ]) {
    expect(refusal(use)).toMatchObject({ code, position: 2, message: expect.stringMatching(message) });
  }
});

test('too few distinct fragments are an error', () => {
  expect(refusal(() => codec.decode([])).code).toBe('undecodable');
  expect(refusal(() => codec.decode([good, ...fragments.slice(0, 3)])).message).toMatch(/\[0, 1, 2\]/);
});

test.each([
  [{ type: 'isa_l_rs_cauchi', k: 4, m: 2 }, 'unknown-type', /isa_l_rs_cauchy/],
  [{ ...scheme, k: 0 }, 'bad-scheme', /whole numbers/],
  [{ ...scheme, m: 1.5 }, 'bad-scheme', /whole numbers/],
  [{ ...scheme, k: 31 }, 'bad-scheme', /at most 32/],
  [{ type: 'jerasure_rs_cauchy', k: 12, m: 6 }, 'bad-scheme', /at most 16/],
  [{ type: 'flat_xor_hd_3', k: 4, m: 2 }, 'bad-scheme', /3\+3, 5\+5/],
])('the scheme %j is refused', (bad, code, message) => {
  expect(refusal(() => createCodec(bad))).toMatchObject({ code, message: expect.stringMatching(message) });
});

test('bad arguments are refused', () => {
  expect(refusal(() => createCodec(scheme, { kernel: 'mmx' })).message).toMatch(/typescript/);
  expect(refusal(() => codec.encode('text' as never)).code).toBe('bad-argument');
  expect(refusal(() => codec.encode(Array(1025).fill(Buffer.alloc(2 ** 20)))).message).toMatch(/1073741824/);
  expect(refusal(() => codec.rebuild(fragments, [-1])).code).toBe('bad-argument');
  expect(refusal(() => crc32('text' as never)).code).toBe('bad-argument');
});

test.each([false, true])('any flipped bit outside the writer version is caught (legacy: %s)', (legacyCrc) => {
  const fragment = createCodec(scheme, { legacyCrc }).encode(segment)[5]!;
  expect(verifyFragment(fragment)).toMatchObject({ index: 5, segmentBytes: 1000, checksum: true, legacyCrc });
  for (const bit of range(fragment.length * 8).filter((bit) => bit < 63 * 8 || bit >= 67 * 8)) {
    refusal(() => verifyFragment(flipped(fragment, bit)));
  }
});

test('a header from before header CRCs is read, but an old version does not excuse a wrong CRC', () => {
  const old = Buffer.from(good);
  old.writeUInt32LE(0x010100, 63);
  expect(refusal(() => parseHeader(flipped(old, 0))).code).toBe('corrupt-fragment');
  expect(parseHeader(old.fill(0, 67, 71)).index).toBe(2);
});

test('property: whatever a header says, the result is a CodecError or no larger than the input', () => {
  const { below } = seededRandom('headers');
  const edges = [0, 1, 2, 5, 31, 32, 250, 999, 1001, 2 ** 30, 2 ** 31, 2 ** 32 - 1];
  const outcomes = new Set<string>();
  for (const scheme of everyType) {
    const codec = createCodec(scheme);
    const stripe = codec.encode(segment).slice(1);
    for (let trial = 0; trial < 600; trial++) {
      const at = below(2) ? [0, 4, 8, 12, 16, 20, 63][below(7)]! : below(headerBytes - 3);
      const value = below(3) ? edges[below(edges.length)]! : below(2 ** 32);
      const victim = below(2) ? below(stripe.length) : undefined;
      const given = stripe.map((fragment, position) => {
        if (position !== (victim ?? position)) return fragment;
        const changed = forged(fragment, (copy) => copy.writeUInt32LE(value, at));
        return below(20) ? changed : changed.subarray(0, below(changed.length));
      });
      try {
        const { length } = codec.decode(given);
        expect(length).toBeLessThanOrEqual(scheme.k * (stripe[0]!.length - headerBytes));
        expect(codec.rebuild(given, [0])[0]!.length).toBe(stripe[0]!.length);
        outcomes.add('decoded');
      } catch (error) {
        if (!(error instanceof CodecError)) throw error;
        outcomes.add(error.code);
      }
    }
  }
  const expected = [
    'decoded',
    'corrupt-fragment',
    'foreign-fragment',
    'mismatched-fragment',
    'truncated-fragment',
  ];
  expect([...outcomes]).toEqual(expect.arrayContaining(expected));
});
