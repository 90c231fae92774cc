import * as format from './format.js';

/** Values are cut from a slab, one behind the other. */
const SLAB_BYTES = 64 * 1024;
const MIN_ROOM_BYTES = 2048;
/** The most that a number, or the head of any other value, takes. */
const HEAD_BYTES = 9;
/** Beyond this, a call into Node is quicker than a loop. */
const MAX_LOOPED_TEXT = 64;

// One state for all calls: packing never yields, and runs no code but this.
let target = Buffer.allocUnsafeSlow(SLAB_BYTES);
let at = 0;
let skipsUndefined = true;

/** Makes room for a head and `bytes` behind it. Positions stay as they are. */
function reserve(bytes: number): void {
  const end = at + HEAD_BYTES + bytes;
  if (end <= target.length) return;
  const larger = Buffer.allocUnsafeSlow(2 * end);
  target.copy(larger, 0, 0, at);
  target = larger;
}

/** The 32-bit form of each kind follows its 16-bit form. */
function writeWide(kind16: number, count: number): void {
  const width = count < 2 ** 16 ? 2 : 4;
  target[at] = width === 2 ? kind16 : kind16 + 1;
  at = target.writeUIntBE(count, at + 1, width);
}

/** For the kinds that have an 8-bit form too. */
function writeCount(kind8: number, count: number): void {
  if (count >= 2 ** 8) return writeWide(kind8 + 1, count);
  target[at++] = kind8;
  target[at++] = count;
}

function writeNumber(value: number): void {
  if (!Number.isSafeInteger(value)) {
    target[at] = format.FLOAT64;
    at = target.writeDoubleBE(value, at + 1);
  } else if (value >= -32 && value < 128) target[at++] = value;
  else if (value > 0 && value < 2 ** 32) writeCount(format.UINT8, value);
  else if (value < 0 && value >= -(2 ** 31)) {
    const doublings = value >= -(2 ** 7) ? 0 : value >= -(2 ** 15) ? 1 : 2;
    target[at] = format.INT8 + doublings;
    at = target.writeIntBE(value, at + 1, 1 << doublings);
  } else {
    target[at] = value > 0 ? format.UINT64 : format.INT64;
    at = target.writeBigInt64BE(BigInt(value), at + 1);
  }
}

function writeText(text: string): void {
  const { length } = text;
  if (length <= MAX_LOOPED_TEXT) {
    reserve(length);
    const bytes = target;
    let end = at;
    if (length >= 32) bytes[end++] = format.STR8;
    bytes[end++] = length >= 32 ? length : format.FIXSTR | length;
    let bits = 0;
    for (let i = 0; i < length; i++) bits |= bytes[end++] = text.charCodeAt(i);
    if (bits < 0x80) return void (at = end);
  }
  const size = Buffer.byteLength(text);
  reserve(size);
  if (size < 32) target[at++] = format.FIXSTR | size;
  else writeCount(format.STR8, size);
  at += target.write(text, at);
}

/** Its entries are counted as they are written, and move over if the count needs more than its one byte. */
function writeMap(map: Record<string, unknown>, depth: number): void {
  const start = at++;
  let count = 0;
  for (const key in map) {
    const value = map[key];
    if (value === undefined && skipsUndefined) continue;
    count++;
    writeText(key);
    if (typeof value === 'string') writeText(value);
    else write(value, depth);
  }
  if (count < 16) return void (target[start] = format.FIXMAP | count);
  reserve(0);
  const [width, end] = [count < 2 ** 16 ? 2 : 4, at];
  target.copyWithin(start + 1 + width, start + 1, end);
  at = start;
  writeWide(format.MAP16, count);
  at = end + width;
}

const tagOf = (value: object): string => Object.prototype.toString.call(value);

function write(value: unknown, depth: number): void {
  reserve(0);
  if (typeof value === 'string') writeText(value);
  else if (typeof value === 'number') writeNumber(value);
  else if (typeof value === 'boolean') target[at++] = value ? format.TRUE : format.FALSE;
  else if (value === null || value === undefined) target[at++] = format.NIL;
  else if (typeof value !== 'object') throw new TypeError(`a ${typeof value} cannot be packed`);
  else if (depth === format.MAX_DEPTH) throw new RangeError(`values are nested over ${depth} deep`);
  else if (Array.isArray(value)) {
    if (value.length < 16) target[at++] = format.FIXARRAY | value.length;
    else writeWide(format.ARRAY16, value.length);
    for (const item of value) write(item, depth + 1);
  } else if (value instanceof Uint8Array) {
    reserve(value.length);
    writeCount(format.BIN8, value.length);
    target.set(value, at);
    at += value.length;
  } else if (Object.getPrototypeOf(value) === Object.prototype || tagOf(value) === '[object Object]')
    writeMap(value as Record<string, unknown>, depth + 1);
  else throw new TypeError(`an ${tagOf(value)} cannot be packed`);
}

/** The shortest msgpack for plain objects, arrays, text, numbers and bytes. Undefined fields are left out, or else nil. */
export function pack(value: unknown, undefinedFields: 'absent' | 'nil' = 'absent'): Buffer {
  const start = at;
  skipsUndefined = undefinedFields === 'absent';
  try {
    write(value, 0);
    return target.subarray(start, at);
  } finally {
    if (target.length > SLAB_BYTES || at > SLAB_BYTES - MIN_ROOM_BYTES) {
      target = Buffer.allocUnsafeSlow(SLAB_BYTES);
      at = 0;
    }
  }
}
