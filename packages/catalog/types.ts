// What other actors may ask of the catalog, and what they get back.
import type { CatalogStatus, Metadata, ObjectName, Version } from '#protocol';
import type { DeviceId } from '#ring';
import type { Cancel } from '#runtime';

export interface ContainerName {
  account: string;
  container: string;
}

/** What every object request needs to know. */
export interface ContainerInfo {
  created: Version;
  /** The latest PUT or POST. */
  modified: Version;
  /** Where writes go. */
  policy: number;
  /** Set during a migration, when objects may lie in either policy. Once `sealed`, no write to `from` counts. */
  migration: { from: number; to: number; sealed?: true } | null;
  /** Changes when the container is made again, and whenever `policy` or `migration` does. */
  epoch: Version;
  /** Whole header names, such as `x-container-meta-colour` and `x-container-read`. */
  metadata: Metadata;
}

export interface Usage {
  objects: number;
  bytes: number;
}

export interface AccountInfo {
  created: Version;
  metadata: Metadata;
}

export interface AccountUsage extends Usage {
  containers: number;
  byPolicy: Map<number, Usage & { containers: number }>;
}

/** Merged part by part: size and ETag by `version`, the content type by its own version, `modified` by the latest. */
export interface ObjectRow {
  name: string;
  version: Version;
  deleted: boolean;
  size: number;
  etag: string;
  /** Further fields of a listing's entry, such as `slo_etag`. */
  extra: Metadata;
  contentType: string;
  contentTypeVersion: Version;
  /** The latest PUT or POST. */
  modified: Version;
}

export interface ContainerRow extends Usage {
  name: string;
  created: Version;
  modified: Version;
  policy: number;
}

export interface ListQuery {
  /** At most 10,000. */
  limit: number;
  prefix?: string;
  delimiter?: string;
  marker?: string;
  endMarker?: string;
  reverse?: boolean;
  /** Swift's `path`: only what lies directly under it, without `subdir` entries. */
  path?: string;
}

export type ListEntry<Row> = Row | { subdir: string };

/** An empty value removes the key. */
export type MetadataChange = Metadata;

export interface LookupOptions {
  /** Asks the replicas, and not the cache. */
  fresh?: boolean;
}

export interface ContainerLookup {
  info: ContainerInfo;
  /** Whatever has this version or an earlier one belonged to a deleted container of the same name. */
  cleared: Version;
  /** So many replicas have answered that no acknowledged change can be missing. */
  isConclusive: boolean;
  /** Its creation reached too few replicas and cannot be finished now, so the next lookup may miss it. */
  isHalfMade: boolean;
}

export interface NewContainer {
  policy?: number;
  metadata: MetadataChange;
  /** Further metadata, which is stored only if the container is new. */
  initialMetadata?: Metadata;
  check?: (merged: Metadata) => void;
}

/**
 * Accounts, containers and their listings, in UTF-8 byte order. Every method fails with a StoreError:
 * `no-account`, `no-container`, `unavailable`, or one that it names. Accounts come to be with their first write.
 * A container whose name begins with NUL is the store's own: no account listing or total shows it.
 */
export interface Catalog {
  /** Cached like `container`. Undefined when nothing was ever written to the account. */
  account(txn: string, account: string): Promise<AccountInfo | undefined>;
  /** `limit: 0` gives the totals alone. An account never written to is empty. */
  listContainers(
    txn: string,
    account: string,
    query: ListQuery,
  ): Promise<{ info: AccountInfo | undefined; usage: AccountUsage; entries: ListEntry<ContainerRow>[] }>;
  /** `check` sees the metadata as it would become, and throws to refuse it. */
  updateAccount(
    txn: string,
    account: string,
    change: MetadataChange,
    check?: (merged: Metadata) => void,
  ): Promise<{ created: boolean }>;

  /** From a cache that other proxies' changes invalidate, unless `fresh`. Any one replica can say that it exists. */
  container(txn: string, name: ContainerName, options?: LookupOptions): Promise<ContainerInfo>;
  /** Like `container`, for a caller that must know whether the record may be out of date. */
  lookUpContainer(txn: string, name: ContainerName, options?: LookupOptions): Promise<ContainerLookup>;
  /**
   * Resolves once every proxy and console that can be reached has dropped the header from its cache, so that a change
   * holds from the next request on. An empty `container` stands for the account.
   */
  forgetEverywhere(txn: string, name: ContainerName): Promise<void>;
  /** Tells of each header that this process drops, for caches that must be dropped with it. */
  onForget(listener: (name: ContainerName) => void): Cancel;
  /** `conflict` when it exists with another policy than the one named. Without one, a new container gets the default. */
  putContainer(txn: string, name: ContainerName, settings: NewContainer): Promise<{ created: boolean }>;
  updateContainer(
    txn: string,
    name: ContainerName,
    change: MetadataChange,
    check?: (merged: Metadata) => void,
  ): Promise<void>;
  /** `not-empty` while it lists an object. `whileClosed` runs once no row can come any more, and throws to refuse. */
  deleteContainer(
    txn: string,
    name: ContainerName,
    whileClosed?: (info: ContainerInfo) => Promise<void>,
  ): Promise<void>;
  /**
   * Starts a new epoch. With `after`, it is a `conflict` unless that is the current one, and the new epoch is its
   * successor: a caller that was held up can then undo nothing that others have done since.
   */
  setPolicy(
    txn: string,
    name: ContainerName,
    state: Pick<ContainerInfo, 'policy' | 'migration'>,
    after?: Version,
  ): Promise<ContainerInfo>;
  /**
   * `limit: 0` gives the totals alone. With `whole`, which goes with `prefix` and `marker` only, it is `unavailable`
   * while rows are known to wait on devices, or when the page lacks an object that was lost. The totals are those of
   * the listing's own rows, unless `withVersions` adds the bytes of the bucket's versions.
   */
  listObjects(
    txn: string,
    name: ContainerName,
    query: ListQuery,
    options?: { whole?: boolean; withVersions?: boolean },
  ): Promise<{ info: ContainerInfo; usage: Usage; entries: ListEntry<ObjectRow>[] }>;

  /**
   * Stores a row on a majority. If none takes it, it waits on `holders` (the object's devices) and is `deferred`.
   * `stale`: the container has a later epoch or is deleted, and the row was not taken.
   */
  recordObject(
    txn: string,
    name: ObjectName,
    row: ObjectRow,
    epoch: Version,
    holders: readonly DeviceId[],
  ): Promise<'stored' | 'deferred' | 'stale'>;
}

/** A container's record as another store, or its surviving archives, tell it. */
export interface ContainerSeed {
  created: Version;
  modified?: Version;
  policy: number;
  metadata?: Metadata;
}

/** What the auditor, migration, adoption and the operator's commands need beside the `Catalog`. */
export interface CatalogAdmin {
  /** Every container of the store, hidden ones too, in no useful order. `unavailable` rather than miss one. */
  allContainers(txn: string): AsyncGenerator<{ name: ContainerName; info: ContainerInfo }, void>;
  /** Up to `limit` rows after `marker`, deleted ones too, caught up from a majority. */
  rawRows(txn: string, name: ContainerName, page: { marker?: string; limit: number }): Promise<ObjectRow[]>;
  /** One row, even a deleted one, as a majority has it. */
  rawRow(txn: string, name: ObjectName): Promise<ObjectRow | undefined>;
  /** Stores any number of rows on a majority, whatever the container's epoch. At one version, a deletion wins. */
  mergeRows(txn: string, name: ContainerName, rows: readonly ObjectRow[]): Promise<void>;
  /**
   * Makes a container's record if a majority has never heard of it, and says whether it did. A deleted
   * container stays deleted. Safe to repeat.
   */
  restoreContainer(txn: string, name: ContainerName, seed: ContainerSeed): Promise<boolean>;
  /** Gives an account its creation time, unless it has one, and metadata that loses to every later change. */
  restoreAccount(txn: string, account: string, seed: Omit<ContainerSeed, 'policy'>): Promise<void>;
  /** What a device still has to fill, hand over or deliver. All is 0 on one that is safe to pull. */
  deviceStatus(txn: string, device: DeviceId): Promise<CatalogStatus>;
  /** One full pass on a device. Gives what is left. */
  syncDevice(txn: string, device: DeviceId): Promise<CatalogStatus>;
}
