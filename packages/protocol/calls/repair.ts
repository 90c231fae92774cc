// The calls and notices of repair. Storage answers `repairCalls`: first those that compare devices, from whole
// partitions down to single objects, and then those that change something. A device checks for itself that a removal
// is safe.
import { z } from 'zod';
import { MAX_EXCUSED, Reclaims } from '../reclaims.js';
import {
  Bytes,
  Count,
  DeviceName,
  Holding,
  MetaRecord,
  ObjectKey,
  ObjectName,
  Token,
  Tombstone,
  Trailer,
} from '../records.js';
import { Version } from '../version.js';
import { DeviceReport } from './device.js';

export const PartitionKey = ObjectKey.omit({ hash: true });
export type PartitionKey = z.infer<typeof PartitionKey>;

export const partitionIdOf = ({ policy, partition }: PartitionKey): string => `${policy}-${partition}`;

/** The last three digits of an object's hash, by which a partition's folders are grouped, as in Swift. */
export const Suffix = z.string().regex(/^[0-9a-f]{3}$/);

/** Sums over the file names in some folders. They say nothing of the ring, so they outlast a change to it. */
export const FolderDigest = z.object({
  /** How many folders hold anything. */
  folders: Count,
  /** How many folders hold a committed archive. */
  objects: Count,
  /** For each fragment index that is held, in order, a hash of its committed archives. */
  archives: z.array(z.tuple([Count.nullable(), Count])),
  /** A hash of the tombstones and `.meta` files. */
  marks: Count,
  /**
   * How many folders must be listed to be judged: those with an uncommitted archive, a `.lost` file, or metadata
   * alone.
   */
  odd: Count,
  /** A lower bound: no tombstone in the folders is older. */
  oldestTombstone: Version.nullable(),
});
export type FolderDigest = z.infer<typeof FolderDigest>;

/** What repair must know of a device in order to judge its answer. Replies carry it as `witness`. */
export const RepairStatus = z.object({
  /** An id that changes whenever the disk has been away or its process has restarted. */
  mount: z.string(),
  topologyVersion: Count,
  /** False for a replaced disk until repair has refilled it. */
  filled: z.boolean(),
  /** The last round of tombstone reclaim that this disk was part of. */
  attended: Version.or(z.literal('')),
  /** What the device knows of reclaims anywhere in the store. A process that gives no `excused` cannot record any. */
  ...Reclaims.shape,
  fault: DeviceReport.shape.fault,
  shortOfRoom: DeviceReport.shape.shortOfRoom,
  /** Whether clients keep the device's process busy, so that repair should slow down. */
  pressed: z.boolean(),
});
export type RepairStatus = z.infer<typeof RepairStatus>;

export const FolderEntry = z.object({
  hash: ObjectKey.shape.hash,
  holding: Holding,
  /** Whether a client is uploading the object. */
  busy: z.boolean(),
  /** The time since the folder's newest file arrived. Only `repair.look` measures it, and other calls give 0. */
  ageMs: Count,
  /** The room that the object's archives take, if they are all packed. Repair then moves them in batches. */
  packedBytes: Count.optional(),
});
export type FolderEntry = z.infer<typeof FolderEntry>;

export const MAX_JOB_HINTS = 64;

/** A partition that may need repair. `suffixes` are read from the disks, whatever the cached hashes say. */
export const RepairJob = PartitionKey.extend({
  version: z.literal(1),
  suffixes: z.array(Suffix).max(MAX_JOB_HINTS),
  /** Devices that hold some of the partition, besides those that the ring suggests. */
  holders: z.array(DeviceName).max(MAX_JOB_HINTS),
  /** Says that another region has done its share of the job, and must not be asked again. */
  referred: z.boolean().optional(),
});
export type RepairJob = z.infer<typeof RepairJob>;

export const RepairActivity = z.object({
  jobs: Count,
  /** This and the next three count from the start of the process. */
  objects: Count,
  archiveBytes: Count,
  /** The bytes that were read or written in a region other than the reconstructor's own. */
  crossRegionBytes: Count,
  failures: Count,
  objectsPerSecond: z.number(),
  bytesPerSecond: z.number(),
  /** Devices that have been down, or have refused writes, for longer than the handoff delay. */
  overdue: z.array(DeviceName),
  lastFailure: z.string().nullable(),
});
export type RepairActivity = z.infer<typeof RepairActivity>;

const ArchiveLocations = z
  .array(z.tuple([DeviceName, Count.nullable()]))
  .min(1)
  .max(1024);

/**
 * A copy or rebuild that is delegated to the storage process which owns most of its archives. Each source and target
 * is a device and a fragment index.
 */
export const DelegationOrder = z.object({
  key: ObjectKey,
  topologyVersion: Count,
  kind: z.enum(['copy', 'rebuild']),
  version: Version,
  sources: ArchiveLocations,
  targets: ArchiveLocations,
});
export type DelegationOrder = z.infer<typeof DelegationOrder>;

export const WrittenArchive = z.object({ device: DeviceName, name: ObjectName, length: Count });
export type WrittenArchive = z.infer<typeof WrittenArchive>;

/** The partitions that one `repair.digests` call covers. */
export const DIGEST_WINDOW = 8192;
export const MAX_OBJECTS_PER_CALL = 1024;
/** The limits of a batch of small archives, for each device that gives or gets them. */
export const MAX_BATCH_OBJECTS = 256;
export const MAX_BATCH_BYTES = 256 * 1024;
/** What one source gives to a refill, trailers included. */
export const MAX_REFILL_BYTES = 768 * 1024;

/** What a partition's digest says of its committed archives: how many there are, and the sum of their hashes. */
const PartitionContents = z.object({ key: PartitionKey, objects: Count.max(MAX_BATCH_OBJECTS), sum: Count });
export type PartitionContents = z.infer<typeof PartitionContents>;

const Device = z.object({ device: DeviceName });
const Partition = Device.extend({ key: PartitionKey });
const Hashes = z.array(ObjectKey.shape.hash).max(MAX_OBJECTS_PER_CALL);
const Entries = z.object({ witness: RepairStatus, entries: z.array(FolderEntry) });
const OnObject = Device.extend({ key: ObjectKey });
/** A request that the device refuses unless it has this very topology. */
const Guarded = OnObject.extend({ topologyVersion: Count });
const Batch = Partition.extend({
  index: Count.nullable(),
  /** The hash and the version of each object. */
  objects: z.array(z.tuple([ObjectKey.shape.hash, Version])).max(MAX_BATCH_OBJECTS),
});
const Nothing = z.object({});

export const repairCalls = {
  /**
   * Gives the cached digests of up to `DIGEST_WINDOW` partitions, beginning at `from`. Null stands for a partition
   * whose folders have not been read yet.
   */
  'repair.digests': {
    request: Device.extend({ policy: Count, from: Count }),
    reply: z.object({
      witness: RepairStatus,
      digests: z.array(z.tuple([Count, FolderDigest.nullable()])),
      /** How many partitions the device holds under this policy. */
      total: Count,
    }),
  },
  /** Gives one partition's digest. The suffixes in `recheck` are first read from the disk again. */
  'repair.digest': {
    request: Partition.extend({ recheck: RepairJob.shape.suffixes }),
    reply: z.object({ witness: RepairStatus, digest: FolderDigest }),
  },
  /** Gives the digest of each suffix of a partition, which narrows down where devices differ. */
  'repair.suffixes': {
    request: Partition,
    reply: z.object({ witness: RepairStatus, digests: z.array(z.tuple([Suffix, FolderDigest])) }),
  },
  /** Lists the object folders under these suffixes, from the disk. Null stands for all suffixes. */
  'repair.list': {
    request: Partition.extend({ suffixes: z.array(Suffix).max(4096).nullable() }),
    reply: Entries,
  },
  /** Lists the folders of these objects once the changes under way have ended, and tells the ages of their files. */
  'repair.look': { request: Partition.extend({ hashes: Hashes }), reply: Entries },
  /** Reads again the folders of partitions that were last read over `olderThanMs` ago, for at most `budgetMs`. */
  'repair.relist': {
    request: Device.extend({ olderThanMs: Count, budgetMs: Count.max(60_000) }),
    reply: z.object({ total: Count, left: Count }),
  },
  /** The ring neighbours whose digests the device has heard, and how long ago it last did. */
  'repair.partners': {
    request: Device,
    reply: z.object({ heard: z.array(z.object({ id: DeviceName, ageMs: Count })) }),
  },
  /** Reads an object's `.meta` file or tombstone, so that it can be copied to devices that lack it. */
  'repair.marks': {
    request: OnObject.extend({ kind: z.enum(['meta', 'tombstone']) }),
    reply: z.object({ meta: MetaRecord.optional(), tombstone: Tombstone.optional() }),
  },
  /**
   * Runs a delegated transfer, whose id is `errand`. The first call has the `order`. Each call lets the transfer write
   * `allowance` more bytes, so the reconstructor sets the pace. The counts are totals, and `end` is null until the
   * transfer is over.
   */
  'repair.errand': {
    request: Device.extend({ errand: Token, order: DelegationOrder.optional(), allowance: Count.positive() }),
    reply: z.object({
      archiveBytes: Count,
      crossRegionBytes: Count,
      end: z.object({ written: z.array(WrittenArchive), isComplete: z.boolean() }).nullable(),
    }),
  },
  /**
   * Reads and verifies the objects' archives of that `index`. `bytes` are the archives one after the other, in the order
   * of `archives`. One that is gone, damaged or beyond `MAX_BATCH_BYTES` is left out.
   */
  'repair.read': {
    request: Batch,
    reply: z.object({
      archives: z.array(z.tuple([ObjectKey.shape.hash, Trailer])).max(MAX_BATCH_OBJECTS),
      bytes: Bytes,
    }),
  },
  /**
   * Has the device copy or rebuild its own archives of these objects from `sources`, and commit them. `done` are the
   * objects that need nothing more of that, each with the length of its archive if that was written now.
   */
  'repair.batch': {
    request: Batch.extend({ topologyVersion: Count, sources: ArchiveLocations }),
    reply: z.object({
      done: z.array(z.tuple([ObjectKey.shape.hash, Count.nullable()])).max(MAX_BATCH_OBJECTS),
      crossRegionBytes: Count,
    }),
  },
  /**
   * Gives the committed archives of that `index` as they are stored, unverified. Each of `archives` is its partition's
   * position in the request, its hash, its version and its length in `bytes`. A partition is left out unless it is all
   * packed, has that many `objects`, and fits in `MAX_REFILL_BYTES`.
   */
  'repair.packs': {
    request: Device.extend({
      partitions: z
        .array(PartitionContents.omit({ sum: true }).extend({ index: Count.nullable() }))
        .max(MAX_BATCH_OBJECTS),
    }),
    reply: z.object({
      archives: z.array(z.tuple([Count, ObjectKey.shape.hash, Version, Count])),
      bytes: Bytes,
    }),
  },
  /**
   * Like `repair.batch`, for all objects of these partitions. `done` counts for each partition the objects that need
   * nothing more of that, and `written` the archives that were written now.
   */
  'repair.refill': {
    request: Device.extend({
      topologyVersion: Count,
      partitions: z
        .array(PartitionContents.extend({ index: Count.nullable(), sources: ArchiveLocations }))
        .max(MAX_BATCH_OBJECTS),
    }),
    reply: z.object({
      witness: RepairStatus,
      done: z.array(Count),
      written: Count,
      archiveBytes: Count,
      crossRegionBytes: Count,
    }),
  },
  /**
   * Succeeds once this primary has synced `version` and `meta`, or later ones, after which a copy elsewhere may be
   * removed. With `verify`, it first reads all of the archive.
   */
  'repair.confirm': {
    request: Guarded.extend({ version: Version.nullable(), meta: Version.nullable(), verify: z.boolean() }),
    reply: Nothing,
  },
  /** Removes the named files, if the device finds that still right. The optional fields describe a reclaim. */
  'repair.remove': {
    request: Guarded.extend({
      why: z.enum(['moved', 'abandoned', 'reclaimed']),
      files: Holding,
      round: Version.optional(),
      excused: z.array(DeviceName).max(MAX_EXCUSED).optional(),
      floor: Version.optional(),
    }),
    reply: Nothing,
  },
  /** Moves the archives of a version to quarantine, and leaves no `.lost` file, so that the version is given up. */
  'repair.quarantine': {
    request: Guarded.extend({ version: Version, reason: z.string().max(200) }),
    reply: Nothing,
  },
  /**
   * Has the device record a round of reclaim before any tombstone is removed. `held` are the objects whose tombstones
   * must stay, because the device has an upload or an older archive of them under some policy.
   */
  'repair.attend': {
    request: Device.extend({
      mount: z.string(),
      round: Version,
      /** For each object: its hash, the newest version of its tombstone and metadata, and its tombstone's version. */
      marks: z.array(z.tuple([ObjectKey.shape.hash, Version, Version.nullable()])).max(MAX_OBJECTS_PER_CALL),
    }),
    reply: z.object({ held: Hashes }),
  },
  /**
   * Tells a replaced or stale disk that it holds all that it should, and nothing that was deleted in its absence up to
   * `round`. Its answers then count towards quorums again.
   */
  'repair.admit': {
    request: Device.extend({ mount: z.string(), topologyVersion: Count, round: RepairStatus.shape.attended }),
    reply: Nothing,
  },
};

export const reconstructorCalls = {
  /** Tells what the reconstructor is doing. With `wake`, it first takes what jobs it can. */
  'repair.activity': { request: z.object({ wake: z.boolean() }), reply: RepairActivity },
};

const Margin = PartitionKey.extend({ margin: z.number().int(), objects: Count });

export const repairNotices = {
  /** A device's digests of the partitions that it shares with the ring neighbour named in the notice's scope. */
  'partition.digests': z.object({
    device: DeviceName,
    policy: Count,
    topologyVersion: Count,
    digests: z.array(z.tuple([Count, FolderDigest])),
  }),
  /** The device's copy differs from a neighbour's, or holds something that does not belong there. */
  'partition.suspect': z.object({ device: DeviceName, policy: Count, partitions: z.array(Count) }),
  /** Jobs wait in the queue. */
  'repair.offered': z.object({}),
  /** A job that bypasses the JetStream queue. One of the reconstructors that listen to its lane gets it. */
  'repair.job': z.object({ lane: z.string().max(32), job: RepairJob }),
  /** A partition's job has ended. It repaired `mended` objects, and `left` still need work. */
  'repair.finished': PartitionKey.extend({ mended: Count, left: Count }),
  /**
   * `objects` of the partition can survive fewer losses than they should. `margin` is that of the worst, and -1 means
   * unreadable.
   */
  'margin.lost': Margin,
  /** Every object of the partition has its full margin again. */
  'margin.restored': Margin,
};
