import type { MatrixCode } from './code.js';
import { Field, range } from './field.js';

/**
 * Finds at most `tolerance` indexes whose loss the code cannot undo, if there are any. Those are the ones whose columns
 * in the parity-check matrix depend on each other. Sets that begin alike share their elimination.
 */
export function fatalLoss({ fieldBits, parity, tolerance }: MatrixCode, k: number): number[] | undefined {
  const field = Field.of(fieldBits);
  const m = parity.length;
  const count = k + m;
  // For each depth, the columns with those chosen so far eliminated.
  const levels = range(tolerance).map(() => new Uint16Array(count * m));
  for (const index of range(count))
    for (const row of range(m))
      levels[0]![index * m + row] = index < k ? parity[row]![index]! : Number(index - k === row);

  const search = (depth: number, first: number): number[] | undefined => {
    const [columns, reduced] = [levels[depth]!, levels[depth + 1]];
    for (let index = first; index < count; index++) {
      const at = index * m;
      let pivot = 0;
      while (pivot < m && columns[at + pivot] === 0) pivot++;
      if (pivot === m) return [index];
      if (!reduced) continue;
      for (let other = at + m; other < count * m; other += m) {
        const factor = field.divide(columns[other + pivot]!, columns[at + pivot]!);
        for (let row = 0; row < m; row++)
          reduced[other + row] = columns[other + row]! ^ field.multiply(factor, columns[at + row]!);
      }
      const rest = search(depth + 1, index + 1);
      if (rest) return [index, ...rest];
    }
    return undefined;
  };
  return search(0, 0);
}
