import { Decoder, type DecoderOptions } from '@msgpack/msgpack';

const BYTE_ORDER_MARK = '\ufeff';
const MARK_BYTES = Buffer.byteLength(BYTE_ORDER_MARK);

interface Internals {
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
    const text = decodeText(byteLength, headerOffset);
    const lostMark = text.length < byteLength && Buffer.byteLength(text) + MARK_BYTES === byteLength;
    return lostMark ? BYTE_ORDER_MARK + text : text;
  };
  return decoder;
}
