// The interface of the object core: what callers hand to an `ObjectStore`, what they get back, and the limits.
import type { Holding, Listed, Metadata, ObjectName, ObjectRecord, SizeAndEtag, Version } from '#protocol';
import type { Device, Policy } from '#ring';

/** Swift's limits, which every front end shares. */
export const MAX_OBJECT_BYTES = 5 * 2 ** 30 + 2;
export const MAX_OBJECT_NAME_BYTES = 1024;
/** The limit for all headers and system metadata of one object together. Front ends have tighter limits. */
export const MAX_METADATA_BYTES = 64 * 1024;
export { DELETE_AT, type SizeAndEtag } from '#protocol';

/** An object as clients see it: its PUT, with the latest POST applied. */
export interface ObjectInfo extends Omit<ObjectRecord, 'client' | 'stored'> {
  /** The size and ETag of the bytes as the client sent them. */
  size: number;
  etag: string;
  /** The size and ETag of the bytes that the devices hold, which `OpenObject.read` gives. */
  stored: SizeAndEtag;
  /** The version of the latest PUT or POST. */
  modified: Version;
  contentTypeVersion: Version;
  policy: number;
}

/** What a writer knows only once the whole body has passed. */
export interface LateFields {
  headers?: Metadata;
  system?: Metadata;
  listed?: Listed;
  /** The size and ETag to show to clients, if the body was not theirs as it came. */
  client?: SizeAndEtag;
}

export interface Upload {
  /**
   * The body is first read when a quorum of devices is ready, which is the moment for `100 Continue`. Its chunks must
   * not change afterwards.
   */
  body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
  /** The length of the body, if it is known. A body of another length fails the PUT. */
  size?: number;
  /** The MD5 that the body must have, in hexadecimal. */
  etag?: string;
  contentType: string;
  headers?: Metadata;
  system?: Metadata;
  /** Runs after the body and before the footer: adds what is known only now, or throws to store nothing. */
  finish?: (stored: SizeAndEtag) => LateFields | undefined;
  /**
   * Makes the write conditional: false fails it with `precondition-failed`. Of racing writers at most one
   * succeeds; the others get that fault or `contended`.
   */
  condition?: (current: ObjectInfo | undefined) => boolean;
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
  devices: { device: Device; home: number | null; primary: boolean; holding: Holding | null }[];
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
  /** `replaced` is the version that it overwrote, as far as the devices knew when it began. */
  put(
    txn: string,
    name: ObjectName,
    upload: Upload,
  ): Promise<{ info: ObjectInfo; replaced: ObjectInfo | undefined }>;
  open(txn: string, name: ObjectName, options?: ReadOptions): Promise<OpenObject>;
  head(txn: string, name: ObjectName, options?: ReadOptions): Promise<ObjectInfo>;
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
   */
  delete(
    txn: string,
    name: ObjectName,
    only?: (current: ObjectInfo) => boolean,
  ): Promise<ObjectInfo | undefined>;
  /** Tells where the object's files are, with one location for each policy that may hold it. */
  locate(txn: string, name: ObjectName): Promise<Location[]>;
  /** Called after each successful write through this process. */
  onChange(listener: (change: ObjectChange) => void): () => void;
}
