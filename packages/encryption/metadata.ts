// Seals metadata. The user's own is among the headers, which a POST replaces, so it has an envelope to itself. System
// metadata never changes, and is sealed under the data key together with the facts that a reader relies on.
import { z } from 'zod';
import { Metadata, type ObjectName, pathOf } from '#protocol';
import type { Random } from '#runtime';
import {
  contextOf,
  type DataKey,
  type Envelope,
  ENVELOPE,
  openEnvelope,
  parseEnvelope,
  sealEnvelope,
} from './envelope.js';
import { notAuthentic } from './errors.js';
import type { WrappingKey } from './keys.js';
import { openText, type SealContext, sealText } from './seal.js';

/** The header that takes the place of all of the user's metadata. No API shows it, or lets a client set it. */
export const SEALED_METADATA = 'x-object-sealed-meta';
/** The entry of an object's system metadata that holds those of its entries which tell of the content. */
export const SEALED_SYSTEM = 'x-object-sysmeta-sealed';

/** Names and values. They are a list, since a user may give a name that is special in an object. */
const Items = z.array(z.tuple([z.string(), z.string()]));
type Items = z.infer<typeof Items>;

export function sealMetadata(key: WrappingKey, name: ObjectName, items: Items, random: Random): string {
  return sealEnvelope(key, { name, role: 'metadata' }, Buffer.from(JSON.stringify(items)), random);
}

export function openMetadata(envelope: Envelope, secret: Uint8Array, name: ObjectName): Items {
  return Items.parse(JSON.parse(openEnvelope(envelope, secret, { name, role: 'metadata' }).toString()));
}

/** `facts` stay readable elsewhere, such as the size and the ETag. The value opens only if they are unchanged. */
export function sealSystem(key: DataKey, facts: SealContext, system: Metadata, random: Random): string {
  return sealText(key.secret, contextOf(key, 'system', ...facts), JSON.stringify(system), random);
}

export function openSystem(key: DataKey, facts: SealContext, sealed: string | undefined): Metadata {
  const text = openText(key.secret, contextOf(key, 'system', ...facts), sealed ?? '');
  if (text === undefined) throw notAuthentic(`The record of ${pathOf(key.name)}`);
  return Metadata.parse(JSON.parse(text));
}

/**
 * The root keys that a record or a `.meta` file needs. A POST may have sealed the metadata of a plain object, or have
 * used another key than the PUT did.
 */
export function rootKeysOf(record: {
  system?: Metadata;
  headers: Metadata;
}): { keyName: string; keyId: string }[] {
  const keys = new Map<string, { keyName: string; keyId: string }>();
  for (const text of [record.system?.[ENVELOPE], record.headers[SEALED_METADATA]]) {
    const encryption = text === undefined ? undefined : parseEnvelope(text).encryption;
    if (encryption?.kind === 'root')
      keys.set(encryption.keyId, { keyName: encryption.keyName, keyId: encryption.keyId });
  }
  return [...keys.values()];
}
