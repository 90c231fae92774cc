// The interface of a kernel: the inner loops of coding and of CRC-32, in C++ or in TypeScript.
import type { Field, Matrix } from './field.js';

/** A matrix made ready for one kernel. */
export interface Transform {
  /**
   * Output r becomes the sum over j of matrix[r][j] times input j, and copy j becomes input j.
   * All have one length.
   */
  apply(inputs: readonly Uint8Array[], outputs: readonly Uint8Array[], copies?: readonly Uint8Array[]): void;
  /**
   * Splits, multiplies and checksums a whole segment and writes its headers in one pass, if the kernel can. Fragment i
   * lies in `slab` at the returned offset plus i times `stride`.
   */
  encode?(pieces: readonly Uint8Array[], header: Uint8Array, slab: Uint8Array, stride: number): number;
}

/** A transform that copies in a pass of its own. */
export function plainTransform(
  compute: (inputs: readonly Uint8Array[], outputs: readonly Uint8Array[]) => void,
): Transform {
  return {
    apply(inputs, outputs, copies = []): void {
      compute(inputs, outputs);
      copies.forEach((copy, j) => copy.set(inputs[j]!));
    },
  };
}

/** The loops that touch every byte, for one instruction set. */
export interface Kernel {
  readonly name: string;
  crc32(bytes: Uint8Array, previous: number): number;
  prepare(field: Field, matrix: Matrix): Transform;
}

/** Payloads start on a cache line. A slab has this much to spare, so that they can. */
export const alignment = 64;
