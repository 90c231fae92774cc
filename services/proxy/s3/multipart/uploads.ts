import { MAX_OBJECT_BYTES, type ObjectInfo } from '#objects';
import { versionTime } from '#protocol';
import { sleep } from '#runtime';
import type { HttpReply, ReplyHeaders } from '../../http/types.js';
import { capped } from '../../shared/body.js';
import { overQuota, roomLeft } from '../../shared/quotas.js';
import { parseRanges, type ByteSpan } from '../../shared/ranges.js';
import type { S3Call } from '../call.js';
import { invalidArgument, S3Error } from '../errors.js';
import { attributesIn } from '../objects/attributes.js';
import { COPY_SOURCE, copiedPayload, copying } from '../objects/copy.js';
import { checksumField, checksumTypeFor, headerOf, parseAlgorithm } from '../payload/checksums.js';
import { dataPayload, type Payload } from '../payload/payload.js';
import { fields, rootElement, xmlReply, xmlTime } from '../xml.js';
import { isUploadId, MAX_PARTS, newUploadId, type UploadName } from './layout.js';
import { type OpenUpload, PartStore } from './part-store.js';

const CLAIM_POLL_MS = 100;

/** The upload that a request names, whether or not it exists. Throws `no-container`. */
export async function uploadIn(call: S3Call): Promise<{ store: PartStore; upload: UploadName }> {
  const { backend, txn, bucket, name, params } = call;
  await backend.catalog.container(txn, bucket);
  const id = params.get('uploadId') ?? '';
  if (!isUploadId(id)) throw new S3Error('NoSuchUpload');
  return { store: new PartStore(backend, txn, bucket), upload: { ...name, id } };
}

export async function openUploadIn(call: S3Call): Promise<{ store: PartStore; upload: OpenUpload }> {
  const { store, upload: name } = await uploadIn(call);
  const upload = await store.marker(name);
  if (!upload) throw new S3Error('NoSuchUpload');
  return { store, upload };
}

export function roomIn({ backend, txn, bucket, writeOptions }: S3Call): Promise<number> {
  return roomLeft(backend, txn, bucket, writeOptions.exemptFromAccountQuota);
}

export async function createUpload(call: S3Call): Promise<HttpReply> {
  const { backend, txn, bucket, name, headers, signer } = call;
  const attributes = attributesIn(headers);
  const algorithm = parseAlgorithm(headers['x-amz-checksum-algorithm']);
  const wantedType = headers['x-amz-checksum-type'];
  if (wantedType && !algorithm)
    throw new S3Error('InvalidRequest', 'x-amz-checksum-type needs an algorithm.');
  const checksums = algorithm && { algorithm, type: checksumTypeFor(algorithm, wantedType) };

  const store = new PartStore(backend, txn, bucket);
  await store.prepare();
  const id = newUploadId(backend.clock.now(), backend.random);
  await store.open({ ...name, id }, { initiator: signer.principal.name, ...checksums }, attributes);
  const result = fields({ Bucket: name.container, Key: name.object, UploadId: id });
  return xmlReply(
    rootElement('InitiateMultipartUploadResult', result),
    checksums && { 'x-amz-checksum-algorithm': checksums.algorithm, 'x-amz-checksum-type': checksums.type },
  );
}

async function storePart(
  call: S3Call,
  payloadFor: (upload: OpenUpload) => Payload,
): Promise<ObjectInfo & Pick<Payload, 'checksum'>> {
  const number = call.number('partNumber', 1, MAX_PARTS);
  if (!number) throw invalidArgument('partNumber', 'is missing');
  const [{ store, upload }, room] = await Promise.all([openUploadIn(call), roomIn(call)]);
  const payload = payloadFor(upload);
  if ((payload.size ?? 0) > MAX_OBJECT_BYTES)
    throw new S3Error('EntityTooLarge', 'A part has at most 5 GiB.');
  if ((payload.size ?? 0) > room) throw overQuota();
  if (payload.size === undefined) payload.body = capped(payload.body, room, overQuota);

  const info = await store.addPart(upload, number, payload);
  if (await store.marker(upload)) return { ...info, checksum: payload.checksum };
  // Not ours to remove: the Complete that closed the upload may have chosen this very copy.
  call.collector.end(upload);
  throw new S3Error('NoSuchUpload');
}

export async function uploadPart(call: S3Call): Promise<HttpReply> {
  const { etag, checksum } = await storePart(call, ({ algorithm }) => dataPayload(call, algorithm));
  const headers: ReplyHeaders = { ETag: `"${etag}"` };
  if (checksum) headers[headerOf(checksum.algorithm)] = checksum.value;
  return { status: 200, headers };
}

function copiedSpan({ headers }: S3Call, size: number): ByteSpan | undefined {
  const header = `${COPY_SOURCE}-range`;
  if (headers[header] === undefined) return undefined;
  const [spec, another] = parseRanges(headers[header]) ?? [];
  if (!spec || another || 'suffix' in spec || spec.last === undefined)
    throw invalidArgument(header, 'must read bytes=FIRST-LAST');
  if (spec.last >= size) throw invalidArgument(header, `must lie within the source's ${size} bytes`);
  return { start: spec.first, end: spec.last + 1 };
}

export function uploadPartCopy(call: S3Call): Promise<HttpReply> {
  return copying(call, async (source) => {
    const span = copiedSpan(call, source.size);
    const { etag, version, checksum } = await storePart(call, ({ algorithm }) =>
      copiedPayload(source, algorithm, span),
    );
    const result = { LastModified: xmlTime(version), ETag: `"${etag}"`, ...checksumField(checksum) };
    return rootElement('CopyPartResult', fields(result));
  });
}

/**
 * Abort closes the marker and then reads the claim; Complete writes the claim and then reads the marker. So at
 * least one sees the other, with no lock. If a Complete got in first, Abort waits to tell the client who won.
 */
export async function abortUpload(call: S3Call): Promise<HttpReply> {
  const { backend, collector } = call;
  const { clock } = backend;
  const { store, upload } = await openUploadIn(call);
  const wasOpen = await store.close(upload);
  let claim = await store.claim(upload);
  collector.end(upload, wasOpen && !claim ? 'unclaimed' : 'closed');

  const { settleMs } = collector.timing;
  const deadline = clock.elapsed() + settleMs;
  for (;;) {
    if (!wasOpen || (claim && (await store.completed(upload)))) throw new S3Error('NoSuchUpload');
    const isOver = claim?.state !== 'writing' || clock.now() > versionTime(claim.version) + settleMs;
    if (isOver || clock.elapsed() > deadline) return { status: 204, headers: {} };
    await sleep(clock, CLAIM_POLL_MS);
    claim = await store.claim(upload);
  }
}
