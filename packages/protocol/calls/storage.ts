import { z } from 'zod';
import {
  Bytes,
  Count,
  DeviceName,
  Holding,
  MetaRecord,
  ObjectKey,
  ObjectRecord,
  Token,
  Tombstone,
  Trailer,
} from '../records.js';
import { Version } from '../version.js';

const Place = z.object({ device: DeviceName, key: ObjectKey });
const Archive = Place.extend({ version: Version, index: Count.nullable() });
const Upload = z.object({ upload: Token });
const Nothing = z.object({});

const Report = z.object({
  holding: Holding,
  /** False while the device may lack what it should hold, so that its "nothing" proves nothing. */
  vouches: z.boolean(),
});

/** A device forgets an upload or a lease that has been neither used nor renewed for this long. */
export const IDLE_LIMIT_MS = 60_000;

export const storageCalls = {
  /** Names only: what a writer needs to choose its version. With `toWrite`, a read-only device refuses. */
  'object.list': {
    request: Place.extend({ toWrite: z.boolean().optional() }),
    /** `deleting`: a conditional DELETE is under way, so a POST would be refused. */
    reply: Report.extend({ deleting: z.boolean().optional() }),
  },
  /** Names and records. A `lease` holds the archives open; `eager` asks for the bytes of a one-segment archive. */
  'object.look': {
    request: Place.extend({
      lease: Token.optional(),
      eager: z.boolean(),
      /** The longest archive that may come with the answer. */
      eagerBytes: Count.optional(),
      /** A late disk then shows all it has. Only for a caller that has judged the object already, or wants just its name. */
      unscreened: z.boolean().optional(),
      /** The latest round of reclaim that the caller knows of, for a process that may not have heard of it. */
      lastRound: Version.optional(),
    }),
    reply: Report.extend({
      /** One for each version held. */
      records: z.array(z.object({ object: ObjectRecord, scheme: z.string(), segmentSize: Count.positive() })),
      meta: MetaRecord.nullable(),
      leased: z.boolean(),
      /** Which archive `bytes` is. */
      included: z.object({ version: Version, index: Count.nullable(), checksum: Count }).nullable(),
      bytes: Bytes,
    }),
  },
  /** `target` is the version that a client's POST read. It is refused if a conditional DELETE is taking that one. */
  'object.post': { request: Place.extend({ meta: MetaRecord, target: Version.optional() }), reply: Nothing },
  /**
   * With `upload`, the tombstone takes the place of that delete intent, unless a rival has overtaken it. Older
   * processes drop the field and just write the tombstone, so only `checked` says that there was no rival.
   */
  'object.delete': {
    request: Place.extend({ tombstone: Tombstone, upload: Token.optional() }),
    reply: z.object({ checked: z.boolean().optional() }),
  },

  /** One segment's part, verified, with the checksum that its sender gave it. */
  'archive.read': {
    request: Archive.extend({ segment: Count, lease: Token.optional() }),
    reply: z.object({ checksum: Count, bytes: Bytes }),
  },
  /** Marks an archive that the device already holds as durable. */
  'archive.commit': { request: Archive, reply: Nothing },
  'lease.renew': { request: z.object({ device: DeviceName, lease: Token }), reply: Nothing },
  'lease.release': { request: z.object({ device: DeviceName, lease: Token }), reply: Nothing },

  /** `length` is the archive's, when known, so that a disk without room refuses at once. */
  'upload.open': {
    request: Place.extend({
      upload: Token,
      length: Count.optional(),
      /** Makes the upload a delete intent. `modified` is the latest PUT or POST that its condition saw. */
      deletes: z.object({ modified: Version }).optional(),
    }),
    reply: Report,
  },
  /** One segment's part. Parts may come twice and in any order; the reply is the sender's credit. */
  'upload.data': {
    request: Upload.extend({ segment: Count, partSize: Count, bytes: Bytes }),
    reply: Nothing,
  },
  /** `bytes` is the last part, unless it was sent before. `unchangedSince` makes the write conditional. */
  'upload.footer': {
    request: Upload.extend({
      trailer: Trailer,
      unchangedSince: Version.or(z.literal('')).optional(),
      bytes: Bytes,
    }),
    reply: Nothing,
  },
  'upload.commit': { request: Upload, reply: Nothing },
  /** Only from a sender that has sent no commit to any device, and never will. */
  'upload.abort': { request: Upload, reply: Nothing },
  'upload.renew': { request: Upload, reply: Nothing },
};
