// Lists a bucket's versions and delete markers, by key and then newest first. A page costs one page of each of the two
// listings, however many versions a key has. A key on which they disagree is settled.
import { type ContainerName, hiddenContainerOf, type ListEntry, type ObjectRow } from '#catalog';
import { MAX_OBJECT_NAME_BYTES, type ObjectInfo, rowOf } from '#objects';
import { isFault, StoreError, type Version } from '#protocol';
import { forEachLimited } from '#runtime';
import { lookUpBucket } from '../buckets/lookup.js';
import { admit, type GatewayCaller, type Permit } from '../caller.js';
import { isClientText, MAX_LISTING } from '../limits.js';
import { unlessMissing } from '../missing.js';
import {
  hiddenNameOf,
  keyOfHidden,
  mayOccurInSuffix,
  NULL_VERSION,
  pastVersionsOf,
  placeIdOf,
  stampOfId,
} from './names.js';
import { agreesWithName, folderOf, type KeyRows, labelOf, mergePages, type RowPage } from './page.js';
import { clientRowOf, fieldsOfRow, hasVersionFields } from './record.js';
import { hasVersioning } from './settings.js';
import { settle } from './settle.js';

const PARALLEL_SETTLES = 8;
/** Where the gateway has to find the folders itself, it reads at most so many pages and then gives a short one. */
const MAX_HIDDEN_PAGES = 16;
/** No key has this after a folder's name, or anything that sorts later. */
const PAST_FOLDER = '\u{10ffff}'.repeat(MAX_OBJECT_NAME_BYTES / 4);

/** A listing goes on after this version of the key, or without `versionId`, after the whole key or folder. */
export interface VersionMarker {
  key: string;
  versionId?: string;
}

export interface VersionQuery {
  /** At most 10,000. */
  limit: number;
  prefix?: string;
  delimiter?: string;
  after?: VersionMarker;
  /**
   * For jobs that confirm what they act on. A key that cannot be settled is then reported here and listed as its rows
   * are, so that it does not fail the page.
   */
  onUnsettled?: (key: string, fault: StoreError) => void;
}

/** `name` is the key, and `version` is the time at which the version was stored. */
export interface ListedVersion extends ObjectRow {
  versionId: string;
  isMarker: boolean;
  isLatest: boolean;
  /** Its place among the key's versions. Clients are not shown it. */
  stamp: Version;
}

export interface VersionPage {
  entries: ListEntry<ListedVersion>[];
  /** Is set if the listing may go on, even after a short page. It works even if its version is deleted meanwhile. */
  next: VersionMarker | undefined;
}

/** Where a listing goes on after this version. The id `null` would not say where it stood, once it has been deleted. */
export function markerOfVersion({ name, versionId, stamp }: ListedVersion): VersionMarker {
  return { key: name, versionId: versionId === NULL_VERSION ? placeIdOf(stamp) : versionId };
}

/** The key that a page begins within. */
interface ResumedKey {
  key: string;
  /** Only versions with an earlier stamp are listed. Undefined if the marker's place is lost, and all are. */
  before: Version | undefined;
  /** The rows that lie before the marker, and may belong after it. */
  atName: ObjectRow[];
  atNull: ObjectRow[];
}

class VersionListing {
  readonly #prefix: string;
  /** A page of rows tells whether there are more than `limit`, even if a null version has to be held back. */
  readonly #pageRows: number;

  constructor(
    private readonly permit: Permit,
    private readonly bucket: ContainerName,
    private readonly query: VersionQuery,
    private readonly isVersioned: boolean,
  ) {
    this.#prefix = query.prefix ?? '';
    this.#pageRows = Math.min(query.limit + 2, MAX_LISTING);
  }

  async read(): Promise<VersionPage> {
    const { limit, after } = this.query;
    const folder = after && this.#folderOf(after.key);
    const resumed = after && folder === undefined ? await this.#resume(after) : undefined;
    const marker = folder === undefined ? after?.key : folder + PAST_FOLDER;
    // A plain object reaches the hidden listing before it leaves the bucket's, so the bucket's is read first.
    const names = await this.#listNames(marker);
    const hidden = await this.#listHidden(this.#hiddenMarker(marker, resumed));
    const merged = mergePages(
      { ...names, entries: [...(resumed?.atName ?? []), ...names.entries] },
      { ...hidden, entries: [...(resumed?.atNull ?? []), ...hidden.entries] },
    );

    let count = 0;
    const reached = merged.filter((entry) => {
      const isReached = count <= limit;
      // The resumed key may turn out to have a null version that was listed already.
      count += 'subdir' in entry ? 1 : entry.versions.length - Number(entry.key === resumed?.key);
      return isReached;
    });
    const listed = new Map<string, ListEntry<ListedVersion>[]>();
    await forEachLimited(reached, PARALLEL_SETTLES, async (entry) => {
      listed.set(labelOf(entry), 'subdir' in entry ? [entry] : await this.#versionsOf(entry, resumed));
    });
    const all = reached.flatMap((entry) => listed.get(labelOf(entry)) ?? []);
    const page = all.slice(0, limit);
    const hasMore = all.length > limit || reached.length < merged.length || names.hasMore || hidden.hasMore;
    return { entries: page, next: hasMore ? this.#markerAfter(page.at(-1), reached.at(-1)) : undefined };
  }

  #folderOf(key: string): string | undefined {
    return folderOf(key, this.#prefix, this.query.delimiter);
  }

  async #resume({ key, versionId }: VersionMarker): Promise<ResumedKey | undefined> {
    const { catalog, txn } = this.permit;
    if (versionId === undefined) return undefined;
    const stamp = stampOfId(versionId);
    if (!this.isVersioned || !key.startsWith(this.#prefix) || Buffer.byteLength(key) > MAX_OBJECT_NAME_BYTES)
      return undefined;
    const name = { ...this.bucket, object: key };
    const live = (row: ObjectRow | undefined): ObjectRow[] => (row && !row.deleted ? [row] : []);
    const atName = live(await catalog.rawRow(txn, name));
    const atNull = live(await catalog.rawRow(txn, hiddenNameOf(name, undefined)));
    const [nullRow] = [...atNull, ...atName.filter((row) => !hasVersionFields(row))];
    return { key, before: stamp ?? (nullRow && fieldsOfRow(nullRow).stamp), atName, atNull };
  }

  #hiddenMarker(marker: string | undefined, resumed: ResumedKey | undefined): string | undefined {
    if (resumed) return hiddenNameOf({ ...this.bucket, object: resumed.key }, resumed.before).object;
    return marker && pastVersionsOf(marker);
  }

  async #listNames(marker: string | undefined): Promise<RowPage> {
    const { catalog, txn } = this.permit;
    const query = { prefix: this.#prefix, delimiter: this.query.delimiter, marker, limit: this.#pageRows };
    const { entries } = await catalog.listObjects(txn, this.bucket, query);
    return { entries, hasMore: entries.length === query.limit };
  }

  async #listHidden(marker: string | undefined): Promise<RowPage> {
    const { catalog, txn } = this.permit;
    const { delimiter = '' } = this.query;
    const entries: ListEntry<ObjectRow>[] = [];
    if (!this.isVersioned) return { entries, hasMore: false };
    // The catalog would take such a delimiter in a stamp for the end of a folder.
    const query = {
      prefix: this.#prefix,
      delimiter: mayOccurInSuffix(delimiter) ? '' : delimiter,
      limit: this.#pageRows,
    };
    const container = hiddenContainerOf('versions', this.bucket);
    for (let pages = 0; pages < MAX_HIDDEN_PAGES && entries.length < query.limit; pages++) {
      const page =
        (await unlessMissing(catalog.listObjects(txn, container, { ...query, marker })))?.entries ?? [];
      for (const entry of page) {
        const subdir = 'subdir' in entry ? entry.subdir : this.#folderOf(keyOfHidden(entry.name));
        const next = subdir === undefined && 'name' in entry ? entry.name : subdir + PAST_FOLDER;
        if (next !== marker) entries.push(subdir === undefined ? entry : { subdir });
        marker = next;
      }
      if (page.length < query.limit) return { entries, hasMore: false };
    }
    return { entries, hasMore: true };
  }

  async #versionsOf(rows: KeyRows, resumed: ResumedKey | undefined): Promise<ListedVersion[]> {
    const { key } = rows;
    const isResumed = key === resumed?.key;
    const versions = isResumed || !agreesWithName(rows) ? await this.#settled(rows) : rows.versions;
    return versions
      .map((row, at) => {
        const { id, stamp, isMarker } = fieldsOfRow(row);
        return { ...clientRowOf(row), name: key, versionId: id, isMarker, isLatest: at === 0, stamp };
      })
      .filter(({ stamp }) => !isResumed || resumed.before === undefined || stamp < resumed.before);
  }

  /** The key's versions, beginning with the one that a GET now gives. */
  async #settled({ key, versions }: KeyRows): Promise<ObjectRow[]> {
    const name = { ...this.bucket, object: key };
    const { onUnsettled } = this.query;
    let newest: ObjectInfo | undefined;
    try {
      ({ newest } = await settle({ permit: this.permit, name }, { forReading: true, relistName: true }));
    } catch (error) {
      if (!onUnsettled || !isFault(error) || error.code === 'no-container') throw error;
      onUnsettled(key, error);
      return versions;
    }
    if (!newest) return [];
    const first = fieldsOfRow(rowOf(newest));
    const isOlder = (row: ObjectRow): boolean => {
      const fields = fieldsOfRow(row);
      return fields.stamp < first.stamp && fields.id !== first.id;
    };
    return [rowOf(newest), ...versions.filter(isOlder)];
  }

  #markerAfter(
    last: ListEntry<ListedVersion> | undefined,
    reached: ListEntry<KeyRows> | undefined,
  ): VersionMarker {
    if (!last) {
      // Every row was out of date. Settling has removed them, so asking for the same page again gets further.
      const isWhole = reached && !('key' in reached && reached.isCut);
      return isWhole ? { key: labelOf(reached) } : (this.query.after ?? { key: '' });
    }
    if ('subdir' in last) return { key: last.subdir };
    return this.isVersioned ? markerOfVersion(last) : { key: last.name, versionId: last.versionId };
  }
}

/** In a bucket that never had versioning, each object is listed as its key's null version. */
export async function listVersions(
  caller: GatewayCaller,
  { account, container }: ContainerName,
  query: VersionQuery,
): Promise<VersionPage> {
  const bucket = { account, container };
  const { limit, prefix = '', delimiter, after } = query;
  const permit = await admit(caller, 's3:ListBucketVersions', bucket, {
    listing: { prefix, delimiter, limit },
  });
  if (!Number.isInteger(limit) || limit < 0 || limit > MAX_LISTING)
    throw new StoreError('bad-request', `A listing's limit is from 0 to ${MAX_LISTING}`);
  if (![prefix, delimiter ?? '', after?.key ?? ''].every(isClientText))
    throw new StoreError('bad-request', "A listing's prefix, delimiter and marker must be UTF-8 without NUL");
  const isVersioned = hasVersioning(await lookUpBucket(permit, permit.txn, bucket));
  if (limit === 0) return { entries: [], next: undefined };
  const wanted = { ...query, after: after?.key ? after : undefined };
  return new VersionListing(permit, bucket, wanted, isVersioned).read();
}
