// Translates the metadata of one of Swift's files into the record that Apus keeps for it.
import type { ArchiveFile, RecordFile, Sidecar } from '#archive';
import { archiveLength, type Coding } from '#objects';
import type { Listed, Metadata, MetaRecord, ObjectRecord } from '#protocol';
import type { SwiftMetadata } from './attributes.js';
import type { Kind } from './findings.js';
import { UnreadablePickle } from './pickle.js';
import { countOf, splitContentType, splitEtag, versionOf } from './values.js';

const SYSTEM = 'x-object-sysmeta-';
const CODING = `${SYSTEM}ec-`;
const LISTED = `${SYSTEM}container-update-override-`;
const STATIC_ETAG = `${SYSTEM}slo-etag`;
const LINK_TARGET = `${SYSTEM}symlink-target`;
/** Headers that have fields of their own in our records, or that meant something only between Swift's servers. */
const STRUCTURAL =
  /^(?:content-(?:type(?:-timestamp)?|length)$|etag$|x-timestamp$|x-static-large-object$|x-backend-)/;

function pick(headers: Metadata, wanted: (name: string) => boolean): Metadata {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => wanted(name)));
}

const postable = (headers: Metadata): Metadata =>
  pick(headers, (name) => !name.startsWith(SYSTEM) && !STRUCTURAL.test(name));

/** What Apus cannot do for this object. */
export function obstacleIn(headers: Metadata): Kind | undefined {
  if (Object.keys(headers).some((name) => /^x-object-(transient-)?sysmeta-crypto-/.test(name)))
    return 'encrypted';
  // Swift's own links to the versions of an object lead into a hidden container, whose name begins with NUL.
  if (headers[LINK_TARGET]?.includes('%00')) return 'version-link';
  if (headers[`${SYSTEM}s3api-has-content-type`]) return 'upload';
  if (/^(true|1|yes|on|t|y)$/i.test(headers['x-static-large-object'] ?? '') && !headers[STATIC_ETAG])
    return 'old-manifest';
  return undefined;
}

function listedOf(headers: Metadata, size: number, etag: string): Listed | null {
  const ofRow = splitEtag(headers[`${LISTED}etag`] ?? '').extra;
  if (headers[LINK_TARGET]) return { size, etag, extra: ofRow };
  if (!headers[STATIC_ETAG]) return null;
  const extra = { ...ofRow, slo_etag: `"${headers[STATIC_ETAG]}"` };
  const whole = countOf(headers[`${SYSTEM}slo-size`], "large object's size");
  return { size: whole, etag, extra: { ...extra, stored_bytes: String(size) } };
}

function md5Of(text: string | undefined): string {
  if (text && /^[0-9a-f]{32}$/.test(text)) return text;
  throw new UnreadablePickle('it has no ETag');
}

/** `length` is the file's, and `segmentSize` the policy's. Throws UnreadablePickle. */
export function sidecarOf(
  { version, index }: ArchiveFile,
  { name, headers }: SwiftMetadata,
  layout: { coding: Coding; segmentSize: number; length: number },
): Sidecar {
  const { coding, length } = layout;
  const isReplica = coding.indexOf(0) === null;
  if (isReplica !== (index === null)) throw new UnreadablePickle('it is not named as its policy names files');
  const scheme = headers[`${CODING}scheme`] ?? coding.scheme;
  if (!isReplica && scheme !== coding.scheme) throw new UnreadablePickle(`it is coded as ${scheme}`);

  const stated = isReplica ? undefined : headers[`${CODING}segment-size`];
  const segmentSize = (stated && countOf(stated, 'segment size')) || layout.segmentSize;
  if (segmentSize !== layout.segmentSize) throw new UnreadablePickle("its segment size is not its policy's");
  const size = countOf(headers[isReplica ? 'content-length' : `${CODING}content-length`], 'length');
  const etag = md5Of(headers[isReplica ? 'etag' : `${CODING}etag`]);
  const partSize = coding.fragmentSize(segmentSize);
  const expected = archiveLength(coding, size, segmentSize);
  if (length !== expected) throw new UnreadablePickle(`it has ${length} bytes in place of ${expected}`);

  const object: ObjectRecord = {
    name,
    version,
    size,
    etag,
    contentType: splitContentType(headers['content-type'] ?? 'application/octet-stream').contentType,
    headers: postable(headers),
    system: pick(
      headers,
      (key) => key.startsWith(SYSTEM) && !key.startsWith(CODING) && !key.startsWith(LISTED),
    ),
    listed: listedOf(headers, size, etag),
  };
  const trailer = {
    object,
    index,
    scheme: coding.scheme,
    segmentSize,
    partSize,
    length,
    checksums: new Uint8Array(0),
  };
  return { trailer, md5: length === 0 ? null : md5Of(headers.etag) };
}

/** Swift may keep an older `.meta` file beside the newest, for the sake of its content type. */
export function metaOf(
  { version }: RecordFile,
  newest: SwiftMetadata,
  others: readonly SwiftMetadata[],
): MetaRecord {
  const types = [newest, ...others].flatMap(
    ({ headers: { 'content-type': type, 'content-type-timestamp': at } }) =>
      type && at && versionOf(at)
        ? [{ value: splitContentType(type).contentType, version: versionOf(at) }]
        : [],
  );
  const [contentType = null] = types.sort((a, b) => (a.version < b.version ? 1 : -1));
  return { name: newest.name, version, headers: postable(newest.headers), contentType };
}
