import type { Index } from '#objects';
import type { Holding, Version } from '#protocol';
import type { Device, DeviceId } from '#ring';

/** What one device that answered holds of one object. */
export interface View {
  device: Device;
  holding: Holding;
  /** It has been filled, so its "nothing" counts. */
  filled: boolean;
  /** The last round of reclaim that it missed, or `''`. What it alone holds from before then may have been deleted. */
  missed: Version;
  /** A full disk takes `marks`: commits, metadata and tombstones. One that is read-only or failing takes `nothing`. */
  takes: 'all' | 'marks' | 'nothing';
  /** A client's upload is open. */
  busy: boolean;
  /** Since its newest file arrived. */
  ageMs: number;
}

export interface Circumstances {
  now: number;
  reclaimMs: number;
  /** How long tombstones are kept: less than `reclaimMs` while a primary is short of room. */
  tombstoneMs: number;
  /** Devices that have been down, or have refused writes, for so long that handoffs should stand in. */
  overdue: ReadonlySet<DeviceId>;
  /** Those that can attend a round of reclaim. Undefined unless all that could hold the partition's objects can. */
  attendees: ReadonlySet<DeviceId> | undefined;
}

export interface Spot {
  device: Device;
  index: Index;
}

/** A copy takes one source with the targets' index. A rebuild makes all its targets from one read. */
export interface Transfer {
  kind: 'copy' | 'rebuild';
  version: Version;
  /** Best first. */
  sources: Spot[];
  targets: Spot[];
}

export interface RecordCopy {
  kind: 'meta' | 'tombstone';
  version: Version;
  sources: Device[];
  targets: Device[];
}

/** Happens only once each of `homes` has confirmed `version` and `meta`. */
export interface Removal {
  kind: 'remove';
  why: 'moved' | 'abandoned';
  device: Device;
  files: Holding;
  homes: Device[];
  version: Version | null;
  meta: Version | null;
}

export interface Reclaim {
  kind: 'reclaim';
  /** The newest of the files. */
  version: Version;
  holders: { device: Device; files: Holding }[];
}

export type Action =
  | ({ kind: 'commit'; version: Version } & Spot)
  | Transfer
  | RecordCopy
  | Removal
  | Reclaim
  | {
      kind: 'quarantine';
      version: Version;
      device: Device;
      reason: string;
      /** The holders whose absence the reason rests on, each with the round of reclaim that it missed. */
      absentees: { device: Device; missed: Version }[];
    };

export interface RepairPlan {
  /** The newest commit, unless it is deleted. */
  version: Version | null;
  /** Of `version`: how many more devices it can lose. Negative when it cannot be read. */
  margin: number | null;
  /** It cannot be read, and could not be even if every device that is away came back. */
  gone: boolean;
  /** In order. Each may be repeated, or run beside those of another plan, without harm. */
  actions: Action[];
  /** Primaries that answered, and lack something that they can still be given. */
  lacking: DeviceId[];
  /** Devices that hold something committed that belongs elsewhere. */
  misplaced: DeviceId[];
  /** A write is under way, or an answer is missing, so it must be looked at again. */
  waiting: boolean;
  /** The plan could differ if the files' ages were known. */
  needsAges: boolean;
}
