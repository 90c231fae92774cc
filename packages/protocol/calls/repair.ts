import { z } from 'zod';
import { MAX_EXCUSED, Reclaims } from '../reclaims.js';
import {
  Count,
  DeviceName,
  Holding,
  MetaRecord,
  ObjectKey,
  ObjectName,
  Token,
  Tombstone,
} from '../records.js';
import { Version } from '../version.js';
import { DeviceReport } from './device.js';

export const PartitionKey = ObjectKey.omit({ hash: true });
export type PartitionKey = z.infer<typeof PartitionKey>;

export const Suffix = z.string().regex(/^[0-9a-f]{3}$/);

/** Sums over the file names in some folders. They say nothing of the ring, so they outlast a change to it. */
export const FolderDigest = z.object({
  /** Folders that hold anything. */
  folders: Count,
  /** Those with a committed archive. */
  objects: Count,
  /** For each fragment index that is held, in order, a hash of its committed archives. */
  archives: z.array(z.tuple([Count.nullable(), Count])),
  /** A hash of the tombstones and `.meta` files. */
  marks: Count,
  /** Folders that no hash can vouch for: with an uncommitted archive, a `.lost` mark, or metadata alone. */
  odd: Count,
  /** No tombstone is older. */
  oldestTombstone: Version.nullable(),
});
export type FolderDigest = z.infer<typeof FolderDigest>;

/** What a device says of itself. */
export const Witness = z.object({
  /** Differs once the disk has been away or its process has restarted. */
  mount: z.string(),
  topologyVersion: Count,
  filled: z.boolean(),
  /** The last round of tombstone reclaim that this disk was part of. */
  attended: Version.or(z.literal('')),
  /** What it knows of reclaims anywhere. A process that gives no `excused` cannot record any. */
  ...Reclaims.shape,
  fault: DeviceReport.shape.fault,
  shortOfRoom: DeviceReport.shape.shortOfRoom,
  /** Clients keep its process busy. */
  pressed: z.boolean(),
});
export type Witness = z.infer<typeof Witness>;

export const FolderEntry = z.object({
  hash: ObjectKey.shape.hash,
  holding: Holding,
  /** A client's upload is open. */
  busy: z.boolean(),
  /** Since its newest file arrived; 0 unless it was asked for. */
  ageMs: Count,
});
export type FolderEntry = z.infer<typeof FolderEntry>;

export const MAX_JOB_HINTS = 64;

/** A partition that may need repair. `suffixes` are read from the disks, whatever the cached hashes say. */
export const RepairJob = PartitionKey.extend({
  version: z.literal(1),
  suffixes: z.array(Suffix).max(MAX_JOB_HINTS),
  /** Devices that hold some of it, besides those that the ring suggests. */
  holders: z.array(DeviceName).max(MAX_JOB_HINTS),
  /** Another region has done its part, and is not asked again. */
  referred: z.boolean().optional(),
});
export type RepairJob = z.infer<typeof RepairJob>;

export const RepairActivity = z.object({
  jobs: Count,
  /** Since the process started. */
  objects: Count,
  archiveBytes: Count,
  /** Of `archiveBytes`, read or written in a region other than the reconstructor's own. */
  crossRegionBytes: Count,
  failures: Count,
  objectsPerSecond: z.number(),
  bytesPerSecond: z.number(),
  /** Devices that have been down, or have refused writes, for longer than the handoff delay. */
  overdue: z.array(DeviceName),
  lastFailure: z.string().nullable(),
});
export type RepairActivity = z.infer<typeof RepairActivity>;

const Spots = z
  .array(z.tuple([DeviceName, Count.nullable()]))
  .min(1)
  .max(1024);

/** A copy or rebuild, for the storage process that owns most of its archives. A spot is a device and an index. */
export const ErrandOrder = z.object({
  key: ObjectKey,
  topologyVersion: Count,
  kind: z.enum(['copy', 'rebuild']),
  version: Version,
  sources: Spots,
  targets: Spots,
});
export type ErrandOrder = z.infer<typeof ErrandOrder>;

export const WrittenArchive = z.object({ device: DeviceName, name: ObjectName, length: Count });
export type WrittenArchive = z.infer<typeof WrittenArchive>;

/** The partitions that one `repair.digests` call covers. */
export const DIGEST_WINDOW = 8192;
export const MAX_LOOKED_OBJECTS = 1024;

const Device = z.object({ device: DeviceName });
const Partition = Device.extend({ key: PartitionKey });
const Hashes = z.array(ObjectKey.shape.hash).max(MAX_LOOKED_OBJECTS);
const Entries = z.object({ witness: Witness, entries: z.array(FolderEntry) });
const Place = Device.extend({ key: ObjectKey });
/** Refused unless the device has this very topology. */
const Guarded = Place.extend({ topologyVersion: Count });
const Nothing = z.object({});

export const repairCalls = {
  /** From memory. Null stands for a partition whose folders have not been read yet. */
  'repair.digests': {
    request: Device.extend({ policy: Count, from: Count }),
    reply: z.object({
      witness: Witness,
      digests: z.array(z.tuple([Count, FolderDigest.nullable()])),
      /** How many partitions it holds under this policy. */
      total: Count,
    }),
  },
  'repair.digest': {
    request: Partition.extend({ recheck: RepairJob.shape.suffixes }),
    reply: z.object({ witness: Witness, digest: FolderDigest }),
  },
  'repair.suffixes': {
    request: Partition,
    reply: z.object({ witness: Witness, digests: z.array(z.tuple([Suffix, FolderDigest])) }),
  },
  /** From the disk. Null stands for all suffixes. */
  'repair.list': {
    request: Partition.extend({ suffixes: z.array(Suffix).max(4096).nullable() }),
    reply: Entries,
  },
  /** Waits for changes under way, and tells ages. */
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
  'repair.marks': {
    request: Place.extend({ kind: z.enum(['meta', 'tombstone']) }),
    reply: z.object({ meta: MetaRecord.optional(), tombstone: Tombstone.optional() }),
  },
  /** Begins an `order`, or goes on with it, until it has written `allowance` more bytes. The counts are totals. */
  'repair.errand': {
    request: Device.extend({ errand: Token, order: ErrandOrder.optional(), allowance: Count.positive() }),
    reply: z.object({
      archiveBytes: Count,
      crossRegionBytes: Count,
      end: z.object({ written: z.array(WrittenArchive), isComplete: z.boolean() }).nullable(),
    }),
  },
  /** Succeeds once this primary has synced `version` and `meta`, or later ones. `verify` reads all of the archive. */
  'repair.confirm': {
    request: Guarded.extend({ version: Version.nullable(), meta: Version.nullable(), verify: z.boolean() }),
    reply: Nothing,
  },
  /** Removes the files named, if it is still right to. The optional fields describe a reclaim. */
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
  /** Sends the archives of a version to quarantine, and leaves no trace of them. */
  'repair.quarantine': {
    request: Guarded.extend({ version: Version, reason: z.string().max(200) }),
    reply: Nothing,
  },
  /** Joins a round of reclaim. `held` are the objects of which it has an older archive, under any policy. */
  'repair.attend': {
    request: Device.extend({
      mount: z.string(),
      round: Version,
      /** For each object, the newest of its marks, and its tombstone. */
      marks: z.array(z.tuple([ObjectKey.shape.hash, Version, Version.nullable()])).max(MAX_LOOKED_OBJECTS),
    }),
    reply: z.object({ held: Hashes }),
  },
  /** The disk holds all that it should, and nothing that was deleted in its absence up to `round`. */
  'repair.admit': {
    request: Device.extend({ mount: z.string(), topologyVersion: Count, round: Witness.shape.attended }),
    reply: Nothing,
  },
};

export const reconstructorCalls = {
  /** With `wake`, it first takes what jobs it can. */
  'repair.activity': { request: z.object({ wake: z.boolean() }), reply: RepairActivity },
};

const Margin = PartitionKey.extend({ margin: z.number().int(), objects: Count });

export const repairNotices = {
  /** For the ring neighbour named in the scope. */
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
  /** A job that goes round the queue, to one reconstructor of those in its scope. */
  'repair.job': z.object({ lane: z.string().max(32), job: RepairJob }),
  /** `left` objects still need work. */
  'repair.finished': PartitionKey.extend({ mended: Count, left: Count }),
  /** `objects` of the partition can survive fewer losses than they should, the worst only `margin`; -1 is unreadable. */
  'margin.lost': Margin,
  'margin.restored': Margin,
};
