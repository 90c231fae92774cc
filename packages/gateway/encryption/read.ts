// Opens an encrypted object for a reader. Every key is found, and the record proved authentic, before the first byte of
// a reply. A plain object passes through as it is.
import {
  type Binding,
  type DataKey,
  encryptedSizeOf,
  encryptionOf,
  ENVELOPE,
  isEncrypted,
  notAuthentic,
  openEnvelope,
  openFrames,
  openSystem,
  parseEnvelope,
  SEALED_METADATA,
  SEALED_SYSTEM,
  type StoredEncryption,
  type WrappingKey,
} from '#encryption';
import type { ObjectInfo } from '#objects';
import { type ObjectName, pathOf } from '#protocol';
import { type OpenManifest, ownsSegments, staticSummary } from '../manifest.js';
import { clientNameOf } from '../versions/names.js';
import type { OpenVersion, VersionedInfo } from '../versions/types.js';
import { openHeaders } from './fields.js';
import { type CustomerKeyOption, expectNoStrayKey, keyOfStored, type KeySource } from './keys.js';
import { expectSameParts, withPlainChecksum } from './multipart.js';

export interface DecryptOptions extends CustomerKeyOption {
  /** For a part, whose own name is a hidden one: the name of the object that it belongs to. */
  partOf?: ObjectName;
  /** Has `readManifest` open the checksums of a multipart object's parts too, which a read of its bytes does not need. */
  withChecksums?: boolean;
}

export const hasSealedFields = (info: ObjectInfo): boolean =>
  isEncrypted(info) || info.headers[SEALED_METADATA] !== undefined;

/** The object with its sealed fields opened, and its data key unless its bytes are plain. */
export async function openRecord(
  stored: VersionedInfo,
  keyOf: (encryption: StoredEncryption) => WrappingKey | Promise<WrappingKey>,
  partOf?: ObjectName,
): Promise<{ info: VersionedInfo; dataKey?: DataKey }> {
  const name = partOf ?? clientNameOf(stored.name);
  let { headers, system } = stored;
  let dataKey: DataKey | undefined;
  if (system[ENVELOPE] !== undefined) {
    const envelope = parseEnvelope(system[ENVELOPE]);
    const ofUpload = !partOf && ownsSegments(stored) && staticSummary(stored);
    const binding: Binding = { name, role: partOf ? 'part' : ofUpload ? 'upload' : 'object' };
    dataKey = {
      ...binding,
      secret: openEnvelope(envelope, (await keyOf(envelope.encryption)).secret, binding),
    };
    const { size, etag } = ofUpload || stored;
    // A Complete need not bring the client's key, and then has none to seal the record with.
    const mayBeUnsealed = ofUpload && envelope.encryption.kind === 'customer';
    if (!mayBeUnsealed || system[SEALED_SYSTEM] !== undefined)
      system = { ...system, ...openSystem(dataKey, [size, etag], system[SEALED_SYSTEM]) };
    if (!ofUpload && stored.stored.size !== encryptedSizeOf(size))
      throw notAuthentic(`The length of ${pathOf(name)}`);
  }
  if (headers[SEALED_METADATA] !== undefined) {
    const envelope = parseEnvelope(headers[SEALED_METADATA]);
    headers = openHeaders(envelope, (await keyOf(envelope.encryption)).secret, name, headers);
  }
  return { info: { ...stored, headers, system }, dataKey };
}

function openWith(
  source: KeySource,
  stored: VersionedInfo,
  { customerKey, partOf }: DecryptOptions,
): ReturnType<typeof openRecord> {
  expectNoStrayKey(encryptionOf(stored), customerKey);
  return openRecord(stored, (encryption) => keyOfStored(source, encryption, customerKey), partOf);
}

/** The object as its client knows it. It still has its envelope, so `encryptionOf` tells how it is encrypted. */
export async function decryptInfo(
  source: KeySource,
  stored: VersionedInfo,
  options: CustomerKeyOption = {},
): Promise<VersionedInfo> {
  if (!hasSealedFields(stored) && !options.customerKey) return stored;
  return (await openWith(source, stored, options)).info;
}

/** The result reads the client's bytes, so it must not go to `uploadOfCopy`. If this throws, it has closed `opened`. */
export async function decryptObject(
  source: KeySource,
  opened: OpenVersion,
  options: DecryptOptions = {},
): Promise<OpenVersion & OpenManifest> {
  if (!hasSealedFields(opened.info) && !options.customerKey) return opened;
  const close = (): void => opened.close();
  const readStored: OpenVersion['read'] = (start, end) => opened.read(start, end);
  try {
    const { info, dataKey } = await openWith(source, opened.info, options);
    if (!dataKey) return { info, read: readStored, close };
    if (dataKey.role !== 'upload')
      return { info, read: (start, end) => openFrames(dataKey, info.size, readStored, start, end), close };
    const openSegments: OpenManifest['openSegments'] = (segments) => {
      const parts = expectSameParts(info, segments);
      return options.withChecksums ? parts.map((part) => withPlainChecksum(dataKey, part)) : parts;
    };
    return { info, read: readStored, close, openSegments };
  } catch (error) {
    close();
    throw error;
  }
}
