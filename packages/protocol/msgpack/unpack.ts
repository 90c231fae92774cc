import * as format from './format.js';

/** The most items that one array, and one map, may have. */
export interface ItemLimits {
  array: number;
  map: number;
}

const MESSAGE_LIMITS: ItemLimits = { array: 2 ** 21, map: 2 ** 20 };
const SLOT_BITS = 10;
/** A text's length, then its bytes. */
const SLOT_WORDS = 16;
const MAX_REMEMBERED_BYTES = 4 * (SLOT_WORDS - 1);
const SCATTER = 0x9e3779b1;
const NO_BYTES: Buffer = Buffer.alloc(0);
const NO_WORDS: DataView = new DataView(new ArrayBuffer(0));

/** Keys recur in every message, and the answers of an object's devices repeat its name, version and ETag. */
const remembered = new Array<string>(2 ** SLOT_BITS).fill('');
const rememberedWords = new Int32Array(2 ** SLOT_BITS * SLOT_WORDS);

// One state for all calls: unpacking never yields, and runs no code but this.
let source = NO_BYTES;
let words = NO_WORDS;
let at = 0;
let most = MESSAGE_LIMITS;

const cutShort = (): Error => new RangeError('the msgpack is cut short');

/** Passes over `bytes`, and gives their position. */
function skip(bytes: number): number {
  if (at + bytes > source.length) throw cutShort();
  return (at += bytes) - bytes;
}

function readUnsigned(width: number): number {
  let value = 0;
  for (let i = skip(width); i < at; i++) value = value * 256 + source[i]!;
  return value;
}

/** Compares four bytes at a time. The last four may overlap those before, and fewer than four are taken as a number. */
function readText(length: number): string {
  const start = skip(length);
  const end = at;
  if (length > MAX_REMEMBERED_BYTES) return source.toString('utf8', start, end);
  const view = words;
  let last = 0;
  if (length >= 4) last = view.getInt32(end - 4);
  else for (let i = start; i < end; i++) last = (last << 8) | view.getUint8(i);
  const first = length > 4 ? view.getInt32(start) : 0;
  const slot = Math.imul(Math.imul(first + length, SCATTER) ^ last, SCATTER) >>> (32 - SLOT_BITS);

  let word = slot * SLOT_WORDS;
  let differs = (rememberedWords[word]! ^ length) | (rememberedWords[word + 1]! ^ last);
  rememberedWords[word++] = length;
  rememberedWords[word++] = last;
  for (let i = start; i < end - 4; i += 4) {
    const next = view.getInt32(i);
    differs |= rememberedWords[word]! ^ next;
    rememberedWords[word++] = next;
  }
  return differs ? (remembered[slot] = source.toString('utf8', start, end)) : remembered[slot]!;
}

function expectRoom(count: number, limit: number, depth: number): void {
  if (count > limit) throw new RangeError(`an array or map has over ${limit} items`);
  if (count > source.length - at) throw cutShort();
  if (depth === format.MAX_DEPTH) throw new RangeError(`values are nested over ${depth} deep`);
}

function readArray(count: number, depth: number): unknown[] {
  expectRoom(count, most.array, depth);
  // A long one grows as it is read, so that a false count takes no memory.
  const items = count < 16 ? new Array<unknown>(count) : [];
  for (let i = 0; i < count; i++) items[i] = read(depth + 1);
  return items;
}

function readMap(count: number, depth: number): Record<string, unknown> {
  expectRoom(count, most.map, depth);
  const map: Record<string, unknown> = {};
  for (let i = 0; i < count; i++) {
    const key = read(depth + 1);
    if (typeof key !== 'string' || key === '__proto__') throw new TypeError('a key is __proto__, or no text');
    map[key] = read(depth + 1);
  }
  return map;
}

function read(depth: number): unknown {
  if (at >= source.length) throw cutShort();
  const kind = source[at++]!;
  if (kind < format.FIXMAP) return kind;
  if (kind < format.FIXARRAY) return readMap(kind & 15, depth);
  if (kind < format.FIXSTR) return readArray(kind & 15, depth);
  if (kind < format.NIL) return readText(kind & 31);
  if (kind >= format.NEGATIVE_FIXINT) return kind - 256;
  switch (kind) {
    case format.NIL:
      return null;
    case format.FALSE:
    case format.TRUE:
      return kind === format.TRUE;
    case format.STR8:
    case format.STR16:
    case format.STR32:
      return readText(readUnsigned(1 << (kind - format.STR8)));
    case format.UINT8:
    case format.UINT16:
    case format.UINT32:
      return readUnsigned(1 << (kind - format.UINT8));
    case format.BIN8:
    case format.BIN16:
    case format.BIN32:
      return source.subarray(skip(readUnsigned(1 << (kind - format.BIN8))), at);
    case format.INT8:
    case format.INT16:
    case format.INT32: {
      const width = 1 << (kind - format.INT8);
      return source.readIntBE(skip(width), width);
    }
    case format.UINT64:
      return Number(source.readBigUInt64BE(skip(8)));
    case format.INT64:
      return Number(source.readBigInt64BE(skip(8)));
    case format.FLOAT32:
      return source.readFloatBE(skip(4));
    case format.FLOAT64:
      return source.readDoubleBE(skip(8));
    case format.ARRAY16:
    case format.ARRAY32:
      return readArray(readUnsigned(2 << (kind - format.ARRAY16)), depth);
    case format.MAP16:
    case format.MAP32:
      return readMap(readUnsigned(2 << (kind - format.MAP16)), depth);
    default:
      throw new TypeError(`0x${kind.toString(16)} starts no value that Apus writes`);
  }
}

/** A run of msgpack values. Their byte strings point into `bytes`. */
export function unpackAll(bytes: Uint8Array, limits = MESSAGE_LIMITS): unknown[] {
  const values: unknown[] = [];
  source = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  at = 0;
  most = limits;
  try {
    while (at < bytes.length) values.push(read(0));
    return values;
  } finally {
    source = NO_BYTES;
    words = NO_WORDS;
  }
}

export function unpack(bytes: Uint8Array, limits?: ItemLimits): unknown {
  const values = unpackAll(bytes, limits);
  if (values.length !== 1) throw new RangeError(`the msgpack has ${values.length} values, not one`);
  return values[0];
}
