// Turns a plain PUT into an encrypted one. The object core then stores bytes and fields that tell nothing of the content.
import assert from 'node:assert';
import {
  type Binding,
  type Encryption,
  encryptedSizeOf,
  ENVELOPE,
  FrameSealer,
  isEncrypted,
  newDataKey,
  type WrappingKey,
} from '#encryption';
import { checkLength, MAX_OBJECT_BYTES, type Upload } from '#objects';
import { type ActorContext, type ObjectName, pathOf, StoreError } from '#protocol';
import { plainMd5 } from '#runtime';
import { pickHeaders } from '../object-headers.js';
import type { VersionedInfo } from '../versions/types.js';
import { encryptBody } from './body.js';
import { isUserMetadata, sealHeaders, withSealedSystem } from './fields.js';
import { keyForWriting, type KeySource } from './keys.js';
import { openRecord } from './read.js';

/**
 * The result stores the same object under a fresh data key. `upload`'s size, ETag and `finish` keep to the client's
 * bytes. `binding` has the client's name, even if the PUT goes to a hidden one, and the role `object` or `part`.
 */
export async function encryptUpload(
  { random, md5: openMd5 = plainMd5 }: Pick<ActorContext, 'random' | 'md5'>,
  key: WrappingKey,
  binding: Binding,
  upload: Upload,
): Promise<Upload> {
  const { size, maxSize = MAX_OBJECT_BYTES, etag: expected, headers = {}, system = {} } = upload;
  assert(!isEncrypted({ system }), 'Stored bytes are copied as they are.');
  const subject = pathOf(binding.name);
  const { dataKey, envelope } = newDataKey(key, binding, random);
  // The MD5 of the plain bytes would let whoever lacks a client's key confirm a guess at them.
  const showsMd5 = key.encryption.kind === 'root';
  let plain: { size: number; md5: string | undefined } | undefined;
  async function* encrypted(): AsyncGenerator<Uint8Array, void> {
    const md5 = showsMd5 || expected !== undefined ? openMd5() : undefined;
    plain = yield* encryptBody(checkLength(upload, subject), size ?? Infinity, new FrameSealer(dataKey), md5);
  }

  return {
    ...upload,
    // A write may send a body that is in memory twice. It then sends the same frames, and encrypts nothing again.
    body: Array.isArray(upload.body) ? await listOf(encrypted()) : encrypted(),
    size: size === undefined ? undefined : encryptedSizeOf(size),
    maxSize: encryptedSizeOf(maxSize),
    etag: undefined,
    headers: pickHeaders(headers, (header) => !isUserMetadata(header)),
    system: { [ENVELOPE]: envelope },
    finish(stored, now) {
      assert(plain && stored.size === encryptedSizeOf(plain.size), 'The devices were sent every frame once.');
      if (expected !== undefined && expected.toLowerCase() !== plain.md5)
        throw new StoreError('bad-etag', subject);
      const client = { size: plain.size, etag: (showsMd5 && plain.md5) || stored.etag };
      const late = upload.finish?.(client, now);
      return {
        ...late,
        client,
        headers: sealHeaders(key, binding.name, { ...headers, ...late?.headers }, random),
        system: withSealedSystem(dataKey, client, { ...system, ...late?.system }, random),
      };
    },
  };
}

async function listOf(chunks: AsyncIterable<Uint8Array>): Promise<Uint8Array[]> {
  const list: Uint8Array[] = [];
  for await (const chunk of chunks) list.push(chunk);
  return list;
}

/** Has `put` store the upload encrypted, and gives the object as its writer would read it. */
export async function putEncrypted(
  source: KeySource,
  name: ObjectName,
  upload: Upload,
  wanted: Encryption,
  put: (encrypted: Upload) => Promise<VersionedInfo>,
): Promise<VersionedInfo> {
  const key = await keyForWriting(source, wanted);
  const stored = await put(await encryptUpload(source.context, key, { name, role: 'object' }, upload));
  return (await openRecord(stored, () => key)).info;
}
