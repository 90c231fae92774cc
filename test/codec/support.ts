import { builtinTypes, CodecError } from '#codec';
import { seededBytes } from '../support/bytes.js';

export const reedSolomonTypes = builtinTypes.filter((type) => type.includes('_rs_'));

/** One shape of each type. */
export const everyType = builtinTypes.map((type) =>
  type.startsWith('flat_xor') ? { type, k: 6, m: 5 } : { type, k: 4, m: 2 },
);

export function seededRandom(seed: string) {
  const noise = seededBytes(1 << 20, seed);
  let at = 0;
  const below = (limit: number) => noise.readUInt32LE((at = (at + 4) % noise.length)) % limit;
  const shuffled = <T>(items: readonly T[]) =>
    items
      .map((item) => ({ item, key: below(2 ** 32) }))
      .sort((a, b) => a.key - b.key)
      .map(({ item }) => item);
  return { below, shuffled };
}

export function refusal(work: () => unknown) {
  try {
    work();
  } catch (error) {
    if (error instanceof CodecError) return error;
    throw error;
  }
  throw new Error('it was not refused');
}

/** Far quicker than toEqual on large buffers. */
export const same = (a: readonly Uint8Array[], b: readonly Uint8Array[]) =>
  a.length === b.length && a.every((bytes, i) => Buffer.compare(bytes, b[i]!) === 0);
