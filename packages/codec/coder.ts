// Runs a code on bare payloads, without headers: it solves for the wanted fragments and hands the matrix to a kernel.
import { BoundedCache } from '#runtime/light';
import type { CustomCode, MatrixCode } from './code.js';
import { CodecError } from './errors.js';
import { express, Field, type Matrix, matrixOf, range } from './field.js';
import { countBits, maskOf } from './index-sets.js';
import { type Kernel, plainTransform, type Transform } from './kernel.js';

type Indexes = readonly number[];

/** A code's arithmetic on bare payloads. Indexes are distinct and in range. */
export interface Coder {
  /**
   * Which of `available`, the earlier the better, give `wanted`. It is not called for a code that decodes from any k.
   */
  choose(available: Indexes, wanted: Indexes): number[] | undefined;
  /** Turns the payloads of `sources`, as chosen, into those of `wanted`. */
  transform(sources: Indexes, wanted: Indexes): Transform;
}

export function keyOf(sources: Indexes, wanted: Indexes): string {
  return String.fromCharCode(...sources, 255, ...wanted);
}

export class MatrixCoder implements Coder {
  private readonly field: Field;
  private readonly generator: Matrix;
  /** For an XOR code, every set of fragments that sums to zero, as a mask. */
  private readonly checks: number[] = [];
  private readonly transforms = new BoundedCache<string, Transform>(256);

  constructor(
    { fieldBits, parity }: MatrixCode,
    k: number,
    private readonly kernel: Kernel,
  ) {
    this.field = Field.of(fieldBits);
    this.generator = [...matrixOf(k, k, (r, j) => Number(r === j)), ...parity];
    if (fieldBits !== 1 || parity.length > 10) return;
    parity.forEach((row, r) => {
      const check = maskOf([k + r, ...range(k).filter((j) => row[j])]);
      this.checks.push(check, ...this.checks.map((earlier) => earlier ^ check));
    });
  }

  choose(available: Indexes, wanted: Indexes): number[] | undefined {
    const solution = this.solve(available, wanted);
    if (!solution) return undefined;
    const preferred = available.filter((_, column) => solution.some((row) => row[column]));
    const local = this.chooseByChecks(available, wanted);
    return local && local.length < preferred.length ? local : preferred;
  }

  transform(sources: Indexes, wanted: Indexes): Transform {
    return this.transforms.getOrCompute(keyOf(sources, wanted), () =>
      this.kernel.prepare(this.field, this.solve(sources, wanted) ?? refuse(sources, wanted)),
    );
  }

  private solve(sources: Indexes, wanted: Indexes): Matrix | undefined {
    const rows = (indexes: Indexes): Matrix => indexes.map((index) => this.generator[index]!);
    return express(this.field, rows(sources), rows(wanted));
  }

  /** Gets each wanted fragment from the parity check that adds the fewest reads. */
  private chooseByChecks(available: Indexes, wanted: Indexes): number[] | undefined {
    const present = maskOf(available);
    let known = maskOf(wanted) & present;
    for (const index of wanted.filter((one) => !(present & (1 << one)))) {
      const usable = this.checks.filter((check) => (check & ~(present | known)) === 1 << index);
      if (usable.length === 0) return undefined;
      known |= usable.reduce((best, check) =>
        countBits(check & ~known) < countBits(best & ~known) ? check : best,
      );
    }
    return available.filter((index) => known & (1 << index));
  }
}

function refuse(sources: Indexes, wanted: Indexes): never {
  throw new CodecError('undecodable', `indexes [${sources.join(', ')}] do not give [${wanted.join(', ')}]`);
}

export function customCoder(code: CustomCode, k: number): Coder {
  const byIndex = (indexes: Indexes, payloads: readonly Uint8Array[]): Map<number, Uint8Array> =>
    new Map(indexes.map((index, position) => [index, payloads[position]!]));
  return {
    choose(available, wanted): number[] | undefined {
      const chosen = code.needed ? code.needed(available, wanted) : available.slice(0, k);
      if (!chosen || chosen.every((index) => available.includes(index))) return chosen;
      throw new CodecError('bad-plugin', 'the plug-in asked for a fragment that is not available');
    },
    transform: (sources, wanted) =>
      plainTransform((inputs, outputs) => {
        for (const output of outputs) output.fill(0);
        code.compute(byIndex(sources, inputs), byIndex(wanted, outputs));
      }),
  };
}
