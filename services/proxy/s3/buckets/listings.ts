import type { ListEntry } from '#listings';
import type { Reply } from '../../http/types.js';
import { isClientText, MAX_LISTING } from '../../shared/limits.js';
import { fromBytes, quote } from '../../shared/text.js';
import type { Call } from '../call.js';
import { invalidArgument } from '../errors.js';
import { listedEtag } from '../objects/attributes.js';
import { element, fields, identity, rootElement, xmlReply, xmlTime } from '../xml.js';

export const MAX_PAGE = 1000;
/** The format's version. */
const TOKEN_PREFIX = '1';

function tokenAfter(name: string): string {
  return TOKEN_PREFIX + Buffer.from(name).toString('base64url');
}

function continuedAfter({ params }: Call): string | undefined {
  const token = params.get('continuation-token');
  if (!token) return undefined;
  const name = fromBytes(Buffer.from(token.slice(TOKEN_PREFIX.length), 'base64url').toString('latin1'));
  if (isClientText(name) && tokenAfter(name) === token) return name;
  throw invalidArgument('continuation-token', 'is not one that a listing gave');
}

/** How a listing writes names: XML cannot carry every character that they may hold. */
export function encoderFor({ params }: Call): (name: string | undefined) => string | undefined {
  const type = params.get('encoding-type');
  if (type && type !== 'url') throw invalidArgument('encoding-type', 'must be url');
  return (name) => (type ? name && quote(name) : name);
}

const nameOf = (entry: ListEntry<{ name: string }>): string =>
  'subdir' in entry ? entry.subdir : entry.name;

export async function listBuckets(call: Call): Promise<Reply> {
  const { backend, txn, name, params } = call;
  const limit = call.number('max-buckets', 1, MAX_LISTING) ?? MAX_LISTING;
  const query = {
    prefix: params.get('prefix'),
    marker: continuedAfter(call),
    limit: Math.min(limit + 1, MAX_LISTING),
  };
  const { entries } = await backend.catalog.listContainers(txn, name.account, query);
  const rows = entries.slice(0, limit).filter((entry) => 'name' in entry);
  const last = entries.length === query.limit ? rows.at(-1) : undefined;
  const buckets = rows.map((row) =>
    element('Bucket', fields({ Name: row.name, CreationDate: xmlTime(row.created) })),
  );
  return xmlReply(
    rootElement('ListAllMyBucketsResult', [
      element('Owner', identity(name.account)),
      element('Buckets', buckets.join('')),
      fields({ ContinuationToken: last && tokenAfter(last.name), Prefix: query.prefix }),
    ]),
  );
}

export async function listObjects(call: Call): Promise<Reply> {
  const { backend, txn, bucket, params } = call;
  const isV2 = call.number('list-type', 1, 2) === 2;
  const encode = encoderFor(call);
  const maxKeys = call.number('max-keys') ?? MAX_PAGE;
  const limit = Math.min(maxKeys, MAX_PAGE);
  const prefix = params.get('prefix') ?? '';
  const delimiter = params.get('delimiter') || undefined;
  const marker = isV2 ? (continuedAfter(call) ?? params.get('start-after')) : params.get('marker');
  const { entries } = await backend.catalog.listObjects(txn, bucket, {
    prefix,
    delimiter,
    marker,
    limit: limit + 1,
  });
  const page = entries.slice(0, limit);
  const last = entries.length > limit ? page.map(nameOf).at(-1) : undefined;

  const position = isV2
    ? {
        StartAfter: encode(params.get('start-after')),
        ContinuationToken: params.get('continuation-token'),
        NextContinuationToken: last && tokenAfter(last),
        KeyCount: page.length,
      }
    : { Marker: encode(marker ?? ''), NextMarker: delimiter && encode(last) };
  const head = fields({
    Name: bucket.container,
    Prefix: encode(prefix),
    ...position,
    MaxKeys: maxKeys,
    Delimiter: encode(delimiter),
    EncodingType: params.get('encoding-type') || undefined,
    IsTruncated: last !== undefined,
  });
  const owner =
    !isV2 || params.get('fetch-owner') === 'true' ? element('Owner', identity(bucket.account)) : '';
  const contents: string[] = [];
  const prefixes: string[] = [];
  for (const entry of page) {
    if ('subdir' in entry) {
      prefixes.push(element('CommonPrefixes', fields({ Prefix: encode(entry.subdir) })));
      continue;
    }
    const described = fields({
      Key: encode(entry.name),
      LastModified: xmlTime(entry.version),
      ETag: `"${listedEtag(entry)}"`,
      Size: entry.size,
      StorageClass: 'STANDARD',
    });
    contents.push(element('Contents', described, owner));
  }
  return xmlReply(rootElement('ListBucketResult', [head, ...contents, ...prefixes]));
}
