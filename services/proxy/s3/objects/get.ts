import {
  type ByteSpan,
  type Content,
  describeContent,
  type Description,
  MAX_PARTS,
  openContent,
  openStored,
  readManifest,
  segmentLength,
  toBytes,
} from '#gateway';
import { pathOf, StoreError } from '#protocol';
import type { HttpReply, ReplyHeaders } from '../../http/types.js';
import { byterangesReply } from '../../shared/byteranges-reply.js';
import { httpDate, parseHttpDate, unquoteEtag } from '../../shared/conditions.js';
import { contentRange, parseRanges, spansOf } from '../../shared/ranges.js';
import type { S3Call } from '../call.js';
import { S3Error } from '../errors.js';
import { checksumHeaders } from '../payload/checksums.js';
import { checkHeader } from '../target.js';
import { attributeHeaders, checksumOf, STORED_HEADERS } from './attributes.js';
import { isWanted, type Validators, validatorsOf } from './conditions.js';

/** `response-content-type` and its like, each with the header that it replaces. */
export const OVERRIDES = new Map(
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

async function partSizes({ caller, name }: S3Call, { info, kind, size }: Description): Promise<number[]> {
  if (kind !== 'static') return [size];
  const manifest = await openStored(caller, name);
  try {
    if (manifest.info.version !== info.version)
      throw new StoreError('busy', `${pathOf(name)} was just replaced`);
    return (await readManifest(manifest)).map(segmentLength);
  } finally {
    manifest.close();
  }
}

async function partWanted(
  call: S3Call,
  object: Description,
  number: number,
  headers: ReplyHeaders,
): Promise<ByteSpan[]> {
  if (call.headers.range !== undefined)
    throw new S3Error('InvalidRequest', 'Give a Range or a partNumber, not both.');
  const sizes = await partSizes(call, object);
  const size = sizes[number - 1];
  if (size === undefined)
    throw new S3Error('InvalidPartNumber', undefined, {
      PartNumberRequested: number,
      ActualPartCount: sizes.length,
    });
  if (object.kind === 'static') headers['x-amz-mp-parts-count'] = sizes.length;
  const start = sizes.slice(0, number - 1).reduce((sum, each) => sum + each, 0);
  return object.size > 0 ? [{ start, end: start + size }] : [];
}

async function answer(call: S3Call, object: Description, read?: Content['read']): Promise<HttpReply> {
  const { info, size } = object;
  const validators = validatorsOf(object);
  const headers = attributeHeaders(info);
  headers.ETag = `"${validators.etag}"`;
  headers['Last-Modified'] = httpDate(validators.modified);
  headers['Accept-Ranges'] = 'bytes';
  for (const [param, value] of call.params) {
    const header = OVERRIDES.get(param);
    if (!header) continue;
    const bytes = toBytes(value);
    checkHeader(param, bytes);
    headers[header] = bytes;
  }
  if (!isWanted(call.headers, validators))
    return { status: 304, headers: { ...headers, 'Content-Length': 0 } };

  const part = call.number('partNumber', 1, MAX_PARTS);
  const spans = part ? await partWanted(call, object, part, headers) : rangesWanted(call, size, validators);
  if (read && spans.length > 1) return byterangesReply({ size, read }, spans, headers, call.proxy.random);
  const span = spans.length === 1 ? spans[0] : undefined;
  const { start, end } = span ?? { start: 0, end: size };
  if (span) headers['Content-Range'] = start < end ? contentRange(span, size) : `bytes */${size}`;
  const isWhole = end - start === size && object.kind !== 'dynamic';
  if (isWhole && call.headers['x-amz-checksum-mode']?.toUpperCase() === 'ENABLED')
    Object.assign(headers, checksumHeaders(checksumOf(info)));
  headers['Content-Length'] = end - start;
  return { status: span ? 206 : 200, headers, body: read?.(start, end) };
}

export async function headObject(call: S3Call): Promise<HttpReply> {
  return answer(call, await describeContent(call.caller, call.name));
}

export async function getObject(call: S3Call): Promise<HttpReply> {
  const content = await openContent(call.caller, call.name);
  try {
    const reply = await answer(call, content, content.read);
    reply.close = content.close;
    return reply;
  } catch (error) {
    content.close();
    throw error;
  }
}
