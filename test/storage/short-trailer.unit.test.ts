import { expect, test } from 'vitest';
import { decodeRecord, encodePackedTrailer, encodeRecord } from '#archive';
import { Trailer, unpack } from '#protocol';
import { trailerOf, V1 } from './entries.js';

const usual = trailerOf(V1!);

test('a packed trailer reads as that of a file, with optional and unknown fields too', () => {
  const object = { ...usual.object, client: { size: 1, etag: 'c' }, lock: undefined, later: [1] };
  for (const trailer of [usual, { ...usual, index: null, object, unknown: { a: 'b' } }])
    expect(decodeRecord(encodePackedTrailer(trailer), Trailer)).toEqual(
      decodeRecord(encodeRecord(trailer), Trailer),
    );
  expect(encodeRecord(usual).length - encodePackedTrailer(usual).length).toBeGreaterThan(130);
});

test('the order of its values is a format', () => {
  expect(unpack(encodePackedTrailer(usual).subarray(0, -16))).toEqual([
    ...['a', 'c', 'o', V1, 10_000, 'e', 'a/b', {}, {}, null],
    ...[1, 'test', 4000, 4000, 10_000, usual.checksums, {}, {}],
  ]);
});
