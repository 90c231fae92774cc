// The calls by which objects are written and read. The storage process that owns the device answers them. A write is
// `upload.open`, `upload.data`, `upload.footer` and `upload.commit`; a read is `object.look` and `archive.read`.
import { z } from 'zod';
import { LockChange, WriteGuard } from '../object-lock.js';
import {
  Bytes,
  Count,
  DeviceName,
  HeldArchive,
  Holding,
  MetaRecord,
  ObjectKey,
  ObjectRecord,
  Token,
  Tombstone,
  Trailer,
} from '../records.js';
import { Version } from '../version.js';

const OnObject = z.object({ device: DeviceName, key: ObjectKey });
const Archive = OnObject.extend({ version: Version, index: Count.nullable() });
const Upload = z.object({ upload: Token });
const Nothing = z.object({});

const Report = z.object({
  holding: Holding,
  /**
   * Whether the device's answer counts towards a quorum. It does not while the device may lack what it should hold, as
   * a replaced disk does.
   */
  vouches: z.boolean(),
});

/** A device forgets an upload or a lease that has been neither used nor renewed for this long. */
export const IDLE_LIMIT_MS = 60_000;

export const storageCalls = {
  /**
   * Tells which versions the device holds of an object, from the names of its files alone. A writer chooses its
   * version by that. With `toWrite`, a read-only device refuses.
   */
  'object.list': {
    request: OnObject.extend({ toWrite: z.boolean().optional() }),
    reply: Report.extend({
      /** Says that a conditional DELETE is under way, so a POST would be refused. */
      deleting: z.boolean().optional(),
      /** Those of the holding's archives that lie in packs. It is left out if there are none. */
      packed: z.array(HeldArchive).optional(),
    }),
  },
  /**
   * The stat of an object: its versions, and their records and metadata. A `lease` holds the archives open for a read.
   * `eager` asks for the bytes of an archive that has only one fragment.
   */
  'object.look': {
    request: OnObject.extend({
      lease: Token.optional(),
      eager: z.boolean(),
      /** The longest archive that may come with the answer. */
      eagerBytes: Count.optional(),
      /**
       * Has a stale disk show all that it holds, even what may have been deleted in its absence. It is only for a
       * caller that has judged the object already, or wants just its name.
       */
      unscreened: z.boolean().optional(),
      /** The latest round of reclaim that the caller knows of, for a process that may not have heard of it. */
      lastRound: Version.optional(),
    }),
    reply: Report.extend({
      /** There is one record for each version that the device holds. */
      records: z.array(z.object({ object: ObjectRecord, scheme: z.string(), segmentSize: Count.positive() })),
      meta: MetaRecord.nullable(),
      leased: z.boolean(),
      /** Which archive `bytes` is. */
      included: z.object({ version: Version, index: Count.nullable(), checksum: Count }).nullable(),
      bytes: Bytes,
    }),
  },
  /**
   * Stores a POST's metadata as a `.meta` file. `target` is the version that a client's POST read: the call is refused
   * if a conditional DELETE is removing that one. `locks` says what a client has asked of that version's lock, which
   * the device checks by its own clock.
   */
  'object.post': {
    request: OnObject.extend({
      meta: MetaRecord,
      target: Version.optional(),
      locks: LockChange.extend({ bypassGovernance: z.boolean().optional() }).optional(),
    }),
    reply: Nothing,
  },
  /**
   * Stores a tombstone. With `upload`, the tombstone takes the place of that delete intent, unless a rival write has
   * overtaken it. Older processes drop the field and just write the tombstone, so only `checked` says that there was
   * no rival. `isUnconditional` marks a new delete that had no intent, which is refused for a locked version. With
   * neither field, the tombstone is repair's or a migration's, for a delete that has been decided already.
   */
  'object.delete': {
    request: OnObject.extend({
      tombstone: Tombstone,
      upload: Token.optional(),
      isUnconditional: z.boolean().optional(),
    }),
    reply: z.object({ checked: z.boolean().optional() }),
  },

  /** Reads and verifies one fragment of an archive, and returns it with the checksum that its writer gave it. */
  'archive.read': {
    request: Archive.extend({ segment: Count, lease: Token.optional() }),
    reply: z.object({ checksum: Count, bytes: Bytes }),
  },
  /** Commits an archive that the device already holds. Repair sends it to a device that missed `upload.commit`. */
  'archive.commit': { request: Archive, reply: Nothing },
  /** Keeps a reader's archives open for another `IDLE_LIMIT_MS`. */
  'lease.renew': { request: z.object({ device: DeviceName, lease: Token }), reply: Nothing },
  /** Closes the archives that a reader's lease held open. */
  'lease.release': { request: z.object({ device: DeviceName, lease: Token }), reply: Nothing },

  /**
   * Begins the upload of one archive, and tells what the device holds of the object. The sender chooses the id
   * `upload`. `length` is the archive's size, if that is known, so that a disk without room refuses at once.
   */
  'upload.open': {
    request: OnObject.extend({
      upload: Token,
      length: Count.optional(),
      /** Makes the upload a delete intent. `modified` is the latest PUT or POST that its condition saw. */
      deletes: z.object({ modified: Version }).optional(),
      /** Lets an empty archive into the reserve of a full disk. */
      usesReserve: z.boolean().optional(),
    }),
    /** `now` is the device's clock, in milliseconds since 1970. */
    reply: Report.extend({ now: z.number().optional() }),
  },
  /**
   * Writes the fragment of one segment. Fragments may come twice and in any order. The sender has only so many
   * unanswered at a time, so the replies set its pace.
   */
  'upload.data': {
    request: Upload.extend({ segment: Count, partSize: Count, bytes: Bytes }),
    reply: Nothing,
  },
  /**
   * Ends the data: the device checks it against the trailer, and syncs the archive, which is not committed yet.
   * `bytes` is the last fragment, unless that was sent before. With `unchangedSince`, the device refuses if it holds a
   * later write. With `guard`, it refuses to replace a locked version. Repair and migration send none.
   */
  'upload.footer': {
    request: Upload.extend({
      trailer: Trailer,
      unchangedSince: Version.or(z.literal('')).optional(),
      guard: WriteGuard.optional(),
      bytes: Bytes,
    }),
    reply: Nothing,
  },
  /** Commits the archive and syncs that, after which readers see it. It is sent only after a quorum of footers. */
  'upload.commit': { request: Upload, reply: Nothing },
  /** Discards the upload. Only a sender that has sent no commit to any device, and never will, may call it. */
  'upload.abort': { request: Upload, reply: Nothing },
  /** Keeps an upload open for another `IDLE_LIMIT_MS`, while the client is slow to send. */
  'upload.renew': { request: Upload, reply: Nothing },
};
