// Reads large objects: static and dynamic ones, and those that S3 multipart uploads become. Each segment is authorized,
// and checked against the manifest or listing, so that a read gives the whole object or fails.
import { isEncrypted, KeyError } from '#encryption';
import type { ObjectInfo, OpenObject } from '#objects';
import { isFault, type ObjectName, pathOf, StoreError } from '#protocol';
import type { Permit } from './caller.js';
import { listDynamicSegments, parseDynamicManifest } from './dynamic-listing.js';
import { decryptObject, type DecryptOptions } from './encryption/read.js';
import { checkName } from './limits.js';
import {
  type ByteSpan,
  ownsSegments,
  readManifest,
  type Segment,
  segmentLength,
  segmentSpan,
  splitSegmentName,
  staticSummary,
} from './manifest.js';
import { DYNAMIC_MANIFEST } from './object-headers.js';
import { openFollowing } from './symlinks/follow.js';
import type { VersionedInfo } from './versions/types.js';

export const MAX_MANIFEST_DEPTH = 10;

type Chunks = AsyncGenerator<Uint8Array, void>;

/** An object as a client reads it: a large object stands for its segments. */
export interface Description {
  /** The stored object, which for a large one is the manifest. */
  info: VersionedInfo;
  kind: 'plain' | 'static' | 'dynamic';
  size: number;
  /** Without quotes. */
  etag: string;
}

export interface Content extends Description {
  /** Works like `OpenObject.read`. A segment that is missing, changed or forbidden fails it with `conflict`. */
  read(start?: number, end?: number): Chunks;
  close(): void;
}

/** The stored bytes, even of a manifest. Never show a client the bytes of a manifest that `ownsSegments`. */
export function storedContent(opened: OpenObject): Content {
  const { info } = opened;
  const { size, etag } = info;
  return {
    info,
    kind: 'plain',
    size,
    etag,
    read: (start, end) => opened.read(start, end),
    close: () => opened.close(),
  };
}

/**
 * `opened` comes from `decryptObject`. `dynamic` says whether a dynamic manifest stands for its segments, or for its own
 * bytes. `customerKey` is for the object's own parts.
 */
export function contentOf(
  permit: Permit,
  opened: OpenObject,
  depth: number,
  dynamic: boolean,
  customerKey?: Uint8Array,
): Content | Promise<Content> {
  const { info } = opened;
  const summary = staticSummary(info);
  if (summary) return staticContent(permit, opened, summary, depth, customerKey);
  if (!dynamic || info.headers[DYNAMIC_MANIFEST] === undefined) return storedContent(opened);
  opened.close();
  return dynamicContent(permit, info, depth);
}

/** Each item that `wanted` touches, with the touched part counted from the item's start. */
function* touched<T>(
  items: Iterable<T>,
  lengthOf: (item: T) => number,
  wanted: ByteSpan,
): Generator<[T, ByteSpan]> {
  let offset = 0;
  for (const item of items) {
    if (offset >= wanted.end) return;
    const length = lengthOf(item);
    const span = { start: Math.max(0, wanted.start - offset), end: Math.min(length, wanted.end - offset) };
    if (span.start < span.end) yield [item, span];
    offset += length;
  }
}

interface SegmentRead {
  name: ObjectName;
  span: ByteSpan;
  depth: number;
  /** The kind of manifest that names the segment. An `owner`'s segments are hidden, and need no right of their own. */
  of: 'owner' | 'static' | 'dynamic';
  decryption?: DecryptOptions;
  unchanged(content: Content): boolean;
}

async function openNamedSegment(
  { caller }: Permit,
  name: ObjectName,
  of: SegmentRead['of'],
): Promise<OpenObject> {
  checkName(name);
  // This looks the rules up again, so that a right which is taken away ends a long read at its next segment.
  const authorize = (hop: ObjectName): Promise<unknown> => caller.authorize('s3:GetObject', hop);
  return (await openFollowing(caller, name, { follow: of === 'static' ? undefined : 'none' }, authorize))
    .opened;
}

async function openSegment(
  permit: Permit,
  { name, depth, of, decryption, unchanged }: SegmentRead,
): Promise<Content> {
  const broken = (how: string, cause?: unknown): StoreError =>
    new StoreError('conflict', `${of === 'owner' ? 'A part' : `The segment ${pathOf(name)}`} ${how}`, cause);
  let content: Content;
  try {
    const opened = await (of === 'owner'
      ? permit.objects.open(permit.txn, name)
      : openNamedSegment(permit, name, of));
    // A dynamic manifest may lie among its own segments, where it stands for its own bytes.
    content = await contentOf(
      permit,
      await decryptObject(permit, opened, decryption),
      depth + 1,
      of === 'static',
    );
  } catch (error) {
    if (error instanceof KeyError && error.status < 500)
      throw broken(`cannot be read. ${error.message}`, error);
    throw isFault(error) && error.status < 500 ? broken('is missing or forbidden', error) : error;
  }
  const isTooDeep = content.kind !== 'plain' && depth >= MAX_MANIFEST_DEPTH;
  if (!isTooDeep && unchanged(content)) return content;
  content.close();
  throw broken(isTooDeep ? `is nested more than ${MAX_MANIFEST_DEPTH} deep` : 'has changed');
}

/**
 * Opens the next segment while one is read. A small segment's bytes come with the opening, which hides its round trip.
 * A failure to open is thrown only when the read gets there. Plain bytes among the pieces are a manifest's inline data.
 */
async function* readPieces(permit: Permit, pieces: readonly (SegmentRead | Uint8Array)[]): Chunks {
  const segments = pieces.filter((piece) => 'span' in piece);
  let next = 0;
  let ahead: Promise<Content> | undefined;
  try {
    for (const piece of pieces) {
      if (!('span' in piece)) {
        yield piece;
        continue;
      }
      const opening = ahead ?? openSegment(permit, piece);
      const following = segments[++next];
      ahead = following && openSegment(permit, following);
      ahead?.catch(() => undefined);
      const content = await opening;
      try {
        yield* content.read(piece.span.start, piece.span.end);
      } finally {
        content.close();
      }
    }
  } finally {
    ahead?.then((content) => content.close()).catch(() => undefined);
  }
}

function staticContent(
  permit: Permit,
  opened: OpenObject,
  { size, etag }: { size: number; etag: string },
  depth: number,
  customerKey: Uint8Array | undefined,
): Content {
  const { info } = opened;
  const isOwner = ownsSegments(info);
  // A plain part could be forged without a key, so an encrypted object takes none.
  const isAdmissible = (part: ObjectInfo): boolean => !isOwner || !isEncrypted(info) || isEncrypted(part);
  let segments: Promise<Segment[]> | undefined;
  async function* read(start = 0, end = size): Chunks {
    const wanted = touched(await (segments ??= readManifest(opened)), segmentLength, { start, end });
    const pieces = Array.from(wanted, ([segment, part]): SegmentRead | Uint8Array => {
      if ('data' in segment) return Buffer.from(segment.data, 'base64').subarray(part.start, part.end);
      const base = segmentSpan(segment).start;
      return {
        name: { account: info.name.account, ...splitSegmentName(segment.name) },
        span: { start: base + part.start, end: base + part.end },
        depth,
        of: isOwner ? 'owner' : 'static',
        decryption: isOwner ? { customerKey, partOf: info.name } : undefined,
        unchanged: (found) =>
          found.etag === segment.hash && found.size === segment.bytes && isAdmissible(found.info),
      };
    });
    yield* readPieces(permit, pieces);
  }
  const unpin = permit.pins.pin(info);
  const close = (): void => {
    opened.close();
    unpin();
  };
  return { info, kind: 'static', size, etag, read, close };
}

export async function dynamicContent(permit: Permit, info: ObjectInfo, depth: number): Promise<Content> {
  const source = parseDynamicManifest(info.headers[DYNAMIC_MANIFEST] ?? '');
  if (!source) throw new StoreError('conflict', `The manifest ${pathOf(info.name)} names no valid container`);
  const where = { account: info.name.account, container: source.container };
  await permit.caller.authorize('s3:ListBucket', where, { listing: { prefix: source.prefix } });
  const { size, etag, pages } = await listDynamicSegments(permit.catalog, permit.txn, where, source.prefix);
  const sizeOf = (item: { size: number }): number => item.size;
  async function* read(start = 0, end = size): Chunks {
    for (const [page, ofPage] of touched(pages, sizeOf, { start, end })) {
      const pieces = Array.from(touched(await page.rows(), sizeOf, ofPage), ([row, span]): SegmentRead => ({
        name: { ...where, object: row.name },
        span,
        depth,
        of: 'dynamic',
        unchanged: (found) => found.size === row.size && (found.info.listed ?? found.info).etag === row.etag,
      }));
      yield* readPieces(permit, pieces);
    }
  }
  return { info, kind: 'dynamic', size, etag, read, close: () => undefined };
}
