// Copies a multipart object within its key, as an upload that the store makes itself. The copy has parts of its own, so
// either object can be deleted alone, and a copy that is cut short is cleared up like any other upload.
import assert from 'node:assert';
import type { OpenObject } from '#objects';
import type { Metadata } from '#protocol';
import type { Permit } from '../caller.js';
import { readManifest, splitSegmentName, staticSummary, type StoredSegment } from '../manifest.js';
import { overQuota, roomLeft } from '../quotas.js';
import type { VersionedInfo, VersionPutOptions } from '../versions/types.js';
import { completeWith } from './complete.js';
import { UploadError } from './errors.js';
import { initiatorOf } from './initiators.js';
import { markedWith, newUploadId } from './layout.js';
import { PartStore } from './part-store.js';

/** The caller has pinned the source's parts. */
export async function copyMultipartObject(
  permit: Permit,
  source: OpenObject,
  headers: Metadata,
  options: Omit<VersionPutOptions, 'repeatable'>,
): Promise<VersionedInfo> {
  const { clock, random } = permit.context;
  const { name, contentType, system } = source.info;
  const summary = staticSummary(source.info);
  assert(summary, 'A multipart object is a static manifest.');
  if (summary.size > (await roomLeft(permit, name))) throw overQuota();
  const originals = await readManifest(source);

  const store = new PartStore(permit, name);
  const upload = { ...name, id: newUploadId(clock.now(), random) };
  await store.prepare();
  await store.open(upload, initiatorOf(permit.caller, name), { contentType, headers });
  try {
    const segments: StoredSegment[] = [];
    for (const segment of originals) {
      assert('name' in segment, 'A multipart object has no inline data.');
      const copy = await store.copyPart(upload, splitSegmentName(segment.name).object, segment.checksum);
      segments.push({ ...segment, name: `/${store.container.container}/${copy}` });
    }
    const attributes = { contentType, headers, system: { ...system, ...markedWith(upload) } };
    const manifest = { ...attributes, segments, etag: summary.etag, ownsSegments: true };
    const info = await completeWith(permit, store, upload, manifest, options);
    if (!info) throw new UploadError('no-upload');
    return info;
  } catch (error) {
    permit.uploadEnded(upload, 'open');
    throw error;
  }
}
