import type { z } from 'zod';
import { crc32 } from '#codec';
import { compiled, messageOf, pack, StoreError, Trailer, unpack } from '#protocol';
import { expandTrailer, shortTrailerOf } from './short-trailer.js';

/**
 * An archive's trailer, and the whole of a `.meta` or `.ts` file, is a checksummed record, read from its end:
 *
 *     msgpack | u32 its length | u32 format version | u32 CRC-32 of all that | "APUS"
 */
const FORMAT_VERSION = 1;
const END_BYTES = 16;
export const MAX_RECORD_BYTES = 16 * 2 ** 20;
const MAGIC = 'APUS';
const ITEM_LIMITS = { array: 2 ** 16, map: 2 ** 16 };

export function encodeRecord(record: object): Buffer {
  const body = pack(record, 'nil');
  const encoded = Buffer.allocUnsafe(body.length + END_BYTES);
  encoded.set(body);
  encoded.writeUInt32LE(body.length, body.length);
  encoded.writeUInt32LE(FORMAT_VERSION, body.length + 4);
  encoded.writeUInt32LE(crc32(encoded.subarray(0, -8)), body.length + 8);
  encoded.write(MAGIC, body.length + 12, 'latin1');
  return encoded;
}

/** Only for packs, which no release opens that cannot read this form. */
export const encodePackedTrailer = (trailer: Trailer): Buffer => encodeRecord(shortTrailerOf(trailer));

/** The whole length of the record that `tail` ends with. */
export function recordLength(tail: Buffer): number {
  if (tail.length < END_BYTES || tail.toString('latin1', tail.length - 4) !== MAGIC) {
    throw new StoreError('corrupt', 'the trailer is missing');
  }
  const length = tail.readUInt32LE(tail.length - END_BYTES) + END_BYTES;
  if (length > MAX_RECORD_BYTES) throw new StoreError('corrupt', 'the trailer has an impossible length');
  return length;
}

/** Reads the record that `tail` ends with. Only damage is `corrupt`, since that sends a file to quarantine. */
export function decodeRecord<T>(tail: Buffer, schema: z.ZodType<T>): T {
  const length = recordLength(tail);
  if (length > tail.length) throw new StoreError('corrupt', 'the trailer is cut short');
  const encoded = tail.subarray(tail.length - length);
  if (crc32(encoded.subarray(0, -8)) !== encoded.readUInt32LE(length - 8))
    throw new StoreError('corrupt', 'the trailer');
  const version = encoded.readUInt32LE(length - 12);
  if (version !== FORMAT_VERSION)
    throw new StoreError('disk-error', `a file has format ${version}, which needs a newer Apus`);
  try {
    const record = unpack(encoded.subarray(0, -END_BYTES), ITEM_LIMITS);
    const isShortTrailer = Object.is(schema, Trailer) && Array.isArray(record);
    return compiled(schema).parse(isShortTrailer ? expandTrailer(record) : record);
  } catch (error) {
    // The checksum says that this is what was written, so every other disk has the same, and none may give it up.
    throw new StoreError(
      'disk-error',
      `an intact trailer that this Apus cannot read (${messageOf(error)})`,
      error,
    );
  }
}
