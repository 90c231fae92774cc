import { hash, timingSafeEqual } from 'node:crypto';

/** A header can carry any such text unchanged. */
export const SECRET_SHAPE = /^(?! )\P{Cc}{1,256}(?<! )$/u;

/** The comparison takes the same time wherever the two secrets differ. Hashing first hides their lengths too. */
export function sameSecret(a: string | Uint8Array, b: string | Uint8Array): boolean {
  return timingSafeEqual(hash('sha256', a, 'buffer'), hash('sha256', b, 'buffer'));
}

const MIN_SAFE_LENGTH = 16;
/** No key or secret that Apus makes up is shorter. */
const GENERATED_LENGTH = 32;

/** Whether a secret is so long that it needs no limit on guessing. */
export const isBeyondGuessing = (secret: string): boolean => secret.length >= GENERATED_LENGTH;

/** The warning for whoever sets a short secret. `subject` is such as "the key of shop:ann". */
export function shortSecretWarning(subject: string, secret: string): string | undefined {
  if (secret.length >= MIN_SAFE_LENGTH) return undefined;
  return (
    `${subject} has fewer than ${MIN_SAFE_LENGTH} characters. ` +
    'Whoever can reach the store may guess it, so use a long random one outside of trials.'
  );
}
