import { expect, test } from 'vitest';
import { parseFileName, encodeRecord, classify, decodeRecord } from '#archive';
import { nextVersion, StoreError, successorOf, Tombstone, Version } from '#protocol';
import { systemClock, systemRandom } from '#runtime';
import { type Entry, packEntry, packFrame, parseFrame } from '../../packages/protocol/frame.js';
import { Reassembler, splitFrame } from '../../packages/protocol/pieces.js';
import { seededBytes } from '../support/index.js';

const V1 = '1700000000.00001_00000000000000aa';
const V2 = '1700000000.00002_0000000000000001';
const V3 = '1700000000.00003';
const tombstone = { name: { account: 'a', container: 'c', object: 'é' }, version: V1 };
const entries: Entry[] = [
  { kind: 'call', id: 1, name: 'upload.data', txn: 'tx', body: { segment: 2, bytes: seededBytes(300) } },
  { kind: 'fault', id: 2, name: 'gone', txn: '', body: 'detail' },
  { kind: 'reply', id: 3, name: '', txn: '', body: { bytes: Buffer.alloc(0) } },
];
const frame = Buffer.concat(packFrame('me', entries.map(packEntry)));

/** Every cut, and every byte changed, of `bytes`; then seeded noise. */
function* damaged(bytes: Buffer, upTo = bytes.length) {
  for (let at = 0; at < bytes.length; at++) yield bytes.subarray(0, at);
  for (let at = 0; at < upTo; at++) yield Buffer.from(bytes).fill(bytes[at]! ^ (1 << (at % 8)), at, at + 1);
  for (let seed = 0; seed < 200; seed++)
    yield Buffer.concat([bytes.subarray(0, seed % 12), seededBytes(seed, seed), bytes.subarray(-4)]);
}

test('a frame gives its entries back', () => {
  expect(parseFrame(frame)).toEqual({ from: 'me', entries });
});

test('text of any length and kind crosses the bus unchanged', () => {
  const texts = [0, 15, 16, 17, 31, 32, 200, 256, 70_000].flatMap((length) =>
    ['', '\0', '\x7f', '\x80', 'é', '\ufeff', '😀'].flatMap((odd) => [
      odd + 'x'.repeat(length),
      'x'.repeat(length) + odd,
    ]),
  );
  const body = { texts, keys: Object.fromEntries(texts.map((text) => [text, 1])) };
  const sent = Buffer.concat(packFrame('me', [packEntry({ kind: 'reply', id: 1, name: '', txn: '', body })]));
  expect(parseFrame(sent).entries[0]!.body).toEqual(body);
});

test('a frame with any damage to its head or length is refused by name', () => {
  const reassembler = new Reassembler(systemClock);
  for (const bytes of damaged(frame, frame.length - 300)) {
    try {
      const whole = reassembler.accept(bytes);
      if (whole) expect.unreachable(JSON.stringify(parseFrame(whole)));
    } catch (error) {
      expect(error).toMatchObject({ code: 'bad-message' });
    }
  }
  expect(() => parseFrame(Buffer.from(frame).fill(2, 0, 1))).toThrow('protocol version 2');
});

test('pieces make the frame again in any order, also when some come twice', () => {
  const pieces = splitFrame([frame], 64, () => '0123456789abcdef').map((parts) => Buffer.concat(parts));
  expect(Math.max(...pieces.map((piece) => piece.length))).toBe(64);
  const reassembler = new Reassembler(systemClock);
  const results = [pieces[3]!, ...pieces.reverse()].map((piece) => reassembler.accept(piece));
  expect(results.filter(Boolean)).toEqual([frame]);
});

test('a sealed record reads back behind any bytes, and any damage is `corrupt`', () => {
  const sealed = encodeRecord(tombstone);
  expect(decodeRecord(Buffer.concat([seededBytes(50), sealed]), Tombstone)).toEqual(tombstone);
  for (const bytes of damaged(sealed)) {
    expect(() => decodeRecord(bytes, Tombstone)).toThrow(expect.objectContaining({ code: 'corrupt' }));
  }
  expect(() => decodeRecord(encodeRecord({ other: 1 }), Tombstone)).toThrow(StoreError);
});

test('format 1 of a sealed record stays as it is', () => {
  expect(encodeRecord({ a: 1 }).toString('hex')).toBe('81a161010400000001000000fa92eca541505553');
});

test('a new version is later than what was seen, whatever the clock says', () => {
  const world = { clock: { ...systemClock, now: () => 1000 }, random: systemRandom };
  for (const seen of [V1, V3, '1700000000.99999_ffffffffffffffff']) {
    const [next, successor] = [Version.parse(nextVersion(world, seen)), Version.parse(successorOf(seen))];
    expect([seen < successor, successor < next]).toEqual([true, true]);
  }
});

test.each([
  [[`${V1}#0#d.data`, `${V2}#0.data`], []],
  [
    [`${V1}#0#d.data`, `${V1}#3.data`, `${V2}#0#d.data`],
    [`${V1}#0#d.data`, `${V1}#3.data`],
  ],
  [[`${V1}.data`, `${V2}.pending`, `${V3}.meta`, `${V2}.meta`], [`${V2}.meta`]],
  [[`${V1}#0#d.data`, `${V1}.ts`, `${V3}#0.data`], [`${V1}#0#d.data`]],
  [[`${V1}.ts`, `${V2}#0.data`, `${V2}.durable`], [`${V1}.ts`]],
  [
    [`${V1}#0.data`, `${V1}#0#d.data`, `${V1}.lost`],
    [`${V1}#0.data`, `${V1}.lost`],
  ],
  [[`${V2}.lost`, `${V1}#0#d.data`, 'notes.txt', `${V3}#x.data`], []],
])('of the files %j, %j are obsolete', (names, obsolete) => {
  expect(
    classify(names)
      .obsolete.map(({ name }) => name)
      .sort(),
  ).toEqual(obsolete.sort());
  expect(parseFileName('../' + names[0])).toBeUndefined();
});
