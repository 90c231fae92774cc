// What each kind of stored record becomes when `encryptStored` rewrites it. Every form keeps the size and the ETag that
// clients, listings, pointers and static links know.
import { isEncrypted, SEALED_METADATA, type WrappingKey } from '#encryption';
import type { NewForm } from '#objects';
import {
  type ActorContext,
  type Metadata,
  type ObjectName,
  type ObjectRecord,
  pathOf,
  StoreError,
} from '#protocol';
import type { Random } from '#runtime';
import { type ManifestUpload, uploadOfManifest } from '../manifest.js';
import { isUserMetadata, sealHeaders } from './fields.js';
import { encryptManifest } from './multipart.js';
import { encryptUpload } from './upload.js';

export const hasPlainMetadata = (headers: Metadata): boolean => Object.keys(headers).some(isUserMetadata);

export function withSealedMetadata(
  key: WrappingKey,
  name: ObjectName,
  headers: Metadata,
  random: Random,
): Metadata {
  if (SEALED_METADATA in headers && hasPlainMetadata(headers))
    throw new StoreError('conflict', `${pathOf(name)} has both sealed and plain metadata`);
  return sealHeaders(key, name, headers, random);
}

/**
 * A marker gets no envelope. A plain part that is under way may arrive at any later time, and an encrypted upload would
 * complete to an object that refuses it.
 */
export type RecordKind = 'object' | 'part' | 'marker';

/** A POST that raced an earlier rewrite has plain metadata, which a copy of the object then takes into its record. */
export const isRecordPlain = (record: ObjectRecord, kind: RecordKind): boolean =>
  (kind !== 'marker' && !isEncrypted(record)) || hasPlainMetadata(record.headers);

export interface PlainRecord {
  /** The bucket and the key that the client knows. */
  name: ObjectName;
  kind: RecordKind;
  record: ObjectRecord;
  body: NewForm['body'];
  /** Is set for a multipart object, all of whose parts must be encrypted by now. */
  manifest?: Pick<ManifestUpload, 'segments' | 'etag'>;
}

export async function encryptedFormOf(
  context: ActorContext,
  key: WrappingKey,
  { name, kind, record, body, manifest }: PlainRecord,
): Promise<NewForm> {
  const { size, etag, contentType, system } = record;
  const headers = withSealedMetadata(key, name, record.headers, context.random);
  // An adopted object, or an encrypted one, may be larger than a PUT may be.
  const plain = { body, size, maxSize: size, etag, contentType, headers, system };
  if (kind === 'marker' || isEncrypted(record)) return plain;
  if (!manifest) return encryptUpload(context, key, { name, role: kind }, plain);
  const parts = { ...manifest, contentType, headers, system, ownsSegments: true };
  // The list changes where it has checksums, since those are sealed.
  return {
    ...uploadOfManifest(encryptManifest(key, name, parts, context.random)),
    finish: () => ({ client: { size, etag } }),
  };
}
