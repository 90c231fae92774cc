// The parts of a stored object, for GetObjectAttributes and for reads with a `partNumber`.
import { type Description, openStored, readManifest, segmentLength } from '#gateway';
import { pathOf, StoreError } from '#protocol';
import type { S3Call } from '../call.js';
import { type Checksum, parseChecksum } from '../payload/checksums.js';
import { contentChecksum } from './attributes.js';
import { readOptionsOf } from './read-options.js';

export interface ObjectPart {
  size: number;
  /** Only the parts of an object that has a checksum show theirs. */
  checksum: Checksum | undefined;
}

/** An object that was not uploaded in parts is its own only part. */
export async function partsOf(call: S3Call, object: Description): Promise<ObjectPart[]> {
  const ofObject = contentChecksum(object);
  if (object.kind !== 'static') return [{ size: object.size, checksum: ofObject }];
  const { caller, name } = call;
  const manifest = await openStored(caller, name, readOptionsOf(call));
  try {
    if (manifest.info.version !== object.info.version)
      throw new StoreError('busy', `${pathOf(name)} was just replaced`);
    return (await readManifest(manifest)).map((segment) => ({
      size: segmentLength(segment),
      checksum: ofObject && 'name' in segment ? parseChecksum(segment.checksum) : undefined,
    }));
  } finally {
    manifest.close();
  }
}
