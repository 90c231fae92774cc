import { z } from 'zod';
import type { ObjectInfo } from '#objects';
import { type Metadata, type ObjectName, StoreError } from '#protocol';
import { ownsSegments } from '../manifest.js';
import { clientNameOf } from '../versions/names.js';

/*
 * A bucket's uploads are objects in a hidden container:
 *
 *   u/KEY\0ID                          The marker. An upload is open while it exists, and it is never made again.
 *   p/ID/NUMBER/GENERATION-RANDOM      One copy of a part. None is ever overwritten.
 *   p/ID/claim                         A Complete has begun, so a manifest may exist or appear.
 *   p/ID/targets                       The versions that Completes have set out to write. It stays as long as the parts.
 *
 * Each of these has a record in its listing row. The record names the key, so any one of them leads to the object.
 */

export const MAX_PARTS = 10_000;
export const MIN_PART_BYTES = 5 * 2 ** 20;
/** The first release cannot list a bucket's uploads if a marker names one of these checksums. */
export const LEVEL_2_ALGORITHMS = ['SHA512', 'MD5', 'XXHASH64', 'XXHASH3', 'XXHASH128'] as const;
/** The checksums that an upload's marker can name. */
export const ALGORITHM_NAMES = [
  'CRC32',
  'CRC32C',
  'CRC64NVME',
  'SHA1',
  'SHA256',
  ...LEVEL_2_ALGORITHMS,
] as const;
export const MARKERS = 'u/';
export const PARTS = 'p/';

/** The header of a manifest's system metadata that names its upload. */
export const UPLOAD_ID = 'x-object-sysmeta-s3-upload-id';
/** A marker's name holds this much of the key, to stay within the limit on names. */
const MARKER_KEY_BYTES = 960;
const FORMAT = '1';

/** `object` is the key that it will complete to. */
export interface UploadName extends ObjectName {
  id: string;
}

const Common = z.object({ format: z.literal(FORMAT), key: z.string() });
export const records = {
  any: Common,
  marker: Common.extend({
    initiator: z.string(),
    /** The id of the access key that began the upload, if any. */
    accessKey: z.string().optional(),
    algorithm: z.enum(ALGORITHM_NAMES).optional(),
    type: z.enum(['COMPOSITE', 'FULL_OBJECT']).optional(),
    /** The `LockChange` that the object is to be stored with, as JSON. */
    objectLock: z.string().optional(),
  }),
  part: Common.extend({ checksum: z.string().optional() }),
  claim: Common.extend({ state: z.enum(['writing', 'failed']) }),
  targets: Common.extend({ stamps: z.string() }),
};
export type MarkerRecord = z.infer<typeof records.marker>;

export function recordFor({ object }: UploadName, more: Metadata): Metadata {
  return { format: FORMAT, key: object, ...more };
}

/** Refuses a record in a later release's format, so that such an upload is left alone. */
export function readRecord<T>(schema: z.ZodType<T>, extra: Metadata | undefined): T {
  const result = schema.safeParse(extra);
  if (!result.success) throw new StoreError('conflict', 'The upload is stored in an unknown format');
  return result.data;
}

export function isUploadId(text: string): boolean {
  return /^[0-9a-f]{36}$/.test(text);
}

/** Ids sort by time, which is the order that a key's uploads are listed in. */
export function newUploadId(now: number, random: { hex(bytes: number): string }): string {
  return Math.floor(now).toString(16).padStart(12, '0') + random.hex(12);
}

export function markerPrefix(key: string): string {
  const { read } = new TextEncoder().encodeInto(key, new Uint8Array(MARKER_KEY_BYTES));
  return MARKERS + key.slice(0, read);
}

export const markerName = ({ object, id }: Pick<UploadName, 'object' | 'id'>): string =>
  `${markerPrefix(object)}\0${id}`;
export const partsPrefix = (id: string): string => `${PARTS}${id}/`;
export const claimName = (id: string): string => `${partsPrefix(id)}claim`;
export const targetsName = (id: string): string => `${partsPrefix(id)}targets`;
export const partPrefix = (id: string, number: number): string =>
  `${partsPrefix(id)}${String(number).padStart(5, '0')}/`;

/** A copy's generation is one more than any that its writer saw, which orders copies whatever the clocks say. */
export function partName(id: string, number: number, generation: number, random: string): string {
  return `${partPrefix(id, number)}${String(generation).padStart(10, '0')}-${random}`;
}

/** Undefined for the claim and the targets. */
export function parsePartName(name: string): { number: number; generation: number } | undefined {
  const [, number, generation] = /\/(\d{5})\/(\d{10})-\w+$/.exec(name) ?? [];
  return number ? { number: Number(number), generation: Number(generation) } : undefined;
}

export function markedWith({ id }: UploadName): Metadata {
  return { [UPLOAD_ID]: id };
}

/** The upload that an object was completed from, if it was. */
export function uploadOf(info: Pick<ObjectInfo, 'name' | 'system'>): UploadName | undefined {
  const id = info.system[UPLOAD_ID];
  return id !== undefined && ownsSegments(info) ? { ...clientNameOf(info.name), id } : undefined;
}
