// An envelope is a value that is sealed under a root key or a client's key, and says which. It opens by itself, given
// that key. An object has one around its data key, and another around its user's metadata.
import { z } from 'zod';
import { type Metadata, type ObjectName, pathOf, StoreError } from '#protocol';
import type { Random } from '#runtime';
import { KeyError, notAuthentic } from './errors.js';
import { KEY_BYTES, type StoredEncryption, type WrappingKey } from './keys.js';
import { openBytes, sealBytes, type SealContext } from './seal.js';

/** The entry of an object's system metadata that holds the envelope of its data key. */
export const ENVELOPE = 'x-object-sysmeta-encryption';
const FORMAT = 1;

const Common = z.object({ format: z.literal(FORMAT), sealed: z.string() });
const StoredEnvelope = z.discriminatedUnion('kind', [
  Common.extend({ kind: z.literal('root'), isKms: z.boolean(), keyName: z.string(), keyId: z.string() }),
  Common.extend({ kind: z.literal('customer') }),
]);

export interface Envelope {
  encryption: StoredEncryption;
  sealed: string;
}

/** What a sealed value belongs to. */
export interface Binding {
  /** The name that the client knows, which every copy that the store makes of a record keeps. */
  name: ObjectName;
  /** An `upload` is a multipart upload, and later the manifest that it was completed to. */
  role: 'object' | 'part' | 'upload' | 'metadata';
}

/** The random key of one object, part or upload. */
export interface DataKey extends Binding {
  secret: Uint8Array;
}

export function contextOf({ name, role }: Binding, ...more: SealContext): SealContext {
  return [FORMAT, role, name.account, name.container, name.object, ...more];
}

function envelopeContext(binding: Binding, encryption: StoredEncryption): SealContext {
  const named = encryption.kind === 'root' ? [encryption.keyName, encryption.isKms] : [];
  return contextOf(binding, 'envelope', encryption.kind, ...named);
}

export function sealEnvelope(key: WrappingKey, binding: Binding, bytes: Uint8Array, random: Random): string {
  const sealed = sealBytes(key.secret, envelopeContext(binding, key.encryption), bytes, random);
  return JSON.stringify({ format: FORMAT, ...key.encryption, sealed });
}

/** Refuses a later release's format, so that such an object is never served as it is stored. */
export function parseEnvelope(text: string): Envelope {
  try {
    const stored = StoredEnvelope.parse(JSON.parse(text));
    const { kind, sealed } = stored;
    if (kind === 'customer') return { encryption: { kind }, sealed };
    return {
      encryption: { kind, isKms: stored.isKms, keyName: stored.keyName, keyId: stored.keyId },
      sealed,
    };
  } catch (error) {
    throw new StoreError('conflict', 'The object is encrypted in an unknown format', error);
  }
}

/** The caller has compared a root key's fingerprint. A client's key has none stored, so only this can refuse it. */
export function openEnvelope({ encryption, sealed }: Envelope, secret: Uint8Array, binding: Binding): Buffer {
  const bytes = openBytes(secret, envelopeContext(binding, encryption), sealed);
  if (bytes) return bytes;
  if (encryption.kind === 'customer') throw new KeyError('wrong-customer-key');
  throw notAuthentic(`The envelope of ${pathOf(binding.name)}`);
}

/** A fresh data key, and the envelope to store with what it encrypts. */
export function newDataKey(
  key: WrappingKey,
  binding: Binding,
  random: Random,
): { dataKey: DataKey; envelope: string } {
  const secret = Buffer.from(random.hex(KEY_BYTES), 'hex');
  return { dataKey: { ...binding, secret }, envelope: sealEnvelope(key, binding, secret, random) };
}

export const isEncrypted = ({ system }: { system: Metadata }): boolean => system[ENVELOPE] !== undefined;

/** How an object or a part is encrypted, or undefined if it is plain. It needs no key. */
export function encryptionOf({ system }: { system: Metadata }): StoredEncryption | undefined {
  const text = system[ENVELOPE];
  return text === undefined ? undefined : parseEnvelope(text).encryption;
}
