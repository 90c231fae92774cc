// The keys that wrap data keys, and how a stored object says which of them it needs.
import { createHmac } from 'node:crypto';

/** The length of every key: a root key, a client's key and a data key. */
export const KEY_BYTES = 32;

export interface RootKey {
  name: string;
  secret: Uint8Array;
}

/** The root keys that a proxy or a console has. Both methods throw a `KeyError` that names the key. */
export interface Keyring {
  /** The current key, or the named one. A name that the store does not know is `unknown-key`. */
  forWriting(name?: string): Promise<RootKey>;
  /** A key that this process does not have is `missing-key`. The caller compares the fingerprint. */
  forReading(name: string): Promise<RootKey>;
  /** The store-wide switch, as it is now. */
  readonly encryptsAll: boolean;
}

/** How a write is to be encrypted. `isKms` only changes what the S3 API calls it. */
export type Encryption =
  { kind: 'root'; isKms: boolean; keyName?: string } | { kind: 'customer'; key: Uint8Array };

/** How an object, a part or an upload is encrypted. It holds no secret. */
export type StoredEncryption =
  { kind: 'root'; isKms: boolean; keyName: string; keyId: string } | { kind: 'customer' };

/** A root key or a client's key, ready for use. */
export interface WrappingKey {
  encryption: StoredEncryption;
  secret: Uint8Array;
}

/** A short public fingerprint of a root key, which tells a wrong key from damaged bytes. */
export function keyIdOf(secret: Uint8Array): string {
  return createHmac('sha256', secret).update('apus key id').digest('hex').slice(0, 16);
}

export function wrappingKeyOf({ name, secret }: RootKey, isKms: boolean): WrappingKey {
  return { encryption: { kind: 'root', isKms, keyName: name, keyId: keyIdOf(secret) }, secret };
}
