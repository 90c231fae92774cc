// What describes an erasure code, built in or from a plug-in. codec.ts wraps a code in fragments.
import type { FieldBits, Matrix } from './field.js';

export interface Scheme {
  type: string;
  k: number;
  m: number;
}

interface CodeIdentity {
  /** Written in each header, so that another code's fragments are refused. Plug-ins take 128 to 255. */
  backendId: number;
  backendVersion?: number;
  /** Payloads are padded to a multiple of this many bytes. */
  unit?: number;
  /** How many losses are always survivable. */
  tolerance: number;
}

/** A linear code, which runs on the built-in kernels. */
export interface MatrixCode extends CodeIdentity {
  fieldBits: FieldBits;
  /** m rows of k: fragment k+r is the sum over j of parity[r][j] times data fragment j. */
  parity: Matrix;
}

/** A code that does its own arithmetic. */
export interface CustomCode extends CodeIdentity {
  /** Fills each wanted payload, which starts as zeros, from the known ones. Keys are fragment indexes. */
  compute(known: ReadonlyMap<number, Uint8Array>, wanted: ReadonlyMap<number, Uint8Array>): void;
  /** Which of `available` give `wanted`, or undefined. May be left out if any k will do. */
  needed?(available: readonly number[], wanted: readonly number[]): number[] | undefined;
}

export type Code = MatrixCode | CustomCode;

/** What a plug-in module exports by default. It throws to refuse a shape. */
export type CodeFactory = (shape: { k: number; m: number }) => Code;

/** liberasurecode's limit, which also lets a set of indexes be one 32-bit mask. */
export const maxFragments = 32;
export const maxSegmentBytes = 2 ** 30;
