/** A reflected CRC that starts from, and is finished with, all ones. */
export interface Crc {
  bits: bigint;
  polynomial: bigint;
}

export const CRC32: Crc = { bits: 32n, polynomial: 0xedb88320n };
export const CRC32C: Crc = { bits: 32n, polynomial: 0x82f63b78n };
export const CRC64NVME: Crc = { bits: 64n, polynomial: 0x9a6c9329ac4bc9b5n };

/** The product of two polynomials modulo the CRC's own. The highest bit stands for 1. */
function multiply({ bits, polynomial }: Crc, a: bigint, b: bigint): bigint {
  let product = 0n;
  for (let bit = 1n << (bits - 1n); bit > 0n; bit >>= 1n) {
    if (a & bit) product ^= b;
    b = b & 1n ? (b >> 1n) ^ polynomial : b >> 1n;
  }
  return product;
}

/** The CRC of the pieces in a row, from each one's own: appending n bytes multiplies a CRC by x^8n. */
export function joinCrcs(crc: Crc, pieces: readonly { digest: Buffer; size: number }[]): Buffer {
  const one = 1n << (crc.bits - 1n);
  const squares = [one >> 8n];
  const shifts = new Map<number, bigint>();
  const shiftBy = (size: number): bigint => {
    let shift = one;
    for (let rest = size, at = 0; rest > 0; rest = Math.floor(rest / 2), at++) {
      const square = (squares[at] ??= multiply(crc, squares[at - 1]!, squares[at - 1]!));
      if (rest % 2 === 1) shift = multiply(crc, shift, square);
    }
    shifts.set(size, shift);
    return shift;
  };
  let whole = 0n;
  for (const { digest, size } of pieces) {
    whole = multiply(crc, whole, shifts.get(size) ?? shiftBy(size)) ^ BigInt(`0x${digest.toString('hex')}`);
  }
  return Buffer.from(whole.toString(16).padStart(Number(crc.bits) / 4, '0'), 'hex');
}
