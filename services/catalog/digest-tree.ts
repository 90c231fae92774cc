/**
 * Rows hang in a tree by the leading characters of their stamps: about a day, 1000 s, 10 s and 0.1 s.
 * A branch's digest is the sum of its rows' checksums. Replicas differ by what one of them missed
 * during some stretch of time, so they differ in few branches.
 */
export const PREFIX_LENGTHS = [5, 7, 9, 12];
export const DIGEST_MODULUS = 2 ** 48;

/** Undefined below a leaf. */
export function lengthBelow(prefix: string): number | undefined {
  return PREFIX_LENGTHS.find((length) => length > prefix.length);
}

/** Sorts after every stamp that begins with `prefix`. */
export function endOf(prefix: string): string {
  return `${prefix}~`;
}

export function addToDigest(digest: number, checksum: number, sign: 1 | -1): number {
  return (digest + sign * checksum + DIGEST_MODULUS) % DIGEST_MODULUS;
}
