// The records of listings, and the calls that the catalog service answers. Headers and rows keep fields that this
// release does not know: packages/catalog/merge/added-fields.ts has the rules for adding one.
import { z } from 'zod';
import { Bytes, Count, DeviceName, extensible, Metadata } from '../records.js';
import { Version } from '../version.js';

export const MAX_LISTING_LIMIT = 10_000;
export const MAX_LOOKED_ROWS = 256;

const VersionOrNone = Version.or(z.literal(''));

/** A container's listing; or, with an empty `container`, an account's. */
export const ListingKey = z.object({ account: z.string().min(1), container: z.string() });
export type ListingKey = z.infer<typeof ListingKey>;

/** All that is known of an account or container apart from its rows. Each field merges by itself. */
export const ListingHeader = extensible({
  /** Whether it exists. `closing`: a container DELETE has stopped new rows, and is checking that there are none. */
  life: extensible({ version: VersionOrNone, state: z.enum(['absent', 'open', 'closing', 'deleted']) }),
  placement: extensible({
    epoch: VersionOrNone,
    created: VersionOrNone,
    policy: Count,
    migration: extensible({ from: Count, to: Count, sealed: z.literal(true).optional() }).nullable(),
  }),
  modified: VersionOrNone,
  /** Name, value and version, by name. An empty value marks a removal. */
  metadata: z.array(z.tuple([z.string(), z.string(), Version])),
  /** Metadata up to this version belongs to a deleted container of the same name. */
  cleared: VersionOrNone,
  /**
   * The reclaim horizon: all replicas agreed that they had the same rows, and may since have dropped the tombstones
   * before this version.
   */
  reclaimed: VersionOrNone,
});
export type ListingHeader = z.infer<typeof ListingHeader>;

export const ObjectListingRow = extensible({
  name: z.string(),
  version: Version,
  deleted: z.boolean(),
  size: Count,
  etag: z.string(),
  extra: Metadata,
  contentType: z.string(),
  contentTypeVersion: VersionOrNone,
  modified: VersionOrNone,
});
export type ObjectListingRow = z.infer<typeof ObjectListingRow>;

/** What a container told its account. A later `life` wins, and then a later `version`. */
export const ContainerReport = extensible({
  name: z.string(),
  life: Version,
  version: Version,
  deleted: z.boolean(),
  created: VersionOrNone,
  modified: VersionOrNone,
  policy: Count,
  objects: Count,
  bytes: z.number().nonnegative(),
});
export type ContainerReport = z.infer<typeof ContainerReport>;

export const ListingRow = z.union([ObjectListingRow, ContainerReport]);
export type ListingRow = z.infer<typeof ListingRow>;

/** The live rows of one policy. A container counts all of its own under policy 0. */
export const ListingTotal = z.object({ policy: Count, rows: Count, objects: Count, bytes: z.number() });
export type ListingTotal = z.infer<typeof ListingTotal>;

/** One replica's copy of a listing. */
export const ListingCopy = z.object({
  header: ListingHeader,
  /** Equal on copies whose rows have the same base fields, whichever release keeps them. */
  digest: Count,
  /** Equal on copies whose rows have the same added fields too. A release that drops added fields sends none. */
  fullDigest: Count.optional(),
  totals: z.array(ListingTotal),
});
export type ListingCopy = z.infer<typeof ListingCopy>;

export const ListingQuery = z.object({
  limit: Count.max(MAX_LISTING_LIMIT),
  prefix: z.string().optional(),
  delimiter: z.string().optional(),
  marker: z.string().optional(),
  endMarker: z.string().optional(),
  reverse: z.boolean().optional(),
  path: z.string().optional(),
  /** Deleted rows too. It goes with `limit` and `marker` only. */
  raw: z.boolean().optional(),
});
export type ListingQuery = z.infer<typeof ListingQuery>;

export const CatalogStatus = z.object({
  /** Partitions that the ring gives the device, and that it has not been filled with yet. */
  unfilled: Count,
  /** Those of the unfilled that lost too many copies, and are 503 until rebuilt from the objects. Absent for 0. */
  rebuilding: Count.optional(),
  /** Listings that it holds and that belong elsewhere. */
  misplaced: Count,
  /** Listings with changes that it has not yet seen on every replica. */
  unsynced: Count,
  /** Rows of objects that wait here for a majority. */
  deferred: Count,
  /** Why its database takes no writes although its disk does. */
  refusal: z.string().optional(),
});
export type CatalogStatus = z.infer<typeof CatalogStatus>;

const Device = z.object({ device: DeviceName });
const Place = Device.extend({ key: ListingKey });
const Rows = z.array(ListingRow).max(MAX_LISTING_LIMIT);
const ObjectRows = z.array(ObjectListingRow).max(MAX_LISTING_LIMIT);
const Prefixes = z.array(z.string().max(16)).max(256);
const Cursor = z.object({ stamp: z.string(), sequence: Count });
const Nothing = z.object({});

const Answer = ListingCopy.extend({
  /** Whether the device's own ring puts the listing on it. */
  home: z.boolean(),
  /** False until the device has been filled. Until then, a listing or row that it lacks may still exist. */
  vouches: z.boolean(),
  /** False when its disk is read-only or full, so that it may be unable to catch up with the others. */
  writable: z.boolean().optional(),
});

export const catalogCalls = {
  /** The reply's `rows` are those that exist of the names in `rows`. The first release sends none. */
  'catalog.look': {
    request: Place.extend({
      row: z.string().optional(),
      rows: z.array(z.string()).max(MAX_LOOKED_ROWS).optional(),
    }),
    reply: Answer.extend({ row: ListingRow.nullable(), rows: Rows.optional() }),
  },
  /** Merges a header and rows, whatever the container's state. */
  'catalog.merge': {
    request: Place.extend({
      header: ListingHeader.optional(),
      rows: Rows,
      /** Set by a rebuild: its rows come from the objects, and know of every delete before this version. */
      rebuiltAt: Version.optional(),
    }),
    reply: Answer.extend({ before: ListingHeader }),
  },
  /**
   * Stores rows unless the container has a later epoch. `unchecked`: stored by a replica that has not yet seen `epoch`.
   */
  'catalog.record': {
    request: Place.extend({ epoch: Version, rows: ObjectRows }),
    reply: z.object({
      outcome: z.enum(['taken', 'unchecked', 'closing', 'stale']),
      home: z.boolean(),
      vouches: z.boolean(),
    }),
  },
  /** Catches up with the devices in `from`, then lists. It fails if a device in `vouching` has stopped vouching. */
  'catalog.list': {
    request: Place.extend({
      from: z.array(DeviceName).max(256),
      vouching: z.array(DeviceName).max(256).optional(),
      query: ListingQuery,
    }),
    reply: ListingCopy.extend({ entries: z.array(z.union([ListingRow, z.object({ subdir: z.string() })])) }),
  },

  /** The digests one level below `prefixes` in the tree of rows by time, and the number of the latest change. */
  'catalog.branches': {
    request: Place.extend({ prefixes: Prefixes }),
    reply: z.object({ branches: z.array(z.tuple([z.string(), Count])), sequence: Count }),
  },
  /** A page of the rows under `prefixes`, which are in order. */
  'catalog.rows': {
    request: Place.extend({ prefixes: Prefixes, after: Cursor.nullable() }),
    reply: z.object({ rows: Rows, next: Cursor.nullable() }),
  },
  'catalog.changes': {
    request: Place.extend({ after: Count }),
    reply: z.object({ rows: Rows, next: Count.nullable() }),
  },
  /** Agrees to reclaim tombstones before `horizon`, if the copy still has this digest. */
  'catalog.agree': {
    request: Place.extend({ digest: Count, horizon: Version }),
    reply: z.object({ agreed: z.boolean() }),
  },

  /** Keeps rows that no majority took, until one does. */
  'catalog.defer': { request: Place.extend({ rows: ObjectRows }), reply: Nothing },
  /** Delivers a listing's deferred rows now. */
  'catalog.deliver': { request: Place, reply: Nothing },

  /** A page of the device's listings by hash; with `homedOn`, those that the ring puts on that device. */
  'catalog.inventory': {
    request: Device.extend({ after: z.string(), homedOn: DeviceName.optional() }),
    reply: z.object({
      listings: z.array(z.object({ hash: z.string(), key: ListingKey, header: ListingHeader })),
      next: z.string().nullable(),
    }),
  },
  /**
   * Which partitions the device is filled with. `session` changes whenever its database may have been replaced. A
   * `brief` answer has no `bytes`, and needs no I/O.
   */
  'catalog.coverage': {
    request: Device.extend({ brief: z.boolean().optional(), askEmpty: z.boolean().optional() }),
    reply: z.object({
      topologyVersion: Count,
      session: z.string(),
      /** One for each partition: not 0 where the device vouches. */
      bytes: Bytes,
      /** The partitions that wait for a rebuild. Absent from a process that knows of no rebuilds. */
      lost: z.array(Count).optional(),
      /** With `askEmpty`: it has neither a listing nor an object. */
      empty: z.boolean().optional(),
    }),
  },
  /** The whole store was empty at some time during that session, so the device has lost nothing. */
  'catalog.empty': { request: Device.extend({ session: z.string() }), reply: Nothing },
  /** Every object of these partitions was given a row on a majority during that session. */
  'catalog.rebuilt': {
    request: Device.extend({ session: z.string(), partitions: z.array(Count) }),
    reply: Nothing,
  },
  'catalog.status': { request: Device, reply: CatalogStatus },
  /** One full pass: check, fill, deliver, compare, hand over, reclaim. The reply is what is left. */
  'catalog.sync': { request: Device, reply: CatalogStatus },
};
