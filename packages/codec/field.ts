export type FieldBits = 1 | 4 | 8 | 16;
export type Matrix = readonly (readonly number[])[];

const polynomials = { 1: 0x3, 4: 0x13, 8: 0x11d, 16: 0x1100b };

/** GF(2^bits). Addition is XOR. */
export class Field {
  private static readonly made = new Map<FieldBits, Field>();
  private readonly order: number;
  private readonly logarithms: Uint16Array;
  private readonly powers: Uint16Array;

  static of(bits: FieldBits): Field {
    const field = Field.made.get(bits) ?? new Field(bits);
    Field.made.set(bits, field);
    return field;
  }

  private constructor(readonly bits: FieldBits) {
    this.order = 2 ** bits - 1;
    this.logarithms = new Uint16Array(this.order + 1);
    this.powers = new Uint16Array(this.order);
    for (let exponent = 0, value = 1; exponent < this.order; exponent++) {
      this.powers[exponent] = value;
      this.logarithms[value] = exponent;
      value <<= 1;
      if (value > this.order) value ^= polynomials[bits];
    }
  }

  powerOfTwo(exponent: number): number {
    return this.powers[exponent % this.order]!;
  }

  multiply(a: number, b: number): number {
    return a && b ? this.powerOfTwo(this.logarithms[a]! + this.logarithms[b]!) : 0;
  }

  divide(a: number, b: number): number {
    if (b === 0) throw new RangeError('division by zero');
    return a ? this.powerOfTwo(this.logarithms[a]! + this.order - this.logarithms[b]!) : 0;
  }
}

export function range(length: number, first = 0): number[] {
  return Array.from({ length }, (_, offset) => first + offset);
}

export function matrixOf(rows: number, columns: number, at: (row: number, column: number) => number): Matrix {
  return range(rows).map((row) => range(columns).map((column) => at(row, column)));
}

/**
 * Writes each target row as a sum of multiples of the source rows, by Gaussian elimination. A source
 * that earlier ones already imply gets zeros. Undefined if a target is out of their reach.
 */
export function express(field: Field, sources: Matrix, targets: Matrix): Matrix | undefined {
  const basis: { pivot: number; row: number[] }[] = [];
  // Each row is followed by a record of the sources that went into it.
  const reduce = (start: readonly number[], source: number): { pivot: number; row: number[] } => {
    const row = [...start, ...sources.map((_, position) => Number(position === source))];
    for (const known of basis) {
      const factor = field.divide(row[known.pivot]!, known.row[known.pivot]!);
      if (factor) known.row.forEach((value, column) => (row[column]! ^= field.multiply(factor, value)));
    }
    return { pivot: row.findIndex((value, column) => value !== 0 && column < start.length), row };
  };
  sources.forEach((source, position) => {
    const reduced = reduce(source, position);
    if (reduced.pivot >= 0) basis.push(reduced);
  });
  const solved = targets.map((target) => reduce(target, -1));
  if (solved.some(({ pivot }) => pivot >= 0)) return undefined;
  return solved.map(({ row }) => row.slice(row.length - sources.length));
}

/** A GF(2^4) matrix as one over GF(2), in which each element has become a block of four by four. */
export function bitSlice(field: Field, matrix: Matrix): Matrix {
  return matrixOf(
    matrix.length * 4,
    matrix[0]!.length * 4,
    (row, column) => (field.multiply(matrix[row >> 2]![column >> 2]!, 1 << (column & 3)) >> (row & 3)) & 1,
  );
}

/** The size of one bit plane of a GF(2^4) symbol block. */
export const packetBytes = 1024;

/** A payload in each field is a multiple of this many bytes. */
export const symbolBytes = { 1: 1, 4: 4 * packetBytes, 8: 1, 16: 2 };
