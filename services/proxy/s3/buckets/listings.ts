import type { ListEntry, ObjectRow } from '#catalog';
import {
  fromBytes,
  isClientText,
  listAccount,
  listContainer,
  type ListedVersion,
  listVersions,
  MAX_LISTING,
} from '#gateway';
import type { HttpReply } from '../../http/types.js';
import { quote } from '../../shared/escape.js';
import type { S3Call } from '../call.js';
import { invalidArgument } from '../errors.js';
import { listedEtag } from '../objects/attributes.js';
import { xmlTime } from '../times.js';
import { element, fields, identity, rootElement, xmlReply } from '../xml.js';

export const MAX_PAGE = 1000;
/** The format's version. */
const TOKEN_PREFIX = '1';

function tokenAfter(name: string): string {
  return TOKEN_PREFIX + Buffer.from(name).toString('base64url');
}

function continuedAfter({ params }: S3Call): string | undefined {
  const token = params.get('continuation-token');
  if (!token) return undefined;
  const name = fromBytes(Buffer.from(token.slice(TOKEN_PREFIX.length), 'base64url').toString('latin1'));
  if (isClientText(name) && tokenAfter(name) === token) return name;
  throw invalidArgument('continuation-token', 'is not one that a listing gave');
}

/** How a listing writes names: XML cannot carry every character that they may hold. */
export function encoderFor({ params }: S3Call): (name: string | undefined) => string | undefined {
  const type = params.get('encoding-type');
  if (type && type !== 'url') throw invalidArgument('encoding-type', 'must be url');
  return (name) => (type ? name && quote(name) : name);
}

const nameOf = (entry: ListEntry<{ name: string }>): string =>
  'subdir' in entry ? entry.subdir : entry.name;

export async function listBuckets(call: S3Call): Promise<HttpReply> {
  const { caller, name, params } = call;
  const limit = call.number('max-buckets', 1, MAX_LISTING) ?? MAX_LISTING;
  const query = {
    prefix: params.get('prefix'),
    marker: continuedAfter(call),
    limit: Math.min(limit + 1, MAX_LISTING),
  };
  const { entries } = await listAccount(caller, name.account, query);
  const rows = entries.slice(0, limit).filter((entry) => 'name' in entry);
  const last = entries.length === query.limit ? rows.at(-1) : undefined;
  const buckets = rows.map((row) =>
    element('Bucket', fields({ Name: row.name, CreationDate: xmlTime(call, row.created) })),
  );
  return xmlReply(
    rootElement('ListAllMyBucketsResult', [
      element('Owner', identity(call.owner)),
      element('Buckets', buckets.join('')),
      fields({ ContinuationToken: last && tokenAfter(last.name), Prefix: query.prefix }),
    ]),
  );
}

interface Page {
  entries: ListEntry<ObjectRow>[];
  maxKeys: number;
  /** The last entry's name, if more follow. */
  last: string | undefined;
}

async function pageAfter(call: S3Call, marker: string | undefined): Promise<Page> {
  const { caller, bucket, params } = call;
  const maxKeys = call.number('max-keys') ?? MAX_PAGE;
  const limit = Math.min(maxKeys, MAX_PAGE);
  const query = {
    prefix: params.get('prefix') ?? '',
    delimiter: params.get('delimiter') || undefined,
    marker,
    limit: limit + 1,
    rowsOnly: true,
  };
  const { entries } = await listContainer(caller, bucket, query);
  const page = entries.slice(0, limit);
  return { entries: page, maxKeys, last: entries.length > limit ? page.map(nameOf).at(-1) : undefined };
}

function rowElement(
  call: S3Call,
  row: ObjectRow | ListedVersion,
  Key: string | undefined,
  owner: string,
): string {
  const isVersion = 'isLatest' in row;
  const head = fields({
    Key,
    ...(isVersion && { VersionId: row.versionId, IsLatest: row.isLatest }),
    LastModified: xmlTime(call, row.version),
  });
  if (isVersion && row.isMarker) return element('DeleteMarker', head, owner);
  const content = fields({ ETag: `"${listedEtag(row)}"`, Size: row.size });
  return element(
    isVersion ? 'Version' : 'Contents',
    head,
    content,
    owner,
    fields({ StorageClass: 'STANDARD' }),
  );
}

/** Elements come in S3's order, for clients that hold a document against its schema. */
function entryElements(
  call: S3Call,
  entries: readonly ListEntry<ObjectRow | ListedVersion>[],
  withOwner: boolean,
): string[] {
  const encode = encoderFor(call);
  const owner = withOwner ? element('Owner', identity(call.owner)) : '';
  const objects: string[] = [];
  const prefixes: string[] = [];
  for (const entry of entries) {
    if ('subdir' in entry) prefixes.push(element('CommonPrefixes', fields({ Prefix: encode(entry.subdir) })));
    else objects.push(rowElement(call, entry, encode(entry.name), owner));
  }
  return [...objects, ...prefixes];
}

export async function listObjects(call: S3Call): Promise<HttpReply> {
  const { bucket, params } = call;
  const isV2 = call.number('list-type', 1, 2) === 2;
  const encode = encoderFor(call);
  const delimiter = params.get('delimiter') || undefined;
  const marker = isV2 ? (continuedAfter(call) ?? params.get('start-after')) : params.get('marker');
  const page = await pageAfter(call, marker);
  const { last } = page;
  const position = isV2
    ? {
        NextContinuationToken: last && tokenAfter(last),
        ContinuationToken: params.get('continuation-token'),
        StartAfter: encode(params.get('start-after')),
        KeyCount: page.entries.length,
      }
    : { Marker: encode(marker ?? ''), NextMarker: delimiter && encode(last) };
  const head = fields({
    Name: bucket.container,
    Prefix: encode(params.get('prefix') ?? ''),
    ...position,
    MaxKeys: page.maxKeys,
    Delimiter: encode(delimiter),
    EncodingType: params.get('encoding-type') || undefined,
    IsTruncated: last !== undefined,
  });
  const withOwner = !isV2 || params.get('fetch-owner') === 'true';
  return xmlReply(rootElement('ListBucketResult', [head, ...entryElements(call, page.entries, withOwner)]));
}

/** Tools empty a bucket by this listing, whether or not it keeps versions. */
export async function listObjectVersions(call: S3Call): Promise<HttpReply> {
  const { caller, bucket, params } = call;
  const encode = encoderFor(call);
  const [key, versionId] = [params.get('key-marker'), params.get('version-id-marker') || undefined];
  if (versionId && !key) throw invalidArgument('version-id-marker', 'must come with a key-marker');
  const maxKeys = call.number('max-keys') ?? MAX_PAGE;
  const prefix = params.get('prefix') ?? '';
  const { entries, next } = await listVersions(caller, bucket, {
    prefix,
    delimiter: params.get('delimiter') || undefined,
    after: key ? { key, versionId } : undefined,
    limit: Math.min(maxKeys, MAX_PAGE),
  });
  const head = fields({
    Name: bucket.container,
    Prefix: encode(prefix),
    KeyMarker: encode(key ?? ''),
    VersionIdMarker: versionId ?? '',
    NextKeyMarker: encode(next?.key),
    NextVersionIdMarker: next?.versionId,
    MaxKeys: maxKeys,
    EncodingType: params.get('encoding-type') || undefined,
    Delimiter: encode(params.get('delimiter')),
    IsTruncated: next !== undefined,
  });
  return xmlReply(rootElement('ListVersionsResult', [head, ...entryElements(call, entries, true)]));
}
