// The stored form of a static large object's manifest. S3's multipart objects use the same form.
import { hash } from 'node:crypto';
import { z } from 'zod';
import type { ObjectInfo, OpenObject, Upload } from '#objects';
import { Count, pathOf, StoreError } from '#protocol';
import { collect } from './body.js';

/** From `start` up to, but without, `end`. */
export interface ByteSpan {
  start: number;
  end: number;
}

/** These headers have Swift's names, so that manifests adopted from Swift can be read as they are. */
const ETAG = 'x-object-sysmeta-slo-etag';
const SIZE = 'x-object-sysmeta-slo-size';
const FORMAT = 'x-object-sysmeta-slo-format';
const OWNS_SEGMENTS = 'x-object-sysmeta-slo-owns-segments';
const FORMAT_VERSION = '1';

/** In a listing's row: the large object's ETag, in quotes. The row's own is that of the manifest. */
export const LISTED_ETAG = 'slo_etag';

const StoredSegment = z.object({
  /** `/container/object`, in the manifest's account. */
  name: z.string().regex(/^\/[^/]+\/./s),
  bytes: Count,
  hash: z.string(),
  content_type: z.string().optional(),
  last_modified: z.string().optional(),
  /** `first-last`. */
  range: z
    .string()
    .regex(/^\d+-\d+$/)
    .optional(),
  sub_slo: z.boolean().optional(),
  /** Of an S3 part, as in `CRC32:AAAAAA==`. The first release neither writes nor needs it. */
  checksum: z.string().optional(),
});
export type StoredSegment = z.infer<typeof StoredSegment>;

const Manifest = z.array(z.union([StoredSegment, z.object({ data: z.base64() })]));
/** A static manifest is stored as a JSON list of these, as Swift stores it. */
export type Segment = z.infer<typeof Manifest>[number];

export function splitSegmentName(name: string): { container: string; object: string } {
  const slash = name.indexOf('/', 1);
  return { container: name.slice(1, slash), object: name.slice(slash + 1) };
}

/** The part of its object that a segment stands for. */
export function segmentSpan({ range, bytes }: StoredSegment): ByteSpan {
  const [first = 0, last = bytes - 1] = range?.split('-').map(Number) ?? [];
  return { start: first, end: last + 1 };
}

export function segmentLength(segment: Segment): number {
  if ('data' in segment) return Buffer.byteLength(segment.data, 'base64');
  const { start, end } = segmentSpan(segment);
  return end - start;
}

/** The whole object's size and ETag; undefined unless `info` is a static manifest. */
export function staticSummary({ system }: ObjectInfo): { size: number; etag: string } | undefined {
  const etag = system[ETAG];
  return etag === undefined ? undefined : { etag, size: Number(system[SIZE]) };
}

/** Whether the manifest's segments lie in a hidden container, where no client may see, copy or delete them by name. */
export function ownsSegments({ system }: Pick<ObjectInfo, 'system'>): boolean {
  return system[OWNS_SEGMENTS] !== undefined;
}

export interface OpenManifest extends OpenObject {
  /** Is set for an encrypted multipart object. It checks the list as it is stored, and opens what is sealed in it. */
  openSegments?(stored: Segment[]): Segment[];
}

export async function readManifest(opened: OpenManifest): Promise<Segment[]> {
  const { name, system } = opened.info;
  const text = (await collect(opened.read())).toString();
  let stored: Segment[];
  try {
    z.literal(FORMAT_VERSION).optional().parse(system[FORMAT]);
    stored = Manifest.parse(JSON.parse(text));
  } catch (error) {
    throw new StoreError('conflict', `The manifest ${pathOf(name)} has an unknown format`, error);
  }
  return opened.openSegments?.(stored) ?? stored;
}

export interface ManifestUpload extends Pick<
  Upload,
  'contentType' | 'headers' | 'system' | 'condition' | 'lock'
> {
  /** The caller has checked that each exists, with this size and ETag. */
  segments: readonly Segment[];
  /** The ETag of the whole object, without quotes. */
  etag: string;
  /** The segments are in a hidden container, and whoever may read the object reads them. */
  ownsSegments?: boolean;
  /** Called at the last moment at which throwing still stores nothing. */
  beforeFooter?: () => void;
}

/** The PUT that stores the manifest. */
export function uploadOfManifest({
  segments,
  etag,
  ownsSegments,
  beforeFooter,
  system,
  ...upload
}: ManifestUpload): Upload {
  const size = segments.reduce((sum, segment) => sum + segmentLength(segment), 0);
  if (!Number.isSafeInteger(size)) throw new StoreError('too-large', 'The segments add up to over 8 PiB');
  const body = Buffer.from(JSON.stringify(segments));
  // Segments that clients can see count in their own containers' totals, and must not count twice.
  const extra = { [LISTED_ETAG]: `"${etag}"`, ...(!ownsSegments && { stored_bytes: String(body.length) }) };
  const listed = { size, etag: hash('md5', body), extra };
  const marks = { [ETAG]: etag, [SIZE]: String(size), [FORMAT]: FORMAT_VERSION };
  return {
    ...upload,
    body: [body],
    size: body.length,
    system: { ...system, ...marks, ...(ownsSegments && { [OWNS_SEGMENTS]: 'true' }) },
    finish: () => {
      beforeFooter?.();
      return { listed };
    },
  };
}
