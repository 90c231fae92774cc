import { crc32 } from 'node:zlib';
import { bitSlice, type Field, type Matrix, packetBytes, range, symbolBytes } from './field.js';
import { type Kernel, plainTransform, type Transform } from './kernel.js';

const blockSymbols = 4096;
const sums = new Int32Array(blockSymbols);

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

function addProducts(table: Int32Array, input: Uint8Array, start: number, step: number, count: number): void {
  for (let i = 0, at = start; i < count; i++, at += step) sums[i]! ^= table[input[at]!]!;
}

function takeSums(shift: number, output: Uint8Array, start: number, step: number, count: number): void {
  for (let i = 0, at = start; i < count; i++, at += step) output[at] = sums[i]! >> shift;
}

/** GF(2^8) and GF(2^16). A table entry packs the products for as many rows as fit in 32 bits. */
function tableTransform(field: Field, matrix: Matrix): Transform {
  const width = symbolBytes[field.bits];
  const rowsPerPass = 32 / field.bits;
  const passes = range(Math.ceil(matrix.length / rowsPerPass)).map((pass) => {
    const first = pass * rowsPerPass;
    const rows = matrix.slice(first, first + rowsPerPass);
    const packed = (column: number, symbol: number): number =>
      rows.reduce((word, row, r) => word | (field.multiply(row[column]!, symbol) << (r * field.bits)), 0);
    const tables = rows[0]!.map((_, column) =>
      range(width).map((byte) => new Int32Array(256).map((_, value) => packed(column, value << (8 * byte)))),
    );
    return { first, rowCount: rows.length, tables };
  });
  return plainTransform((inputs, outputs) => {
    const length = inputs[0]!.length;
    for (let start = 0; start < length; start += blockSymbols * width) {
      const count = Math.min(blockSymbols, (length - start) / width);
      for (const { first, rowCount, tables } of passes) {
        sums.fill(0, 0, count);
        inputs.forEach((input, column) =>
          tables[column]!.forEach((table, byte) => addProducts(table, input, start + byte, width, count)),
        );
        for (let byte = 0; byte < rowCount * width; byte++) {
          const output = outputs[first + Math.floor(byte / width)]!;
          takeSums(8 * byte, output, start + (byte % width), width, count);
        }
      }
    }
  });
}

function xorInto(output: DataView, to: number, input: DataView, from: number, length: number): void {
  let at = 0;
  for (; at + 4 <= length; at += 4) {
    output.setInt32(to + at, output.getInt32(to + at, true) ^ input.getInt32(from + at, true), true);
  }
  for (; at < length; at++) output.setUint8(to + at, output.getUint8(to + at) ^ input.getUint8(from + at));
}

/** GF(2), where each block of a payload holds `planes` packets and each has its own row and column. */
function xorTransform(bits: Matrix, planes: number): Transform {
  const columnsByRow = bits.map((row) => range(row.length).filter((column) => row[column]));
  return plainTransform((inputs, outputs) => {
    const length = inputs[0]!.length;
    const sources = inputs.map(viewOf);
    const targets = outputs.map((output) => viewOf(output.fill(0)));
    for (let block = 0; block < length; block += planes * packetBytes) {
      const size = Math.min(packetBytes, length - block);
      const offset = (line: number): number => block + (line % planes) * packetBytes;
      columnsByRow.forEach((columns, row) => {
        const target = targets[Math.floor(row / planes)]!;
        for (const column of columns) {
          xorInto(target, offset(row), sources[Math.floor(column / planes)]!, offset(column), size);
        }
      });
    }
  });
}

export const typescriptKernel: Kernel = {
  name: 'typescript',
  // zlib restarts its sum when it is handed an empty array that has no memory behind it.
  crc32: (bytes, previous) => (bytes.length === 0 ? previous : crc32(bytes, previous)),
  prepare(field, matrix) {
    if (field.bits === 1) return xorTransform(matrix, 1);
    if (field.bits === 4) return xorTransform(bitSlice(field, matrix), 4);
    return tableTransform(field, matrix);
  },
};
