// Translates an object's metadata, checksum and ETag between S3's headers and their stored form, which is Swift's.
import type { ObjectRow } from '#catalog';
import {
  type Attributes,
  type Description,
  LISTED_ETAG,
  OBJECT_CHECKSUM,
  OBJECT_META,
  staticSummary,
} from '#gateway';
import type { ObjectInfo } from '#objects';
import type { Metadata } from '#protocol';
import type { Headers, ReplyHeaders } from '../../http/types.js';
import { unquoteEtag } from '../../shared/conditions.js';
import { invalidArgument, S3Error } from '../errors.js';
import { type Checksum, formatChecksum, parseChecksum } from '../payload/checksums.js';
import { parseTagging, storedTags, tagsOf } from './tags.js';

const AMZ_META = 'x-amz-meta-';
/** The limit on names and values together. It is twice S3's, so that whatever Swift's API takes can be copied. */
const MAX_METADATA_BYTES = 4096;
/** Where Swift's s3api keeps the ETag of a multipart upload. */
const ADOPTED_ETAG = 'x-object-sysmeta-s3api-etag';
const ADOPTED_LISTED_ETAG = 's3_etag';

/** The standard headers that are stored with an object, as they are spelled in a reply. */
export const STORED_HEADERS = new Map(
  [
    'Cache-Control',
    'Content-Disposition',
    'Content-Encoding',
    'Content-Language',
    'Expires',
    'X-Robots-Tag',
  ].map((name) => [name.toLowerCase(), name]),
);

/** What a request says about its object, apart from tags, under the names that the Swift API shows. */
export function describedBy(request: Headers): Attributes {
  const headers: Metadata = {};
  let bytes = 0;
  for (const name in request) {
    const value = request[name] ?? '';
    if (name.startsWith(AMZ_META)) {
      if (name === AMZ_META) throw invalidArgument(name, 'needs a name');
      headers[OBJECT_META + name.slice(AMZ_META.length)] = value;
      bytes += name.length - AMZ_META.length + value.length;
    } else if (STORED_HEADERS.has(name)) {
      const kept = name === 'content-encoding' ? withoutFraming(value) : value;
      if (kept) headers[name] = kept;
    }
  }
  if (bytes > MAX_METADATA_BYTES)
    throw new S3Error('MetadataTooLarge', `Metadata has at most ${MAX_METADATA_BYTES} bytes, not ${bytes}.`);
  return { contentType: request['content-type'] || 'binary/octet-stream', headers };
}

function withoutFraming(encodings: string): string {
  return encodings
    .split(',')
    .filter((encoding) => encoding.trim().toLowerCase() !== 'aws-chunked')
    .join(',')
    .trim();
}

export function attributesIn(request: Headers): Attributes {
  const attributes = describedBy(request);
  Object.assign(attributes.headers, storedTags(parseTagging(request['x-amz-tagging'])));
  return attributes;
}

export function attributeHeaders(info: ObjectInfo): ReplyHeaders {
  const headers: ReplyHeaders = { 'Content-Type': info.contentType };
  for (const [name, value] of Object.entries(info.headers)) {
    const shown = name.startsWith(OBJECT_META)
      ? AMZ_META + name.slice(OBJECT_META.length)
      : STORED_HEADERS.get(name);
    if (shown) headers[shown] = value;
  }
  const tags = tagsOf(info).length;
  if (tags > 0) headers['x-amz-tagging-count'] = tags;
  return headers;
}

export function storedChecksum(checksum: Checksum | undefined): Metadata {
  return checksum ? { [OBJECT_CHECKSUM]: formatChecksum(checksum) } : {};
}

export function checksumOf({ system }: ObjectInfo): Checksum | undefined {
  return parseChecksum(system[OBJECT_CHECKSUM]);
}

/** The checksum of what a read gives. That of a dynamic large object covers only its manifest. */
export function contentChecksum({ info, kind }: Description): Checksum | undefined {
  return kind === 'dynamic' ? undefined : checksumOf(info);
}

/** Clients take an ETag without a dash for the body's MD5, which a large object's is not. */
export function largeEtag(etag: string): string {
  return etag.includes('-') ? etag : `${etag}-N`;
}

/** The ETag that S3 shows, without quotes. A dynamic large object's ETag needs a listing, so this does not give it. */
export function etagOf(info: ObjectInfo): string {
  const summary = staticSummary(info);
  return summary ? largeEtag(info.system[ADOPTED_ETAG] ?? summary.etag) : info.etag;
}

export function listedEtag({ etag, extra }: ObjectRow): string {
  const large = extra[ADOPTED_LISTED_ETAG] ?? extra[LISTED_ETAG];
  return large === undefined ? etag : largeEtag(unquoteEtag(large));
}
