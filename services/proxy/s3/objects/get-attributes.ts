import { describeContent } from '#gateway';
import type { HttpReply } from '../../http/types.js';
import { httpDate, notModified } from '../../shared/conditions.js';
import { MAX_PAGE } from '../buckets/listings.js';
import type { S3Call } from '../call.js';
import { invalidArgument, S3Error } from '../errors.js';
import { checksumField, typeOf } from '../payload/checksums.js';
import { versionHeaders } from '../version-headers.js';
import { element, fields, rootElement, xmlReply } from '../xml.js';
import { contentChecksum } from './attributes.js';
import { isWanted, validatorsOf } from './conditions.js';
import { type ObjectPart, partsOf } from './parts.js';
import { readOptionsOf } from './read-options.js';

const ASKED = 'x-amz-object-attributes';
const ATTRIBUTES = ['ETag', 'Checksum', 'ObjectParts', 'StorageClass', 'ObjectSize'];

function attributesAsked({ headers }: S3Call): Set<string> {
  const list = headers[ASKED];
  if (!list) throw new S3Error('InvalidRequest', `The header ${ASKED} is missing or empty.`);
  const names = list.split(',').map((name) => name.trim());
  if (names.every((name) => ATTRIBUTES.includes(name))) return new Set(names);
  throw invalidArgument(ASKED, `takes only ${ATTRIBUTES.join(', ')}`);
}

function countIn({ headers }: S3Call, header: string): number | undefined {
  const text = headers[header];
  if (!text) return undefined;
  if (!/^\d{1,10}$/.test(text)) throw invalidArgument(header, 'must be a whole number');
  return Number(text);
}

function partsElement(parts: readonly ObjectPart[], after: number, limit: number): string {
  const page = parts.slice(after, after + limit);
  const last = after + page.length;
  const position = fields({
    PartsCount: parts.length,
    PartNumberMarker: after,
    NextPartNumberMarker: last,
    MaxParts: limit,
    IsTruncated: limit > 0 && last < parts.length,
  });
  const items = page.map(({ size, checksum }, at) =>
    element('Part', fields({ PartNumber: after + at + 1, Size: size, ...checksumField(checksum) })),
  );
  return element('ObjectParts', position, ...items);
}

export async function getObjectAttributes(call: S3Call): Promise<HttpReply> {
  const asked = attributesAsked(call);
  const after = countIn(call, 'x-amz-part-number-marker') ?? 0;
  const limit = Math.min(countIn(call, 'x-amz-max-parts') ?? MAX_PAGE, MAX_PAGE);
  const object = await describeContent(call.caller, call.name, readOptionsOf(call));
  const validators = validatorsOf(call, object);
  const headers = { 'Last-Modified': httpDate(validators.modified), ...versionHeaders(object.info) };
  if (!isWanted(call.headers, validators)) return notModified(headers);

  const checksum = contentChecksum(object);
  const children: string[] = [];
  if (asked.has('ETag')) children.push(fields({ ETag: validators.etag }));
  if (asked.has('Checksum') && checksum) {
    // Here S3 leaves out the count of parts that ends a composite checksum elsewhere.
    const bare = { ...checksum, value: checksum.value.replace(/-\d+$/, '') };
    children.push(element('Checksum', fields({ ...checksumField(bare), ChecksumType: typeOf(checksum) })));
  }
  if (asked.has('ObjectParts') && object.kind === 'static')
    children.push(partsElement(await partsOf(call, object), after, limit));
  if (asked.has('StorageClass')) children.push(fields({ StorageClass: 'STANDARD' }));
  if (asked.has('ObjectSize')) children.push(fields({ ObjectSize: object.size }));
  return xmlReply(rootElement('GetObjectAttributesResponse', children), headers);
}
