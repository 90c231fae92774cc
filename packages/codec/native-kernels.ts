import { bitSlice, type Field, type Matrix } from './field.js';
import type { Kernel } from './kernel.js';

type Payloads = readonly Uint8Array[];

/** The functions of native/addon.cc. `kernel` is a position in `kernels`. */
export interface Addon {
  kernels: string[];
  crc32(kernel: number, bytes: Uint8Array, previous: number): number;
  /** The payloads are the inputs, the outputs, and then any places to copy the first inputs to. */
  multiply(
    kernel: number,
    fieldBits: number,
    table: Uint8Array,
    columns: number,
    rows: number,
    ...payloads: Payloads
  ): void;
  encode(
    kernel: number,
    fieldBits: number,
    table: Uint8Array,
    k: number,
    m: number,
    pieces: Payloads,
    header: Uint8Array,
    slab: Uint8Array,
    stride: number,
  ): number;
}

const mapBytes = 40;

/** A linear map from byte to byte, as two tables of 16 for shuffles and then a bit matrix for GFNI. */
function writeMap(table: Uint8Array, at: number, map: (byte: number) => number): void {
  for (let nibble = 0; nibble < 16; nibble++) {
    table[at + nibble] = map(nibble);
    table[at + 16 + nibble] = map(nibble << 4);
  }
  for (let from = 0; from < 8; from++) {
    const image = map(1 << from);
    for (let to = 0; to < 8; to++) table[at + 39 - to]! |= ((image >> to) & 1) << from;
  }
}

/** The addon knows no field: it is handed each coefficient as maps between bytes (see native/kernel.h). */
function tableFor(field: Field, matrix: Matrix): Uint8Array {
  if (field.bits === 1) return Uint8Array.from(matrix.flat());
  if (field.bits === 4) return Uint8Array.from(bitSlice(field, matrix).flat());
  const width = field.bits / 8;
  const coefficients = matrix.flat();
  const table = new Uint8Array(coefficients.length * width * width * mapBytes);
  let at = 0;
  for (const coefficient of coefficients) {
    for (let to = 0; to < field.bits; to += 8) {
      for (let from = 0; from < field.bits; from += 8, at += mapBytes) {
        writeMap(table, at, (byte) => field.multiply(coefficient, byte << from) >> to);
      }
    }
  }
  return table;
}

/** The addon's kernels that this CPU can run, fastest first. */
export function nativeKernels(addon: Addon): Kernel[] {
  return addon.kernels.map((name, id) => ({
    name,
    crc32: (bytes, previous) => addon.crc32(id, bytes, previous),
    prepare(field, matrix) {
      const table = tableFor(field, matrix);
      const [rows, columns] = [matrix.length, matrix[0]!.length];
      return {
        apply: (inputs, outputs, copies = []) =>
          addon.multiply(id, field.bits, table, columns, rows, ...inputs, ...outputs, ...copies),
        encode: (pieces, header, slab, stride) =>
          addon.encode(id, field.bits, table, columns, rows, pieces, header, slab, stride),
      };
    },
  }));
}
