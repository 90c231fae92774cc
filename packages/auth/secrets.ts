import { hash, timingSafeEqual } from 'node:crypto';

/** The comparison takes the same time wherever the two secrets differ. Hashing first hides their lengths too. */
export function sameSecret(a: string | Uint8Array, b: string | Uint8Array): boolean {
  return timingSafeEqual(hash('sha256', a, 'buffer'), hash('sha256', b, 'buffer'));
}
