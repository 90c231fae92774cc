// The headers that are stored with an object, under the names that the Swift API shows.
import { posix } from 'node:path';
import { types } from 'mime-types';
import { DELETE_AT, type ObjectInfo } from '#objects';
import type { Metadata } from '#protocol';
import { readable } from './text.js';

export const OBJECT_META = 'x-object-meta-';
/** `container/prefix`, percent-encoded: it makes an object a dynamic large one. */
export const DYNAMIC_MANIFEST = 'x-object-manifest';
/** S3's tags are among the headers, since they change without a new version. The Swift API does not show them. */
export const TAGS = 'x-object-s3-tags';
/** An object's S3 ACL, in the form of `formatS3Acl`. Like the tags, it is hidden from Swift and NATS clients. */
export const OBJECT_ACL = 'x-object-s3-acl';
/** The entry of an object's system metadata that holds its S3 checksum. */
export const OBJECT_CHECKSUM = 'x-object-sysmeta-s3-checksum';

const KEPT = new Set([
  'cache-control',
  'content-disposition',
  'content-encoding',
  'content-language',
  'expires',
  'x-robots-tag',
  DELETE_AT,
  DYNAMIC_MANIFEST,
]);

const NO_TAGS: ReadonlyMap<string, string> = new Map();

export function tagsIn({ [TAGS]: tags }: Metadata): ReadonlyMap<string, string> {
  return tags === undefined ? NO_TAGS : new Map(new URLSearchParams(tags));
}

/** Whether clients can set and see this header of an object. */
export function isClientHeader(name: string): boolean {
  return name.startsWith(OBJECT_META) || KEPT.has(name);
}

export function pickHeaders(
  headers: Readonly<Record<string, string | undefined>>,
  wanted: (name: string) => boolean,
): Metadata {
  const picked: Metadata = {};
  for (const name in headers) if (wanted(name)) picked[name] = headers[name] ?? '';
  return picked;
}

/** An object's content type and its user's own metadata as text. The metadata's names lose their prefix. */
export function userAttributesOf({ contentType, headers }: ObjectInfo): {
  contentType: string;
  metadata: Record<string, string>;
} {
  const metadata = Object.entries(headers)
    .filter(([name]) => name.startsWith(OBJECT_META))
    .map(([name, value]) => [readable(name.slice(OBJECT_META.length)), readable(value)] as const);
  return { contentType: readable(contentType), metadata: Object.fromEntries(metadata) };
}

/** Common file extensions for which Swift guesses another type than the library does. */
const SWIFT_TYPES = new Map([
  ['wav', 'audio/x-wav'],
  ['flac', 'audio/flac'],
  ['sh', 'text/x-sh'],
  ['py', 'text/x-python'],
  ['mp4', 'video/mp4'],
  ['tgz', 'application/x-tar'],
]);

export function guessContentType(name: string): string {
  const plain = name.toLowerCase().replace(/(?<=\.tar)\.(gz|bz2|xz)$/, '');
  const ending = posix.extname(plain).slice(1);
  return SWIFT_TYPES.get(ending) ?? types[ending] ?? 'application/octet-stream';
}
