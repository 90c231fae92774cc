/**
 * Replicas find their differences in a tree of digests. A row's place in it follows from the leading characters of its
 * stamp (the version of its last change), so a branch spans about a day, 1000 s, 10 s or 0.1 s. A branch's digest is
 * the sum of its rows' checksums. Replicas differ by what one of them missed during some stretch of time, so they
 * differ in few branches.
 */
export const PREFIX_LENGTHS = [5, 7, 9, 12];
export const DIGEST_MODULUS = 2 ** 48;

/** The length of the prefixes one level below `prefix`, or undefined if it is a leaf. */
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
