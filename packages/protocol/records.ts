// The records that devices keep on disk, and the names and keys that messages use for objects. Their keys are part of
// the disk format: add fields, but never rename or remove one.
import { z } from 'zod';
import { Version } from './version.js';

export const Bytes = z.custom<Uint8Array>((value) => value instanceof Uint8Array, 'expected bytes');
export const Count = z.number().int().nonnegative();
export const DeviceName = z.string().min(1).max(512);
/** Safe as one token of a subject, and as part of a file's name. */
export const Token = z.string().regex(/^[\w-]{1,64}$/);

/**
 * The schema of a record that later releases may add fields to. Parsing keeps the fields that it does not know, so
 * that storage, repair and migration pass them on. Its type names only the known ones. A key `__proto__` never gets
 * through: the msgpack reader refuses it, and parsing drops it.
 */
export function extensible<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape> {
  return z.looseObject(shape) as unknown as z.ZodObject<Shape>;
}

/** Lower-case header names. A value has one character for each byte on the wire, as node:http gives it. */
export const Metadata = z.record(z.string(), z.string());
export type Metadata = z.infer<typeof Metadata>;

/** The header, in seconds since 1970, from which on an object reads as missing. */
export const DELETE_AT = 'x-delete-at';

export const ObjectName = z.object({ account: z.string(), container: z.string(), object: z.string() });
export type ObjectName = z.infer<typeof ObjectName>;

/** Where an object's files are on any device. */
export const ObjectKey = z.object({
  policy: Count,
  partition: Count,
  hash: z.string().regex(/^[0-9a-f]{32}$/),
});
export type ObjectKey = z.infer<typeof ObjectKey>;

/** The length of some bytes, and their MD5 in hexadecimal. */
export const SizeAndEtag = extensible({ size: Count, etag: z.string() });
export type SizeAndEtag = z.infer<typeof SizeAndEtag>;

/** What a listing shows in place of the object's own size and ETag, as for a manifest. */
export const Listed = extensible({ size: Count, etag: z.string(), extra: Metadata });
export type Listed = z.infer<typeof Listed>;

const VersionOrNone = Version.or(z.literal(''));

/** A date in milliseconds since 1970, up to the last that a `Date` can hold. */
export const LockDate = Count.max(8.64e15);

/**
 * The lock of one version. A date of 0 means no retention. A field's `version` orders the changes that may weaken it,
 * and is `''` until there has been one. object-lock.ts has the rules.
 */
export const LockRecord = extensible({
  compliance: LockDate,
  governance: extensible({ until: LockDate, version: VersionOrNone }),
  /** `on` is null if nobody has set or released a legal hold. */
  hold: extensible({ on: z.boolean().nullable(), version: VersionOrNone }),
});
export type LockRecord = z.infer<typeof LockRecord>;

/**
 * A lock outside its object's record. `of` is the timestamp of the version that it protects, which a migration does
 * not change. So the lock never passes to another version of the name.
 */
export const BoundLock = LockRecord.extend({ of: Version });
export type BoundLock = z.infer<typeof BoundLock>;

/** All that a PUT says about an object. Every archive of a version carries the same one. */
export const ObjectRecord = extensible({
  name: ObjectName,
  version: Version,
  /** The size and MD5 of the bytes that were encoded. Devices, repair and migration go by these alone. */
  size: Count,
  etag: z.string(),
  /** What clients see, where the gateway changed their bytes before it stored them. */
  client: SizeAndEtag.nullish(),
  contentType: z.string(),
  /** A POST replaces these as a whole. */
  headers: Metadata,
  /** System metadata, which only a PUT sets and clients never see. */
  system: Metadata,
  listed: Listed.nullable(),
  /** The lock that the PUT set. Later changes are in the `.meta` file. */
  lock: LockRecord.nullish(),
});
/** `stored` is ruled out so that the compiler refuses an `ObjectInfo`, whose size is the client's, as a record. */
export type ObjectRecord = z.infer<typeof ObjectRecord> & { stored?: never };

/**
 * The end of an archive's file. With `object` it holds what Swift keeps in `X-Object-Sysmeta-EC-*`. A rebuilt archive
 * gets a new trailer around the same `object`, so a field that must outlast a repair belongs in there.
 */
export const Trailer = extensible({
  object: ObjectRecord,
  /** The fragment index; null for a replica. */
  index: Count.nullable(),
  /** Such as `isa_l_rs_cauchy 4+2`, or `replication`. */
  scheme: z.string(),
  segmentSize: Count.positive(),
  /** The size of every fragment but the last. */
  partSize: Count.positive(),
  /** The size of the archive without its trailer. */
  length: Count,
  /** The sender's CRC-32 of each fragment, 4 bytes each, little-endian. */
  checksums: Bytes,
});
export type Trailer = z.infer<typeof Trailer>;

/** The content of a `.meta` file: what the latest POST said, and the changes to the lock. */
export const MetaRecord = extensible({
  name: ObjectName,
  version: Version,
  headers: Metadata,
  /** The content type has a version of its own, because it outlives later POSTs that do not mention it. */
  contentType: extensible({ value: z.string(), version: Version }).nullable(),
  /** A later file does not replace this field. The two are merged: see meta.ts. */
  lock: BoundLock.nullish(),
  /** The version of the POST that gave the headers, where that is not `version`. It is `''` if there was no POST. */
  posted: VersionOrNone.nullish(),
});
export type MetaRecord = z.infer<typeof MetaRecord>;

/** The content of a `.ts` file. The name is null in a tombstone that replaces a damaged one. */
export const Tombstone = extensible({ name: ObjectName.nullable(), version: Version });
export type Tombstone = z.infer<typeof Tombstone>;

export const HeldArchive = z.object({ version: Version, index: Count.nullable(), durable: z.boolean() });
export type HeldArchive = z.infer<typeof HeldArchive>;

/** What one device holds of one object, as the names of its files tell. */
export const Holding = z.object({
  archives: z.array(HeldArchive),
  tombstone: Version.nullable(),
  meta: Version.nullable(),
  /** A committed version whose archive went to quarantine, and has not been replaced. */
  lost: Version.nullable(),
});
export type Holding = z.infer<typeof Holding>;
