import type { CodeFactory, MatrixCode } from './code.js';
import { express, Field, type Matrix, matrixOf, range } from './field.js';
import { distance3Masks, distance4Masks, type MasksByShape } from './flat-xor-masks.js';
import { binomial, subsets } from './index-sets.js';

type Shape = Parameters<CodeFactory>[0];

function isaCauchy({ k, m }: Shape): MatrixCode {
  const parity = matrixOf(m, k, (r, j) => Field.of(8).divide(1, (k + r) ^ j));
  return { backendId: 7, backendVersion: 0x020e01, fieldBits: 8, parity, tolerance: m };
}

function isaVandermonde({ k, m }: Shape): MatrixCode {
  const parity = matrixOf(m, k, (r, j) => Field.of(8).powerOfTwo(r * j));
  const tolerance = vandermondeTolerance(k, m, parity);
  return { backendId: 4, backendVersion: 0x020d00, fieldBits: 8, parity, tolerance };
}

/**
 * This matrix is MDS only in small shapes, and more parity rows never make it worse. Beyond those
 * shapes every loss pattern is tried, as long as they are few, so the result can err only downwards.
 */
function vandermondeTolerance(k: number, m: number, parity: Matrix): number {
  const mostPatterns = 20_000;
  const survives = (lost: number[]): boolean => {
    const columns = lost.filter((index) => index < k);
    const rows = parity.filter((_, r) => !lost.includes(k + r)).map((row) => columns.map((j) => row[j]!));
    const identity = matrixOf(columns.length, columns.length, (r, j) => Number(r === j));
    return express(Field.of(8), rows, identity) !== undefined;
  };
  const provable = (losses: number): boolean =>
    binomial(k + m, losses) <= mostPatterns && [...subsets(k + m, losses)].every(survives);

  let tolerance = Math.min(m, k <= 3 ? m : k === 4 ? 21 : k === 5 ? 5 : k <= 21 ? 4 : 3);
  while (tolerance < m && provable(tolerance + 1)) tolerance++;
  return tolerance;
}

function liberasurecodeVandermonde({ k, m }: Shape): MatrixCode {
  const field = Field.of(16);
  const vanishing = (x: number): number => range(k).reduce((product, t) => field.multiply(product, x ^ t), 1);
  const cauchy = (r: number, j: number): number => field.divide(vanishing(k + r), (k + r) ^ j);
  const parity = matrixOf(m, k, (r, j) => field.divide(cauchy(r, j), cauchy(0, j)));
  return { backendId: 6, backendVersion: 0x010000, fieldBits: 16, parity, tolerance: m };
}

function jerasureVandermonde({ k, m }: Shape): MatrixCode {
  const field = Field.of(16);
  const cauchy = (r: number, j: number): number => (r === m - 1 ? 1 : field.divide(1, (k + r) ^ j));
  const parity = matrixOf(m, k, (r, j) =>
    field.divide(field.multiply(cauchy(r, j), cauchy(0, 0)), field.multiply(cauchy(0, j), cauchy(r, 0))),
  );
  return { backendId: 1, backendVersion: 0x020000, fieldBits: 16, parity, tolerance: m };
}

function jerasureCauchy({ k, m }: Shape): MatrixCode {
  if (k + m > 16) throw new RangeError('k+m must be at most 16');
  const parity = matrixOf(m, k, (r, j) => Field.of(4).divide(1, r ^ (m + j)));
  return { backendId: 2, backendVersion: 0x020000, fieldBits: 4, parity, tolerance: m };
}

function flatXor(masksByShape: MasksByShape, tolerance: number): CodeFactory {
  return ({ k, m }) => {
    const masks = masksByShape[`${k}+${m}`];
    if (!masks) throw new RangeError(`the shapes are ${Object.keys(masksByShape).join(', ')}`);
    const parity = matrixOf(m, k, (r, j) => (masks[r]! >> j) & 1);
    return { backendId: 3, backendVersion: 0x010000, fieldBits: 1, unit: 4, parity, tolerance };
  };
}

export const builtinCodes: ReadonlyMap<string, CodeFactory> = new Map([
  ['isa_l_rs_cauchy', isaCauchy],
  ['isa_l_rs_vand', isaVandermonde],
  ['liberasurecode_rs_vand', liberasurecodeVandermonde],
  ['jerasure_rs_vand', jerasureVandermonde],
  ['jerasure_rs_cauchy', jerasureCauchy],
  ['flat_xor_hd_3', flatXor(distance3Masks, 2)],
  ['flat_xor_hd_4', flatXor(distance4Masks, 3)],
]);

export const builtinTypes: readonly string[] = [...builtinCodes.keys()];
