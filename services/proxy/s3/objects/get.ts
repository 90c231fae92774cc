import { encryptionOf } from '#encryption';
import {
  type ByteSpan,
  type Content,
  describeContent,
  type Description,
  MAX_PARTS,
  openContent,
  toBytes,
} from '#gateway';
import type { HttpReply, ReplyHeaders } from '../../http/types.js';
import { byterangesReply } from '../../shared/byteranges-reply.js';
import { httpDate, notModified, parseHttpDate, unquoteEtag } from '../../shared/conditions.js';
import { contentRange, parseRanges, spansOf } from '../../shared/ranges.js';
import type { S3Call } from '../call.js';
import { encryptionHeaders } from '../encryption/reply.js';
import { customerKeyIn } from '../encryption/request.js';
import { S3Error } from '../errors.js';
import { expirationHeaders } from '../expiration.js';
import { checksumHeaders, headerOf } from '../payload/checksums.js';
import { checkHeader } from '../target.js';
import { versionHeaders } from '../version-headers.js';
import { attributeHeaders, contentChecksum, STORED_HEADERS } from './attributes.js';
import { isWanted, type Validators, validatorsOf } from './conditions.js';
import { lockHeaders } from './lock.js';
import { partsOf } from './parts.js';
import { readOptionsOf } from './read-options.js';

/** `response-content-type` and its like, each with the header that it replaces. */
const OVERRIDES = new Map(
  [...STORED_HEADERS.values(), 'Content-Type'].map((header) => [`response-${header.toLowerCase()}`, header]),
);

/** An empty list stands for the whole object, which is also what an invalid `Range` header gets. */
function rangesWanted({ headers }: S3Call, size: number, { etag, modified }: Validators): ByteSpan[] {
  const specs = parseRanges(headers.range);
  if (!specs) return [];
  const ifRange = headers['if-range'];
  if (ifRange !== undefined && unquoteEtag(ifRange) !== etag && parseHttpDate(ifRange) !== modified)
    return [];
  const spans = spansOf(specs, size);
  if (spans.length > 0) return size > 0 ? spans : [];
  throw new S3Error('InvalidRange', undefined, {
    RangeRequested: headers.range ?? '',
    ActualObjectSize: size,
  });
}

/** The bytes that a read gives, and the headers of the checksum that covers just these bytes, if there is one. */
interface Selection {
  spans: ByteSpan[];
  checksum: ReplyHeaders;
}

function selectRanges(call: S3Call, object: Description, validators: Validators): Selection {
  const spans = rangesWanted(call, object.size, validators);
  const isWhole = spans.every(({ start, end }) => end - start === object.size);
  return { spans, checksum: checksumHeaders(isWhole ? contentChecksum(object) : undefined) };
}

async function selectPart(
  call: S3Call,
  object: Description,
  number: number,
  headers: ReplyHeaders,
): Promise<Selection> {
  if (call.headers.range !== undefined)
    throw new S3Error('InvalidRequest', 'Give a Range or a partNumber, not both.');
  const parts = await partsOf(call, object);
  const part = parts[number - 1];
  if (!part)
    throw new S3Error('InvalidPartNumber', undefined, {
      PartNumberRequested: number,
      ActualPartCount: parts.length,
    });
  if (object.kind === 'static') headers['x-amz-mp-parts-count'] = parts.length;
  const start = parts.slice(0, number - 1).reduce((sum, { size }) => sum + size, 0);
  // The part's value takes the place of the object's, and the type stays that of the object.
  const checksum = part.checksum && {
    ...checksumHeaders(contentChecksum(object)),
    [headerOf(part.checksum.algorithm)]: part.checksum.value,
  };
  return { spans: object.size > 0 ? [{ start, end: start + part.size }] : [], checksum: checksum ?? {} };
}

async function answer(call: S3Call, object: Description, read?: Content['read']): Promise<HttpReply> {
  const { info, size } = object;
  const validators = validatorsOf(call, object);
  const headers = attributeHeaders(info);
  headers.ETag = `"${validators.etag}"`;
  headers['Last-Modified'] = httpDate(validators.modified);
  headers['Accept-Ranges'] = 'bytes';
  Object.assign(
    headers,
    versionHeaders(info),
    encryptionHeaders(encryptionOf(info), customerKeyIn(call)),
    expirationHeaders(call, info.viaLink ?? info),
    await lockHeaders(call, info),
  );
  for (const [param, value] of call.params) {
    const header = OVERRIDES.get(param);
    if (!header) continue;
    const bytes = toBytes(value);
    checkHeader(param, bytes);
    headers[header] = bytes;
  }
  if (!isWanted(call.headers, validators)) return notModified(headers);

  const part = call.number('partNumber', 1, MAX_PARTS);
  const { spans, checksum } = part
    ? await selectPart(call, object, part, headers)
    : selectRanges(call, object, validators);
  if (read && spans.length > 1) return byterangesReply({ size, read }, spans, headers, call.proxy.random);
  const span = spans.length === 1 ? spans[0] : undefined;
  const { start, end } = span ?? { start: 0, end: size };
  if (span) headers['Content-Range'] = start < end ? contentRange(span, size) : `bytes */${size}`;
  if (call.headers['x-amz-checksum-mode']?.toUpperCase() === 'ENABLED') Object.assign(headers, checksum);
  headers['Content-Length'] = end - start;
  return { status: span ? 206 : 200, headers, body: read?.(start, end) };
}

export async function headObject(call: S3Call): Promise<HttpReply> {
  return answer(call, await describeContent(call.caller, call.name, readOptionsOf(call)));
}

export async function getObject(call: S3Call): Promise<HttpReply> {
  const content = await openContent(call.caller, call.name, readOptionsOf(call));
  try {
    const reply = await answer(call, content, content.read);
    reply.close = content.close;
    return reply;
  } catch (error) {
    content.close();
    throw error;
  }
}
