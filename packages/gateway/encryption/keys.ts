// Finds the key for a write, or for something that is stored. No path here ends in plain bytes for want of a key.
import assert from 'node:assert';
import {
  type Encryption,
  KEY_BYTES,
  KeyError,
  keyIdOf,
  type StoredEncryption,
  type WrappingKey,
  wrappingKeyOf,
} from '#encryption';
import { type Feature, requireFeature } from '#settings';
import type { GatewayStores } from '../caller.js';

/** The first release would serve the ciphertext. */
export const ENCRYPTION: Feature = { name: 'Encryption', level: 2 };

export type KeySource = Pick<GatewayStores, 'context' | 'keyring'>;

export interface CustomerKeyOption {
  /** The client's own key (SSE-C). It is refused for anything that is not encrypted with such a key. */
  customerKey?: Uint8Array;
}

function customerKeyOf(secret: Uint8Array): WrappingKey {
  assert(secret.length === KEY_BYTES, "The front end has checked the length of a client's key.");
  return { encryption: { kind: 'customer' }, secret };
}

export async function keyForWriting(
  { context, keyring }: KeySource,
  wanted: Encryption,
): Promise<WrappingKey> {
  await requireFeature(context, ENCRYPTION);
  if (wanted.kind === 'customer') return customerKeyOf(wanted.key);
  const { keyName, isKms } = wanted;
  if (!keyring) throw new KeyError(keyName === undefined ? 'no-current-key' : 'missing-key', keyName);
  return wrappingKeyOf(await keyring.forWriting(keyName), isKms);
}

/** The key that something is stored under. A client's key proves right or wrong only when an envelope is opened. */
export async function keyOfStored(
  { keyring }: KeySource,
  encryption: StoredEncryption,
  customerKey: Uint8Array | undefined,
): Promise<WrappingKey> {
  if (encryption.kind === 'customer') {
    if (!customerKey) throw new KeyError('customer-key-needed');
    return customerKeyOf(customerKey);
  }
  const { keyName, keyId } = encryption;
  if (!keyring) throw new KeyError('missing-key', keyName);
  const { secret } = await keyring.forReading(keyName);
  if (keyIdOf(secret) !== keyId)
    throw new KeyError('wrong-key', keyName, `The object needs the one with the fingerprint ${keyId}`);
  return { encryption, secret };
}

/** A client that sends its key believes that the bytes are under it, and must learn if they are not. */
export function expectNoStrayKey(encryption: StoredEncryption | undefined, customerKey?: Uint8Array): void {
  if (customerKey && encryption?.kind !== 'customer') throw new KeyError('customer-key-unexpected');
}

export const lacksCustomerKey = (
  stored: { encryption?: StoredEncryption },
  customerKey?: Uint8Array,
): boolean => stored.encryption?.kind === 'customer' && !customerKey;
