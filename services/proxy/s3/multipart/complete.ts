import type { ObjectInfo, Upload } from '#objects';
import type { HttpReply } from '../../http/types.js';
import { type ManifestUpload, putManifest } from '../../shared/manifest.js';
import { overQuota } from '../../shared/quotas.js';
import type { S3Call } from '../call.js';
import { S3Error } from '../errors.js';
import { type Attributes, checksumOf, etagOf, storedChecksum } from '../objects/attributes.js';
import { writeCondition } from '../objects/conditions.js';
import { checksumField, checksumIn, typeOf } from '../payload/checksums.js';
import { MAX_LIST_XML_BYTES, readXml } from '../payload/payload.js';
import { fields, rootElement, xmlReply } from '../xml.js';
import { chooseParts, multipartEtag, type NamedPart, namedParts, objectChecksum } from './assemble.js';
import { markedWith, type UploadName, uploadOf } from './layout.js';
import type { OpenUpload, Part, PartStore } from './part-store.js';
import { roomIn, uploadIn } from './uploads.js';

async function planManifest(
  call: S3Call,
  store: PartStore,
  upload: OpenUpload & Attributes,
  named: NamedPart[],
): Promise<ManifestUpload> {
  const { headers } = call;
  const stored = new Map<number, Part[]>();
  for await (const copies of store.parts(upload)) stored.set(copies[0].number, copies);
  const parts = chooseParts(named, stored);
  const size = parts.reduce((sum, part) => sum + part.size, 0);
  const declared = headers['x-amz-mp-object-size'];
  if (declared && Number(declared) !== size)
    throw new S3Error(
      'InvalidRequest',
      `The parts have ${size} bytes, not the ${declared} of x-amz-mp-object-size.`,
    );
  if (size > (await roomIn(call))) throw overQuota();
  const expected = { checksum: checksumIn(headers), type: headers['x-amz-checksum-type'] };
  const checksum = await objectChecksum(upload, parts, expected);
  return {
    segments: parts.map((part) => ({
      name: `/${store.container.container}/${part.name}`,
      bytes: part.size,
      hash: part.etag,
    })),
    etag: multipartEtag(parts),
    ownsSegments: true,
    contentType: upload.contentType,
    headers: upload.headers,
    system: { ...markedWith(upload), ...storedChecksum(checksum) },
  };
}

/**
 * Undefined if the upload turns out to be closed. The manifest leaves for the devices within `completeMs` of a
 * look that found the upload open, or never: that is what lets the collector trust the disks after a wait.
 */
async function writeManifest(
  call: S3Call,
  store: PartStore,
  upload: UploadName,
  manifest: ManifestUpload,
  wanted: Upload['condition'],
): Promise<ObjectInfo | undefined> {
  const { backend, txn, name, collector, writeOptions } = call;
  const deadline = backend.clock.elapsed() + collector.timing.completeMs;
  if (!(await store.marker(upload))) return undefined;
  const beforeFooter = (): void => {
    if (backend.clock.elapsed() > deadline)
      throw new S3Error('SlowDown', 'The devices were too slow. Try again.');
  };
  const condition =
    wanted &&
    ((current: ObjectInfo | undefined): boolean => {
      beforeFooter();
      // A repeat must not be refused because of its own first attempt.
      return (current && uploadOf(current)?.id === upload.id) || wanted(current);
    });
  return putManifest(backend, txn, name, { ...manifest, beforeFooter, condition }, writeOptions);
}

/** While the upload is open the manifest is written even if it is there: the first attempt may have been thin. */
async function complete(
  call: S3Call,
  store: PartStore,
  upload: OpenUpload & Attributes,
  named: NamedPart[],
): Promise<ObjectInfo | undefined> {
  const condition = writeCondition(call.headers);
  const manifest = await planManifest(call, store, upload, named);
  let info: ObjectInfo | undefined;
  try {
    await store.setClaim(upload, 'writing');
    info = await writeManifest(call, store, upload, manifest, condition);
  } finally {
    // This only spares an Abort its wait.
    if (!info) await store.setClaim(upload, 'failed').catch(() => undefined);
  }
  // The object stands even if the marker cannot be closed now. The collector then tries again.
  const closed = await store.close(upload).catch(() => false);
  call.collector.end(upload, closed ? 'closed' : 'open');
  return info;
}

export async function completeUpload(call: S3Call): Promise<HttpReply> {
  const { request, name } = call;
  const { store, upload } = await uploadIn(call);
  const open = await store.marker(upload);
  if (!open && !(await store.completed(upload))) throw new S3Error('NoSuchUpload');
  const options = { limit: MAX_LIST_XML_BYTES, checksumIsOfObject: true };
  const named = namedParts(await readXml(call, 'CompleteMultipartUpload', options));
  const info = (open && (await complete(call, store, open, named))) ?? (await store.completed(upload));
  if (!info || etagOf(info) !== multipartEtag(named)) throw new S3Error('NoSuchUpload');
  const checksum = checksumOf(info);
  const result = fields({
    Location: request.origin + request.path,
    Bucket: name.container,
    Key: name.object,
    ETag: `"${etagOf(info)}"`,
    ...checksumField(checksum),
    ChecksumType: checksum && typeOf(checksum),
  });
  return xmlReply(rootElement('CompleteMultipartUploadResult', result));
}
