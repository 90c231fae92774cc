import { randomFillSync } from 'node:crypto';

export interface Random {
  /** `bytes` random bytes, as twice as many hexadecimal digits. */
  hex(bytes: number): string;
  /** From 0 up to, but without, 1. */
  fraction(): number;
}

const pool = Buffer.alloc(4096);
let used = pool.length;

export const systemRandom: Random = {
  hex(bytes) {
    if (used + bytes > pool.length) {
      randomFillSync(pool);
      used = 0;
    }
    used += bytes;
    return pool.toString('hex', used - bytes, used);
  },
  fraction: () => Math.random(),
};
