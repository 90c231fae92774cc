// The encryption of multipart uploads. An upload has a data key, whose envelope passes from its marker to its manifest.
// That key seals the checksums and vouches for the list of parts. The parts' bytes are under keys of their own.
import assert from 'node:assert';
import { hash } from 'node:crypto';
import {
  contextOf,
  type DataKey,
  ENVELOPE,
  newDataKey,
  notAuthentic,
  openEnvelope,
  openText,
  parseEnvelope,
  sealText,
  type WrappingKey,
} from '#encryption';
import type { ObjectInfo } from '#objects';
import { type Metadata, type ObjectName, pathOf } from '#protocol';
import type { Random } from '#runtime';
import { type ManifestUpload, type Segment, segmentLength, type StoredSegment } from '../manifest.js';
import { sealHeaders, withSealedSystem } from './fields.js';
import { expectNoStrayKey, keyForWriting, keyOfStored, type KeySource } from './keys.js';

/** In a manifest's sealed system metadata. It leaves out the parts' names, since a copy gives them others. */
const PARTS_DIGEST = 'x-object-sysmeta-parts-digest';
/** It stands where a plain checksum has its algorithm. */
const SEALED = 'sealed:';

export interface UploadKeys {
  /** Wraps the data keys of the parts too, so that a rotation during the upload leaves the object with one root key. */
  wrapping: WrappingKey;
  dataKey: DataKey;
}

/** What a new upload's marker is stored with. */
export function encryptMarker(
  key: WrappingKey,
  name: ObjectName,
  headers: Metadata,
  random: Random,
): { headers: Metadata; system: Metadata; dataKey: DataKey } {
  const { dataKey, envelope } = newDataKey(key, { name, role: 'upload' }, random);
  return { headers: sealHeaders(key, name, headers, random), system: { [ENVELOPE]: envelope }, dataKey };
}

/** Undefined for a plain upload. `envelope` is the one that the upload's marker has. */
export async function keysOfUpload(
  source: KeySource,
  { envelope: text, ...name }: ObjectName & { envelope?: string },
  customerKey: Uint8Array | undefined,
): Promise<UploadKeys | undefined> {
  const envelope = text === undefined ? undefined : parseEnvelope(text);
  expectNoStrayKey(envelope?.encryption, customerKey);
  if (!envelope) return undefined;
  const wrapping = await keyOfStored(source, envelope.encryption, customerKey);
  const binding = { name, role: 'upload' } as const;
  return { wrapping, dataKey: { ...binding, secret: openEnvelope(envelope, wrapping.secret, binding) } };
}

/**
 * The keys for a part or a Complete. A process goes on reading with a root key that its keyring has lost, so this also asks
 * whether the key still takes writes. Otherwise a Complete could replace a readable object with one that no restart opens.
 */
export async function keysForWritingTo(
  source: KeySource,
  upload: ObjectName & { envelope?: string },
  customerKey: Uint8Array | undefined,
): Promise<UploadKeys | undefined> {
  const keys = await keysOfUpload(source, upload, customerKey);
  if (keys?.wrapping.encryption.kind === 'root') await keyForWriting(source, keys.wrapping.encryption);
  return keys;
}

/** The form in which a part's row and the manifest keep the checksum of the part with this ETag. */
export function sealChecksum(key: DataKey, etag: string, checksum: string, random: Random): string {
  return SEALED + sealText(key.secret, contextOf(key, 'checksum', etag), checksum, random);
}

/** A plain checksum stays as it is. A sealed one is undefined without the key. */
export function openChecksum(
  key: DataKey | undefined,
  etag: string,
  stored: string | undefined,
): string | undefined {
  if (!stored?.startsWith(SEALED)) return stored;
  if (!key) return undefined;
  const checksum = openText(key.secret, contextOf(key, 'checksum', etag), stored.slice(SEALED.length));
  if (checksum === undefined) throw notAuthentic(`The checksum of a part of ${pathOf(key.name)}`);
  return checksum;
}

export function withPlainChecksum(key: DataKey, part: StoredSegment): StoredSegment {
  return { ...part, checksum: openChecksum(key, part.hash, part.checksum) };
}

const isWholePart = (segment: Segment): segment is StoredSegment => 'name' in segment && !segment.range;

function digestOf(parts: readonly StoredSegment[]): string {
  return hash('sha256', parts.map((part) => `${part.bytes} ${part.hash}\n`).join(''), 'base64');
}

/** `manifest` has plain checksums. The caller adds the envelope of `key` to the result's system metadata. */
export function sealManifest(key: DataKey, manifest: ManifestUpload, random: Random): ManifestUpload {
  const { segments, etag, system = {} } = manifest;
  assert(
    manifest.ownsSegments && segments.every(isWholePart),
    'A multipart object is a list of whole parts.',
  );
  const size = segments.reduce((sum, part) => sum + segmentLength(part), 0);
  return {
    ...manifest,
    segments: segments.map((part) => ({
      ...part,
      checksum: part.checksum && sealChecksum(key, part.hash, part.checksum, random),
    })),
    system: withSealedSystem(key, { size, etag }, system, random, { [PARTS_DIGEST]: digestOf(segments) }),
  };
}

/** Turns the manifest of a plain multipart object into an encrypted one. Every part that it names must be encrypted. */
export function encryptManifest(
  key: WrappingKey,
  name: ObjectName,
  manifest: ManifestUpload,
  random: Random,
): ManifestUpload {
  const { headers, system, dataKey } = encryptMarker(key, name, manifest.headers ?? {}, random);
  return sealManifest(dataKey, { ...manifest, headers, system: { ...manifest.system, ...system } }, random);
}

/** Throws unless these are the parts that the upload was completed with. `info` has its sealed fields opened. */
export function expectSameParts(info: ObjectInfo, segments: Segment[]): StoredSegment[] {
  const digest = info.system[PARTS_DIGEST];
  if (segments.every(isWholePart) && (digest === undefined || digest === digestOf(segments))) return segments;
  throw notAuthentic(`The manifest of ${pathOf(info.name)}`);
}
