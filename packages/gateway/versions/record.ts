// How an object's record and its row say which version it is, and how clients are shown it. Versions and pointers keep
// the same fields in `listed.extra`, so a row that is rebuilt from the record has them too. This file does no I/O.
import type { ObjectRow } from '#catalog';
import { type NameState, type ObjectInfo, type OpenObject, rowOf, type Upload } from '#objects';
import {
  areAdjacent,
  isLockable,
  latest,
  type Listed,
  type Metadata,
  type ObjectName,
  type SizeAndEtag,
  timestampOf,
  type Version,
} from '#protocol';
import { pickHeaders } from '../object-headers.js';
import { LINK_ETAG, LINK_TARGET } from '../symlinks/record.js';
import { clientNameOf, NULL_VERSION, stampOfId } from './names.js';
import type { VersionedInfo } from './types.js';

const ID = 'version_id';
const TIME = 'version_time';
/** Only the null version has this field, since every other id holds its stamp. */
const STAMP = 'version_stamp';
/** The latest POST of the object that the record was made from, if it had one. */
const MODIFIED = 'version_modified';
const MARKER = 'delete_marker';
const FIELDS = [ID, TIME, STAMP, MODIFIED, MARKER];

/** The creation of the bucket that a version was written for. */
export const BUCKET_CREATED = 'x-object-sysmeta-version-bucket';

const NO_BODY = { body: [], size: 0, isBodyAtHand: true };

/** The content type that Swift lists delete markers with. */
export const MARKER_CONTENT_TYPE = 'application/x-deleted;swift_versions_deleted=1';
/** A delete marker is an empty object. */
export const MARKER_UPLOAD: Upload = { ...NO_BODY, contentType: MARKER_CONTENT_TYPE };

export interface VersionFields {
  id: string;
  /** Orders the versions of a key. It need not be near `time`. */
  stamp: Version;
  /** When the version was stored. */
  time: Version;
  /** Its latest PUT or POST. */
  modified: Version;
  isMarker: boolean;
}

/** The version that a row is, or points to. A plain object is the null version. */
export function fieldsOfRow({ version, modified, extra }: ObjectRow): VersionFields {
  const { [ID]: id, [TIME]: time = version } = extra;
  // A migration changes an object's version, but not its timestamp.
  if (id === undefined)
    return { id: NULL_VERSION, stamp: timestampOf(version), time, modified, isMarker: false };
  const posted = timestampOf(modified) > timestampOf(version) ? modified : undefined;
  return {
    id,
    stamp: stampOfId(id) ?? extra[STAMP] ?? time,
    time,
    modified: latest([time, extra[MODIFIED], posted]),
    isMarker: MARKER in extra,
  };
}

export const fieldsOf = (stored: ObjectInfo): VersionFields => fieldsOfRow(rowOf(stored));

/** The null version's id is used again, so the time counts too. */
export function isSameVersion(a: VersionFields, b: VersionFields): boolean {
  return a.id === b.id && (a.time === b.time || areAdjacent(a.time, b.time));
}

export const hasVersionFields = ({ extra }: Pick<ObjectRow, 'extra'>): boolean => ID in extra;

const withoutFields = (extra: Metadata): Metadata => pickHeaders(extra, (name) => !FIELDS.includes(name));

/** What the listing is to show of an object that is this version, or points to it. */
export function listedAs(
  { id, stamp, time, modified, isMarker }: VersionFields,
  { size, etag, extra = {} }: SizeAndEtag & { extra?: Metadata },
): Listed {
  const fields = {
    [ID]: id,
    [TIME]: time,
    ...(id === NULL_VERSION && { [STAMP]: stamp }),
    ...(modified !== time && { [MODIFIED]: modified }),
    ...(isMarker && { [MARKER]: 'true' }),
  };
  return { size, etag, extra: { ...withoutFields(extra), ...fields } };
}

/** A stored version, or a plain object in a bucket with versions, as clients see it. */
export function clientInfoOf(stored: ObjectInfo): VersionedInfo {
  const { id, time, modified, isMarker } = fieldsOf(stored);
  const listed = stored.listed && { ...stored.listed, extra: withoutFields(stored.listed.extra) };
  return {
    ...stored,
    name: clientNameOf(stored.name),
    version: time,
    modified,
    listed,
    versionId: id,
    isMarker,
  };
}

/** A version's or a pointer's row with the version's own times. A plain object's stays as it is. */
export function clientRowOf(row: ObjectRow): ObjectRow & { versionId?: string } {
  if (!hasVersionFields(row)) return row;
  const { id, time, modified } = fieldsOfRow(row);
  return { ...row, version: time, modified, extra: withoutFields(row.extra), versionId: id };
}

/**
 * Where a pointer leads. Undefined for any other object. A pointer names its target as a symlink does, and differs from
 * one by having a version's fields at the key's own name. Neither a client nor adoption can put those there.
 */
export function targetOfPointer({ name, system, listed }: ObjectInfo): ObjectName | undefined {
  const target = system[LINK_TARGET];
  if (target === undefined || !listed || !hasVersionFields(listed) || isLockable(name)) return undefined;
  const [container = '', object = ''] = target.split('/').map(decodeURIComponent);
  return { account: name.account, container, object };
}

/** The plain object that a key's own name holds, even if it has expired. */
export const plainIn = ({ info }: NameState): ObjectInfo | undefined =>
  info && !targetOfPointer(info) ? info : undefined;

export function uploadOfPointer(target: ObjectInfo): Upload {
  const { name, contentType, etag } = target;
  const path = [name.container, name.object].map(encodeURIComponent).join('/');
  const { size, etag: listedEtag, extra } = listedAs(fieldsOf(target), target.listed ?? target);
  // The version's own row counts its bytes.
  const listed = { size, etag: listedEtag, extra: { ...extra, stored_bytes: '0' } };
  const system = { [LINK_TARGET]: path, [LINK_ETAG]: etag };
  return { ...NO_BODY, contentType, system, usesReserve: true, finish: () => ({ listed }) };
}

/** Whether a pointer to the one would look the same in a listing as a pointer to the other. */
export function areRowsAlike(a: ObjectRow, b: ObjectRow): boolean {
  const [ofA, ofB] = [fieldsOfRow(a), fieldsOfRow(b)];
  const isSameTime = timestampOf(ofA.modified) === timestampOf(ofB.modified);
  return isSameVersion(ofA, ofB) && isSameTime && a.contentType === b.contentType;
}

export const isListedAlike = (a: ObjectInfo, b: ObjectInfo): boolean => areRowsAlike(rowOf(a), rowOf(b));

/** The PUT that stores the same bytes and record again, without the lock. It never needs the bytes that clients see. */
export function uploadOfCopy(source: OpenObject, listed = source.info.listed): Upload {
  const { size, etag, stored, contentType, headers, system } = source.info;
  const client = size === stored.size && etag === stored.etag ? undefined : { size, etag };
  return {
    ...stored,
    maxSize: stored.size,
    body: source.read(),
    contentType,
    headers,
    system,
    finish: () => ({ client, listed: listed ?? undefined }),
  };
}
