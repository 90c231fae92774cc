// Seals a short value with AES-256-GCM. Each value has a key of its own, derived from the secret and a random salt. So
// a secret may seal any number of values, which it could not with random 96-bit nonces.
import { createCipheriv, createDecipheriv, createHmac } from 'node:crypto';
import type { Random } from '#runtime';

export const CIPHER = 'aes-256-gcm';
export const TAG_BYTES = 16;
export const NONCE_BYTES = 12;
const SALT_BYTES = 24;
/** A derived key seals one value, so the nonce need not vary. */
const NONCE = Buffer.alloc(NONCE_BYTES);

/** What a sealed value is, and whose. The value opens only with the same words. */
export type SealContext = readonly (string | number | boolean)[];

export const associatedDataOf = (context: SealContext): Buffer => Buffer.from(JSON.stringify(context));

/** `salt` is either a word that names the key's one purpose, or SALT_BYTES random bytes. */
export function deriveKey(secret: Uint8Array, salt: Uint8Array | string): Buffer {
  return createHmac('sha256', secret).update(salt).digest();
}

/** Gives the salt, the ciphertext and the tag, in base64. */
export function sealBytes(
  secret: Uint8Array,
  context: SealContext,
  bytes: Uint8Array,
  random: Random,
): string {
  const salt = Buffer.from(random.hex(SALT_BYTES), 'hex');
  const cipher = createCipheriv(CIPHER, deriveKey(secret, salt), NONCE).setAAD(associatedDataOf(context));
  return Buffer.concat([salt, cipher.update(bytes), cipher.final(), cipher.getAuthTag()]).toString('base64');
}

/** Undefined unless the secret, the context and every byte are those that the value was sealed with. */
export function openBytes(secret: Uint8Array, context: SealContext, sealed: string): Buffer | undefined {
  const bytes = Buffer.from(sealed, 'base64');
  if (bytes.length < SALT_BYTES + TAG_BYTES) return undefined;
  const decipher = createDecipheriv(CIPHER, deriveKey(secret, bytes.subarray(0, SALT_BYTES)), NONCE);
  decipher.setAAD(associatedDataOf(context)).setAuthTag(bytes.subarray(-TAG_BYTES));
  const opened = decipher.update(bytes.subarray(SALT_BYTES, -TAG_BYTES));
  try {
    decipher.final();
  } catch {
    return undefined;
  }
  return opened;
}

export function sealText(secret: Uint8Array, context: SealContext, text: string, random: Random): string {
  return sealBytes(secret, context, Buffer.from(text), random);
}

export function openText(secret: Uint8Array, context: SealContext, sealed: string): string | undefined {
  return openBytes(secret, context, sealed)?.toString();
}
