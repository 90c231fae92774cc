import { type OpenUpload, readOpenUploads, readParts } from '#gateway';
import { versionTime } from '#protocol';
import type { HttpReply } from '../../http/types.js';
import { encoderFor, MAX_PAGE } from '../buckets/listings.js';
import type { S3Call } from '../call.js';
import { refuseOtherKey } from '../encryption/reply.js';
import { customerKeyIn } from '../encryption/request.js';
import { abortHeaders } from '../expiration.js';
import { checksumField, parseChecksum } from '../payload/checksums.js';
import { xmlTime } from '../times.js';
import { element, fields, identity, rootElement, xmlReply } from '../xml.js';

/** Sorts after every upload id. */
const LAST_ID = 'z';

function describe({ owner }: S3Call, { initiator, algorithm, type }: OpenUpload): string {
  const settings = fields({ StorageClass: 'STANDARD', ChecksumAlgorithm: algorithm, ChecksumType: type });
  return element('Initiator', identity(initiator)) + element('Owner', identity(owner)) + settings;
}

export async function listParts(call: S3Call): Promise<HttpReply> {
  const encode = encoderFor(call);
  const limit = Math.min(call.number('max-parts') ?? MAX_PAGE, MAX_PAGE);
  const after = call.number('part-number-marker') ?? 0;
  const customerKey = customerKeyIn(call);
  const { upload, parts } = await readParts(call.caller, call.upload, after, { customerKey }).catch(
    refuseOtherKey,
  );
  const items: string[] = [];
  let last = after;
  let isTruncated = false;
  for await (const [{ number, version, etag, size, checksum }] of parts) {
    isTruncated = items.length === limit;
    if (isTruncated) break;
    const part = { PartNumber: number, LastModified: xmlTime(call, version), ETag: `"${etag}"`, Size: size };
    items.push(element('Part', fields({ ...part, ...checksumField(parseChecksum(checksum)) })));
    last = number;
  }
  const named = fields({ Bucket: upload.container, Key: encode(upload.object), UploadId: upload.id });
  const position = fields({
    PartNumberMarker: after,
    NextPartNumberMarker: last,
    MaxParts: limit,
    EncodingType: call.params.get('encoding-type') || undefined,
    IsTruncated: isTruncated && limit > 0,
  });
  return xmlReply(
    rootElement('ListPartsResult', [named, describe(call, upload), position, ...items]),
    abortHeaders(call, versionTime(upload.version)),
  );
}

export async function listMultipartUploads(call: S3Call): Promise<HttpReply> {
  const { caller, bucket, params } = call;
  const encode = encoderFor(call);
  const limit = Math.min(call.number('max-uploads') ?? MAX_PAGE, MAX_PAGE);
  const [prefix = '', delimiter, keyMarker = '', idMarker = ''] = [
    'prefix',
    'delimiter',
    'key-marker',
    'upload-id-marker',
  ].map((name) => params.get(name) || undefined);

  const after = keyMarker ? { object: keyMarker, id: idMarker || LAST_ID } : undefined;
  const uploads: string[] = [];
  const folders: string[] = [];
  let last = { key: keyMarker, id: idMarker };
  let isTruncated = false;
  for await (const upload of readOpenUploads(caller, bucket, prefix, after)) {
    const { key, id, version } = upload;
    const cut = delimiter ? key.indexOf(delimiter, prefix.length) : -1;
    const folder = delimiter && cut >= 0 ? key.slice(0, cut + delimiter.length) : undefined;
    if (folder === last.key) continue;
    isTruncated = uploads.length + folders.length === limit;
    if (isTruncated) break;
    last = folder ? { key: folder, id: '' } : { key, id };
    const named = fields({ Key: encode(key), UploadId: id });
    if (folder) folders.push(element('CommonPrefixes', fields({ Prefix: encode(folder) })));
    else
      uploads.push(
        element('Upload', named, describe(call, upload), fields({ Initiated: xmlTime(call, version) })),
      );
  }
  const head = fields({
    Bucket: bucket.container,
    KeyMarker: encode(keyMarker),
    UploadIdMarker: idMarker,
    NextKeyMarker: encode(last.key),
    NextUploadIdMarker: last.id,
    Delimiter: encode(delimiter),
    Prefix: encode(prefix),
    MaxUploads: limit,
    EncodingType: params.get('encoding-type') || undefined,
    IsTruncated: isTruncated && limit > 0,
  });
  return xmlReply(rootElement('ListMultipartUploadsResult', [head, ...uploads, ...folders]));
}
