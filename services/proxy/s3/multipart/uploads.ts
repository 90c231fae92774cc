import { encryptionOf } from '#encryption';
import {
  abortUpload,
  beginUpload,
  type ByteSpan,
  MAX_PARTS,
  type OpenUpload,
  type PartSource,
  storePart,
} from '#gateway';
import type { ObjectInfo } from '#objects';
import type { HttpReply, ReplyHeaders } from '../../http/types.js';
import { parseRanges } from '../../shared/ranges.js';
import { storedAcl } from '../acl/upload.js';
import type { S3Call } from '../call.js';
import { customerKeyOf, encryptionHeaders, refuseOtherKey } from '../encryption/reply.js';
import { customerKeyIn, encryptionAskedBy } from '../encryption/request.js';
import { invalidArgument, S3Error } from '../errors.js';
import { abortHeaders } from '../expiration.js';
import { attributesIn } from '../objects/attributes.js';
import { copiedPayload, COPY_SOURCE, withCopySource } from '../objects/copy.js';
import { lockAskedBy } from '../objects/lock.js';
import {
  checksumField,
  checksumTypeFor,
  formatChecksum,
  headerOf,
  parseAlgorithm,
} from '../payload/checksums.js';
import { dataPayload, type Payload } from '../payload/payload.js';
import { xmlTime } from '../times.js';
import { fields, rootElement, xmlReply } from '../xml.js';

export async function createMultipartUpload(call: S3Call): Promise<HttpReply> {
  const { caller, name, headers } = call;
  const attributes = {
    ...attributesIn(headers),
    lock: lockAskedBy(call),
    encryption: encryptionAskedBy(call),
  };
  const algorithm = parseAlgorithm(headers['x-amz-checksum-algorithm']);
  const wantedType = headers['x-amz-checksum-type'];
  if (wantedType && !algorithm)
    throw new S3Error('InvalidRequest', 'x-amz-checksum-type needs an algorithm.');
  const checksums = algorithm && { algorithm, type: checksumTypeFor(algorithm, wantedType) };

  Object.assign(attributes.headers, await storedAcl(call, headers));
  const { id, encryption } = await beginUpload(caller, name, attributes, checksums);
  const result = fields({ Bucket: name.container, Key: name.object, UploadId: id });
  return xmlReply(rootElement('InitiateMultipartUploadResult', result), {
    ...(checksums && {
      'x-amz-checksum-algorithm': checksums.algorithm,
      'x-amz-checksum-type': checksums.type,
    }),
    ...encryptionHeaders(encryption, customerKeyOf(attributes.encryption)),
    ...abortHeaders(call, call.proxy.clock.now()),
  });
}

async function storePartPayload(
  call: S3Call,
  customerKey: Uint8Array | undefined,
  payloadFor: (upload: OpenUpload) => Payload,
): Promise<ObjectInfo & Pick<Payload, 'checksum'>> {
  const number = call.number('partNumber', 1, MAX_PARTS);
  if (!number) throw invalidArgument('partNumber', 'is missing');
  let payload: Payload | undefined;
  const sourceFor = (upload: OpenUpload): PartSource => {
    payload = payloadFor(upload);
    const checksum = (): string | undefined => payload?.checksum && formatChecksum(payload.checksum);
    return { body: payload.body, size: payload.size, etag: payload.md5, checksum };
  };
  const info = await storePart(call.caller, call.upload, number, sourceFor, { customerKey }).catch(
    refuseOtherKey,
  );
  return { ...info, checksum: payload?.checksum };
}

export async function uploadPart(call: S3Call): Promise<HttpReply> {
  const customerKey = customerKeyIn(call);
  const part = await storePartPayload(call, customerKey, ({ algorithm }) => dataPayload(call, algorithm));
  const { etag, checksum } = part;
  const headers: ReplyHeaders = { ETag: `"${etag}"`, ...encryptionHeaders(encryptionOf(part), customerKey) };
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
  const customerKey = customerKeyIn(call);
  return withCopySource(call, async (source, headers) => {
    const span = copiedSpan(call, source.size);
    const part = await storePartPayload(call, customerKey, ({ algorithm }) =>
      copiedPayload(source, algorithm, span),
    );
    Object.assign(headers, encryptionHeaders(encryptionOf(part), customerKey));
    const { etag, version, checksum } = part;
    const result = { LastModified: xmlTime(call, version), ETag: `"${etag}"`, ...checksumField(checksum) };
    return rootElement('CopyPartResult', fields(result));
  });
}

export async function abortMultipartUpload({ caller, upload }: S3Call): Promise<HttpReply> {
  await abortUpload(caller, upload);
  return { status: 204, headers: {} };
}
