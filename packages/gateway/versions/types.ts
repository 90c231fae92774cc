// What the gateway's operations take and give, whether or not a bucket has versions.
import type {
  DeleteOptions,
  Location,
  ObjectChange,
  ObjectInfo,
  OpenObject,
  PostOptions,
  ReadOptions,
} from '#objects';
import type { Metadata, Version } from '#protocol';
import type { BucketVersioning } from './settings.js';

/** An object as clients see it. For a version, `name` is the client's, and `version` is the version's own time. */
export interface VersionedInfo extends ObjectInfo {
  /** Undefined in a bucket that never had versioning. */
  versionId?: string;
  /** Only a condition is ever shown a delete marker. */
  isMarker?: boolean;
  /** The symlink that a read began at. All else is the target's then, except for `versionId` and `lock`. */
  viaLink?: VersionedInfo;
}

export interface OpenVersion extends OpenObject {
  readonly info: VersionedInfo;
}

export interface VersionChoice {
  /** Without one, the latest version is meant. In a bucket that never had versioning, `null` is the object itself. */
  versionId?: string;
}

export type VersionReadOptions = ReadOptions & VersionChoice;
/** `beforeCommit` runs only for a DELETE that names a version. */
export type RemoveOptions = VersionChoice &
  Pick<DeleteOptions, 'notBefore' | 'bypassGovernance' | 'beforeCommit'> & {
    /** Refuses to add a delete marker while versioning is suspended, since that would replace the null version. */
    keepsNull?: boolean;
  };
export type HeaderChange = (current: VersionedInfo) => { headers: Metadata; contentType?: string };

/** What a DELETE did. */
export interface ObjectRemoval {
  /** The version that it deleted, or the delete marker that it made. Undefined if the bucket never had versioning. */
  versionId?: string;
  isMarker: boolean;
  /** False if it made a delete marker for a key that showed no object. */
  existed: boolean;
  /** After a version was deleted by its id: the version that the key now shows, if any. */
  currentVersionId?: string;
}

/** A change in a bucket with versions has a `versionId`. A deletion either made a marker, or removed that version. */
export type GatewayChange = ObjectChange & {
  versionId?: string;
  madeMarker?: boolean;
  /** Is set if removing the version changed what the key shows: to an earlier version, or to no object. */
  nowShows?: VersionedInfo | 'nothing';
};

/** What lets a write be repeated without making a second version. */
export interface RepeatableWrite {
  /** The object that an earlier attempt stored, as it is stored. */
  findEarlier(): Promise<ObjectInfo | undefined>;
  /**
   * Records a stamp before anything is written under it, and gives the stamp to use. That may be an earlier attempt's,
   * if `reuseAfter` is given and that stamp is later.
   */
  claim(stamp: Version, reuseAfter: Version | undefined): Promise<Version>;
  /** Throws if no further attempt may begin. */
  expectInTime(): void;
}

export interface VersionPutOptions {
  /** Refuses the write unless versioning is enabled. A bucket that never had it ignores the other options. */
  keepsNull?: boolean;
  repeatable?: RepeatableWrite;
  /** Like `Upload.condition`, but it is shown a delete marker too. */
  ifLatest?: (latest: VersionedInfo | undefined) => boolean;
}

/** The operations of `ObjectStore` for one name of a bucket. Whoever calls them has had the access decision made. */
export interface ObjectHandle {
  /** Undefined if the bucket never had versioning. */
  readonly versioning: BucketVersioning | undefined;
  head(options?: VersionReadOptions): Promise<VersionedInfo>;
  open(options?: VersionReadOptions): Promise<OpenVersion>;
  locate(choice: VersionChoice): Promise<Location[]>;
  /** Gives the result of a write whose `stored` object an earlier request left, and finishes what that left undone. */
  resume(stored: ObjectInfo): Promise<VersionedInfo>;
  post(change: HeaderChange, options: PostOptions & VersionChoice): Promise<VersionedInfo>;
  delete(
    only: ((current: VersionedInfo) => boolean) | undefined,
    options: RemoveOptions,
  ): Promise<ObjectRemoval>;
}
