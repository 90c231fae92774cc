// Says which of an object's fields are sealed, and moves them between their plain and their stored form. This file does
// no I/O.
import {
  type DataKey,
  type Envelope,
  openMetadata,
  SEALED_METADATA,
  SEALED_SYSTEM,
  sealMetadata,
  sealSystem,
  type WrappingKey,
} from '#encryption';
import type { Metadata, ObjectName, SizeAndEtag } from '#protocol';
import type { Random } from '#runtime';
import { OBJECT_CHECKSUM, OBJECT_META, pickHeaders } from '../object-headers.js';

export const isUserMetadata = (header: string): boolean => header.startsWith(OBJECT_META);

/** Headers without any of the user's metadata stay as they are, even if they hold some that is sealed already. */
export function sealHeaders(key: WrappingKey, name: ObjectName, headers: Metadata, random: Random): Metadata {
  const items = Object.entries(headers)
    .filter(([header]) => isUserMetadata(header))
    .map(([header, value]): [string, string] => [header.slice(OBJECT_META.length), value]);
  if (items.length === 0) return headers;
  const readable = pickHeaders(headers, (header) => !isUserMetadata(header));
  return { ...readable, [SEALED_METADATA]: sealMetadata(key, name, items, random) };
}

/** `envelope` is that of the headers' sealed metadata. */
export function openHeaders(
  envelope: Envelope,
  secret: Uint8Array,
  name: ObjectName,
  headers: Metadata,
): Metadata {
  const opened = pickHeaders(headers, (header) => header !== SEALED_METADATA);
  for (const [item, value] of openMetadata(envelope, secret, name)) opened[OBJECT_META + item] = value;
  return opened;
}

/** Seals the checksum, and `more` with it. The result opens only for an object of this size and ETag. */
export function withSealedSystem(
  key: DataKey,
  { size, etag }: SizeAndEtag,
  system: Metadata,
  random: Random,
  more: Metadata = {},
): Metadata {
  const secret = { ...pickHeaders(system, (entry) => entry === OBJECT_CHECKSUM), ...more };
  return {
    ...pickHeaders(system, (entry) => entry !== OBJECT_CHECKSUM),
    [SEALED_SYSTEM]: sealSystem(key, [size, etag], secret, random),
  };
}
