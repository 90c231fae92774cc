// The interface of the object core: what callers hand to an `ObjectStore`, what they get back, and the limits.
import type { ContainerInfo } from '#catalog';
import type {
  HeldArchive,
  Holding,
  Listed,
  LockChange,
  Metadata,
  ObjectName,
  ObjectRecord,
  SizeAndEtag,
  Version,
} from '#protocol';
import type { Device, Policy } from '#ring';

/** Swift's limits, which every front end shares. */
export const MAX_OBJECT_BYTES = 5 * 2 ** 30 + 2;
export const MAX_OBJECT_NAME_BYTES = 1024;
/** In the store's own hidden containers, a name may be a client's name with a suffix. */
export const MAX_HIDDEN_NAME_BYTES = MAX_OBJECT_NAME_BYTES + 128;
/** The limit for all headers and system metadata of one object together. Front ends have tighter limits. */
export const MAX_METADATA_BYTES = 64 * 1024;
export { DELETE_AT, type SizeAndEtag } from '#protocol';

/** A version's lock as it stands. Dates are in milliseconds since 1970, may have passed, and are 0 if never set. */
export interface LockInfo {
  compliance: number;
  governance: number;
  /** Undefined if nobody has set or released a legal hold. */
  legalHold: boolean | undefined;
}

/** An object as clients see it: its PUT, with the latest POST applied. */
export interface ObjectInfo extends Omit<ObjectRecord, 'client' | 'stored' | 'lock'> {
  /** The size and ETag of the bytes as the client sent them. */
  size: number;
  etag: string;
  /** The size and ETag of the bytes that the devices hold, which `OpenObject.read` gives. */
  stored: SizeAndEtag;
  /** The version of the latest PUT or POST. */
  modified: Version;
  contentTypeVersion: Version;
  policy: number;
  /** Is set if the version has ever been locked. */
  lock?: LockInfo;
}

/** What a name holds, whether or not that is a live object. */
export interface NameState {
  /** `unsure` must be answered with 503, never with 404. */
  state: 'live' | 'expired' | 'missing' | 'unsure';
  /** Is set for a live or expired object. */
  info: ObjectInfo | undefined;
  /** The latest commit or tombstone, or `''`. */
  settled: Version;
  /** The latest version of anything, with uncommitted archives and metadata, or `''`. */
  newest: Version;
  /** The container's creation, or a later early reclaim. A new write is sure to be listed only above this version. */
  floor: Version;
  /** Whether a read quorum answered. Without one, a read may go ahead, but nothing may be decided on the result. */
  hasQuorum: boolean;
}

export interface ObjectWriteOptions {
  /** Makes a write `in-doubt` if its row could only be deferred, so that success means that listings show it. */
  mustList?: boolean;
  /** Keeps the write from the listeners of `onChange`. */
  quiet?: boolean;
}

export interface TimedWriteOptions extends ObjectWriteOptions {
  /**
   * A time in milliseconds since 1970. The write is `precondition-failed` unless a majority of the primaries agree,
   * each by its own clock, that it has come. Devices of the first release do not check it.
   */
  notBefore?: number;
}

export interface DeleteOptions extends TimedWriteOptions {
  /** Says that the caller may override governance retention. */
  bypassGovernance?: boolean;
  /** Runs between the intents and the tombstones of a conditional DELETE, and throws to delete nothing. */
  beforeCommit?: () => Promise<void>;
}

export interface LockOptions extends Pick<DeleteOptions, 'bypassGovernance'> {
  /** False fails the change with `precondition-failed`. */
  only?: (current: ObjectInfo) => boolean;
}

/** A version that the writer has chosen itself. See given-version.ts for what the writer must ensure. */
export interface GivenVersion {
  version: Version;
  /** The `newest` version that the writer saw of the name. The write reports whether there has been a later one. */
  seen: Version;
}

export interface PutResult {
  info: ObjectInfo;
  /** The version that it overwrote, as far as the devices knew when it began. A write `at` a version does not look. */
  replaced: ObjectInfo | undefined;
  /** For a write `at` a version: whether the name may have had another write since `seen`. */
  changed?: boolean;
}

/** What a writer knows only once the whole body has passed. */
export interface LateFields {
  headers?: Metadata;
  system?: Metadata;
  listed?: Listed;
  /** The size and ETag to show to clients, if the body was not theirs as it came. */
  client?: SizeAndEtag;
  /** Takes the place of `Upload.lock`. */
  lock?: LockChange;
}

export interface Upload extends TimedWriteOptions {
  /**
   * Unless `isBodyAtHand`, the body is first read when a quorum of devices is ready, which is the moment for
   * `100 Continue`. Its chunks must not change afterwards.
   */
  body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
  /** The client sends the body without waiting to be asked, so a small one may be read before any device is ready. */
  isBodyAtHand?: boolean;
  /** The caller has just made the name up, so no other writer knows it and there is no lock to guard. */
  isNewName?: boolean;
  /** The length of the body, if it is known. A body of another length fails the PUT. */
  size?: number;
  /** Takes the place of MAX_OBJECT_BYTES, for a body that is longer than the bytes that its client sent. */
  maxSize?: number;
  /** The MD5 that the body must have, in hexadecimal. */
  etag?: string;
  contentType: string;
  headers?: Metadata;
  system?: Metadata;
  /**
   * Runs after the body and before the footer: adds what is known only now, or throws to store nothing. `now` is the
   * time by this host's clock, or by the devices' if that is far behind. In that case, and after a withdrawn batch, it
   * runs again for the next attempt.
   */
  finish?: (stored: SizeAndEtag, now: number) => LateFields | undefined;
  /** Takes the version from the devices' clocks too, if this host's is far behind. */
  isDatedByDevices?: boolean;
  /** Lets an empty object into the reserve of full disks. It is for the store's own records, which a delete must update. */
  usesReserve?: boolean;
  /**
   * Makes the write conditional: false fails it with `precondition-failed`. Of racing writers at most one
   * succeeds; the others get that fault or `contended`.
   */
  condition?: (current: ObjectInfo | undefined) => boolean;
  /** The new version is later than this one too. */
  after?: Version;
  /**
   * Takes the earliest version that will do, in place of the time. A conditional write that does so cannot replace a write
   * that was under way, and that its condition has not seen.
   */
  yields?: boolean;
  /** Writes this version in place of a new one. It cannot be combined with `condition`. */
  at?: GivenVersion;
  /**
   * Runs after the footers and before the commit, once for each attempt, and throws to store nothing. It is given the
   * container as this process knows it then.
   */
  beforeCommit?: (container: ContainerInfo) => Promise<void> | void;
  /** Locks the version from its start. The container must be one that `isLockable`. */
  lock?: LockChange;
}

/** One version, held open so that an overwrite cannot cut a read short. Always close it. */
export interface OpenObject {
  readonly info: ObjectInfo;
  /**
   * Verified bytes from `start` up to, but without, `end`. It throws rather than end early. May be called many times.
   * A reader that is done with a chunk may `release` it, which spares the collector.
   */
  read(start?: number, end?: number): AsyncGenerator<Uint8Array, void>;
  close(): void;
}

export interface ReadOptions {
  /** Asks every device, not only enough of them. */
  newest?: boolean;
  /** Opens an object whose deadline has passed too, for a caller that must not go by this process's clock alone. */
  evenExpired?: boolean;
}

export interface PostOptions {
  /**
   * Says that the change carries the current headers over. Such a POST loses to a PUT or POST that races it, which
   * must not inherit the earlier headers, such as a deadline.
   */
  partial?: boolean;
  /** The names of headers that stay as they are, on whichever version the POST turns out to follow. */
  keeps?: readonly string[];
}

export interface Location {
  policy: Policy;
  partition: number;
  hash: string;
  /** Primaries in ring order, then other devices that hold something. `holding` is null when one did not answer. */
  devices: {
    device: Device;
    home: number | null;
    primary: boolean;
    holding: Holding | null;
    /** Those of the holding's archives that lie in packs, and so have no file of their own. */
    packed: HeldArchive[];
  }[];
  /** The newest committed version, unless it is deleted. */
  version: Version | null;
  /** How many more devices the version can lose. It is negative when the version cannot be read now. */
  margin: number | null;
}

export type ObjectChange =
  | { kind: 'stored' | 'updated'; txn: string; name: ObjectName; info: ObjectInfo }
  | { kind: 'deleted'; txn: string; name: ObjectName; version: Version };

/**
 * The object core under every front end: quorums, versions, listings and expiry, but no rights.
 * Methods fail with a StoreError, such as `not-found`, `no-container`, `unavailable` or `in-doubt`.
 */
export interface ObjectStore {
  put(txn: string, name: ObjectName, upload: Upload): Promise<PutResult>;
  open(txn: string, name: ObjectName, options?: ReadOptions): Promise<OpenObject>;
  head(txn: string, name: ObjectName, options?: ReadOptions): Promise<ObjectInfo>;
  /** Like `head`, but it also answers for a name that has no live object. */
  inspect(txn: string, name: ObjectName, options?: ReadOptions): Promise<NameState>;
  /** Like `inspect`, and it opens a live object as `open` does. */
  find(txn: string, name: ObjectName, options?: ReadOptions): Promise<NameState & { object?: OpenObject }>;
  /** Replaces `headers`, and the content type if one is given. */
  post(
    txn: string,
    name: ObjectName,
    change: (current: ObjectInfo) => { headers: Metadata; contentType?: string },
    options?: PostOptions,
  ): Promise<ObjectInfo>;
  /**
   * Gives what it deleted, if that could be read, and `not-found` when there surely was nothing. With `only`,
   * it deletes just a version that passes (expired ones are offered too), never a PUT that races it, and is
   * `precondition-failed` otherwise. Of it and racing conditional writes at most one succeeds, as with
   * `Upload.condition`. A POST that races it does not succeed either, unless the condition has seen it.
   * A DELETE with `notBefore`, or in a container that `isLockable`, is conditional even without `only`.
   */
  delete(
    txn: string,
    name: ObjectName,
    only?: (current: ObjectInfo) => boolean,
    options?: DeleteOptions,
  ): Promise<ObjectInfo | undefined>;
  /** Writes a tombstone of the given version, with its row. `changed` is as for a PUT `at` a version. */
  deleteAt(
    txn: string,
    name: ObjectName,
    at: GivenVersion,
    options?: ObjectWriteOptions,
  ): Promise<{ changed: boolean }>;
  /**
   * Changes a version's lock and nothing else, or is `locked`. After a success every read sees the change, and no
   * DELETE or PUT that raced it succeeds against it.
   */
  setLock(txn: string, name: ObjectName, change: LockChange, options?: LockOptions): Promise<ObjectInfo>;
  /** Tells where the object's files are, with one location for each policy that may hold it. */
  locate(txn: string, name: ObjectName): Promise<Location[]>;
  /** Called after each successful write through this process. */
  onChange(listener: (change: ObjectChange) => void): () => void;
}
