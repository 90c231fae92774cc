// `@msgpack/msgpack`, held to what Apus stores and sends: plain values, well-formed text and bounded nesting.
import {
  Decoder,
  type DecoderOptions,
  Encoder,
  type EncoderOptions,
  type ExtensionCodecType,
} from '@msgpack/msgpack';

/** The most items that one array, and one map, may have. */
export interface ItemLimits {
  array: number;
  map: number;
}

const MESSAGE_LIMITS: ItemLimits = { array: 2 ** 21, map: 2 ** 20 };
const MAX_DEPTH = 100;
/** An encoder's buffer never shrinks, so one that has packed more than this is not kept. */
const MAX_KEPT_BYTES = 64 * 1024;
const BYTE_ORDER_MARK_START = 0xef;

// The library has no options for the rules that the two classes below add, so they override methods that its
// types call private. That is why package.json names its exact version.
interface EncoderSteps extends Pick<Encoder, 'encodeSharedRef'> {
  encodeString(text: string): void;
}

interface DecoderSteps extends Pick<Decoder, 'decodeMulti'> {
  readonly pos: number;
  readonly stack: { length: number };
  pushArrayState(size: number): void;
  pushMapState(size: number): void;
  decodeUtf8String(length: number, headBytes: number): string;
}

const OpenEncoder = Encoder as unknown as new (options: EncoderOptions) => EncoderSteps;
const OpenDecoder = Decoder as unknown as new (options: DecoderOptions) => DecoderSteps;

/** Without this the library would pack a Map or a Set as an empty map, and a Date as an extension. */
const noExtensions: ExtensionCodecType<undefined> = {
  tryToEncode(value) {
    if (Array.isArray(value) || value instanceof Uint8Array) return null;
    if (typeof value !== 'object') throw new TypeError(`a ${typeof value} cannot be packed`);
    const tag = Object.prototype.toString.call(value);
    if (tag !== '[object Object]') throw new TypeError(`an ${tag} cannot be packed`);
    return null;
  },
  decode(_, type) {
    throw new TypeError(`extension ${type} is no value that Apus writes`);
  },
};

class Packer extends OpenEncoder {
  constructor(ignoreUndefined: boolean) {
    // The library counts the innermost value as a level.
    super({ extensionCodec: noExtensions, maxDepth: MAX_DEPTH + 1, ignoreUndefined });
  }

  /** In a short text, the library would write half a surrogate pair as bytes that are not UTF-8. */
  override encodeString(text: string): void {
    super.encodeString(text.toWellFormed());
  }
}

class Unpacker extends OpenDecoder {
  #announcedItems = 0;

  constructor(
    private readonly source: Buffer,
    private readonly limits: ItemLimits,
  ) {
    super({ extensionCodec: noExtensions, mapKeyConverter: textKey });
  }

  override pushArrayState(size: number): void {
    this.#expectRoom(size, this.limits.array);
    super.pushArrayState(size);
  }

  override pushMapState(size: number): void {
    this.#expectRoom(size, this.limits.map);
    super.pushMapState(size);
  }

  /** The library drops a byte order mark from the start of a long text, which would rename an object. */
  override decodeUtf8String(length: number, headBytes: number): string {
    const text = super.decodeUtf8String(length, headBytes);
    const start = this.pos - length;
    return this.source[start] === BYTE_ORDER_MARK_START
      ? this.source.toString('utf8', start, this.pos)
      : text;
  }

  #expectRoom(size: number, limit: number): void {
    if (size > limit) throw new RangeError(`an array or map has over ${limit} items`);
    if (this.stack.length === MAX_DEPTH) throw new RangeError(`values are nested over ${MAX_DEPTH} deep`);
    // The library allocates what an array announces. Every item takes a byte, which bounds the honest total.
    this.#announcedItems += size;
    if (this.#announcedItems > this.source.length) throw new RangeError('the msgpack is cut short');
  }
}

function textKey(key: unknown): string {
  if (typeof key !== 'string') throw new TypeError('a key is no text');
  return key;
}

const packers: { absent?: Packer; nil?: Packer } = {};

/** The shortest msgpack for plain objects, arrays, text, numbers and bytes. Undefined fields are left out, or else nil. */
export function pack(value: unknown, undefinedFields: 'absent' | 'nil' = 'absent'): Buffer {
  const packer = packers[undefinedFields] ?? new Packer(undefinedFields === 'absent');
  packers[undefinedFields] = undefined;
  const packed = Buffer.from(packer.encodeSharedRef(value));
  if (packed.length <= MAX_KEPT_BYTES) packers[undefinedFields] = packer;
  return packed;
}

/** A run of msgpack values. Their byte strings point into `bytes`. */
export function unpackAll(bytes: Uint8Array, limits = MESSAGE_LIMITS): unknown[] {
  const source = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return [...new Unpacker(source, limits).decodeMulti(source)];
}

export function unpack(bytes: Uint8Array, limits?: ItemLimits): unknown {
  const values = unpackAll(bytes, limits);
  if (values.length !== 1) throw new RangeError(`the msgpack has ${values.length} values, not one`);
  return values[0];
}
