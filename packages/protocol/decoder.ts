import { Decoder, type DecoderOptions } from '@msgpack/msgpack';

const BYTE_ORDER_MARK = '\ufeff';
const MARK_BYTES = Buffer.byteLength(BYTE_ORDER_MARK);

/** The library builds text from an array of characters, and caches map keys up to this length. */
const MAX_SHORT_BYTES = 16;

function isAscii(bytes: Uint8Array, start: number, end: number): boolean {
  let bits = 0;
  for (let at = start; at < end; at++) bits |= bytes[at]!;
  return bits < 0x80;
}

interface Internals {
  readonly bytes: Uint8Array;
  readonly maxStrLength: number;
  pos: number;
  decodeUtf8String(byteLength: number, headerOffset: number): string;
}

/**
 * A msgpack decoder that gives every string as it was encoded. The library's own drops a byte order mark from
 * the start of a long one, which would turn an object's name into another's. It has no option against that.
 */
export function exactDecoder(options: DecoderOptions): Decoder {
  const decoder = new Decoder(options);
  const internals = decoder as unknown as Internals;
  const decodeText = internals.decodeUtf8String.bind(decoder);
  internals.decodeUtf8String = (byteLength, headerOffset): string => {
    const { bytes } = internals;
    const start = internals.pos + headerOffset;
    const end = start + byteLength;
    const isWorthIt =
      byteLength > MAX_SHORT_BYTES && byteLength <= internals.maxStrLength && end <= bytes.length;
    if (isWorthIt && bytes instanceof Buffer && isAscii(bytes, start, end)) {
      internals.pos = end;
      return bytes.toString('latin1', start, end);
    }
    const text = decodeText(byteLength, headerOffset);
    const lostMark = text.length < byteLength && Buffer.byteLength(text) + MARK_BYTES === byteLength;
    return lostMark ? BYTE_ORDER_MARK + text : text;
  };
  return decoder;
}
