// Makes an old version the latest again, by adding a copy of it. The copy has the same stored bytes, metadata, tags and
// ETag. It has no deadline, and no lock but the bucket's default.
import { isDeepStrictEqual } from 'node:util';
import { DELETE_AT, type ObjectInfo } from '#objects';
import { type Metadata, type ObjectName, pathOf, StoreError } from '#protocol';
import type { GatewayCaller } from '../caller.js';
import { handleOf } from '../handle.js';
import { ownsSegments, staticSummary } from '../manifest.js';
import { copyMultipartObject } from '../multipart/copy.js';
import { UPLOAD_ID } from '../multipart/layout.js';
import { admitNewObject, openAllowed } from '../object-access.js';
import { pickHeaders } from '../object-headers.js';
import { authorizeSymlink } from '../symlinks/access.js';
import { symlinkOf } from '../symlinks/record.js';
import { storeAdmitted } from '../write.js';
import { VersionError } from './errors.js';
import { BUCKET_CREATED, clientInfoOf, uploadOfCopy } from './record.js';
import { settle } from './settle.js';
import type { VersionedInfo } from './types.js';

const headersOfCopy = ({ headers }: ObjectInfo): Metadata =>
  pickHeaders(headers, (name) => name !== DELETE_AT);

/** All that a copy has in common with its original, apart from the headers. A multipart copy's manifest differs. */
function contentOf(info: ObjectInfo): object {
  const { size, etag } = (ownsSegments(info) && staticSummary(info)) || info;
  const system = pickHeaders(info.system, (name) => name !== BUCKET_CREATED && name !== UPLOAD_ID);
  return { size, etag, contentType: info.contentType, system };
}

/** Whether a version is just what `copyVersion` would make of `original`, whoever has stored it. */
export function isCopyOf(version: ObjectInfo, original: ObjectInfo): boolean {
  return (
    isDeepStrictEqual(contentOf(version), contentOf(original)) &&
    isDeepStrictEqual({ ...version.headers }, headersOfCopy(original))
  );
}

/**
 * `ifLatest` sees the key's latest version, even a delete marker, and fails the copy with `precondition-failed`.
 * Versioning must be enabled, since the copy would otherwise replace the null version.
 */
export async function copyVersion(
  caller: GatewayCaller,
  name: ObjectName,
  versionId: string,
  ifLatest: (latest: VersionedInfo | undefined) => boolean,
): Promise<VersionedInfo> {
  const { opened: source, permit: reading } = await openAllowed(caller, name, { versionId, newest: true });
  const unpin = reading.pins.pin(source.info);
  try {
    const headers = headersOfCopy(source.info);
    const permit = await admitNewObject(caller, name, { headers }, 'create');
    await authorizeSymlink(permit, name, symlinkOf(source.info));
    if ((await handleOf(permit, name, 'write')).versioning?.status !== 'Enabled')
      throw new VersionError('not-enabled');
    const options = { ifLatest, keepsNull: true, metadataChecked: true };
    if (!ownsSegments(source.info)) {
      const asStored = { size: source.info.size };
      return await storeAdmitted(
        permit,
        name,
        { ...uploadOfCopy(source), headers },
        { ...options, asStored },
      );
    }

    // The manifest's write decides this for good. Asking now spares the copy of every part.
    const { current } = await settle({ permit, name });
    if (!ifLatest(current && clientInfoOf(current)))
      throw new StoreError('precondition-failed', pathOf(name));
    return await copyMultipartObject(permit, source, headers, options);
  } finally {
    unpin();
    source.close();
  }
}
