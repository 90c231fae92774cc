// What goes into the decision of repair (decide.ts), and the plan that comes out.
import type { Index } from '#objects';
import type { Holding, Version } from '#protocol';
import type { Device, DeviceId } from '#ring';

/** What one device that answered holds of one object. */
export interface ObjectOnDevice {
  device: Device;
  holding: Holding;
  /** False for a replaced disk that repair has not refilled, whose lack of a file proves nothing. */
  filled: boolean;
  /**
   * The last round of reclaim that the device missed, or `''`. What it alone holds from before then may have been
   * deleted.
   */
  missed: Version;
  /**
   * What may be written to the device. A full disk takes only `updates`: commits, metadata and tombstones. One that is
   * read-only or failing takes `nothing`.
   */
  takes: 'all' | 'updates' | 'nothing';
  /** Whether a client is uploading the object. */
  busy: boolean;
  /** The time since the object's newest file arrived on the device. */
  ageMs: number;
  /** The room that the object's archives take on the device, if they are all packed. */
  packedBytes?: number;
}

/** What the decision must know besides the object's own files. */
export interface RepairConditions {
  now: number;
  reclaimMs: number;
  /** How long tombstones are kept: less than `reclaimMs` while a primary is short of room. */
  tombstoneMs: number;
  /** Devices that have been down, or have refused writes, for so long that handoffs should stand in. */
  overdue: ReadonlySet<DeviceId>;
  /**
   * The devices that can take part in a round of reclaim. Undefined unless all that could hold the partition's objects
   * can.
   */
  participants: ReadonlySet<DeviceId> | undefined;
}

/** Where one archive is, or should be. */
export interface ArchiveLocation {
  device: Device;
  index: Index;
}

/** A copy takes one source with the targets' index. A rebuild makes all its targets from one read. */
export interface Transfer {
  kind: 'copy' | 'rebuild';
  version: Version;
  /** The best source comes first. */
  sources: ArchiveLocation[];
  targets: ArchiveLocation[];
}

export interface RecordCopy {
  kind: 'meta' | 'tombstone';
  version: Version;
  sources: Device[];
  targets: Device[];
}

/** A removal happens only once each of `homes` has confirmed `version` and `meta`. */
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
  /** The version of the newest of the files. */
  version: Version;
  holders: { device: Device; files: Holding }[];
}

export type Action =
  | ({ kind: 'commit'; version: Version } & ArchiveLocation)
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
  /** How many more devices `version` can lose. It is negative when the version cannot be read. */
  margin: number | null;
  /** Whether the object cannot be read, and could not be even if every device that is away came back. */
  gone: boolean;
  /** The actions run in this order. Each may be repeated, or run beside those of another plan, without harm. */
  actions: Action[];
  /** Primaries that answered, and lack something that they can still be given. */
  lacking: DeviceId[];
  /** Devices that hold something committed that belongs elsewhere. */
  misplaced: DeviceId[];
  /** Whether the object must be looked at again, because a write is under way or an answer is missing. */
  waiting: boolean;
  /** The plan could differ if the files' ages were known. */
  needsAges: boolean;
}

/** Each target of a batch reads the sources for itself, and no archive should cross a region's border twice. */
export const readsCheaply = ({ sources, targets }: Transfer): boolean =>
  targets.length === 1 || sources.every(({ device }) => device.region === targets[0]!.device.region);
