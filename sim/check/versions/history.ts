// The record of a run with versions: what the clients asked and were told, and what was seen to reach the devices.
import type { VersioningStatus } from '#gateway';
import type { LifecycleRule } from '#lifecycle';
import type { LockInfo } from '#objects';
import type { LockChange, Retention, Version } from '#protocol';
import { describeRequest, type Request, type Violation } from '../history.js';

/** The operations of clients, each with the kind of plain request that is most like it. */
export const VERSION_OPERATIONS = {
  put: 'put',
  complete: 'put',
  copy: 'put',
  /** A DELETE without an id. */
  mark: 'delete',
  'delete version': 'delete',
  'set deadline': 'post',
  'set lock': 'post',
  'set versioning': 'post',
  get: 'get',
  list: 'list',
  'list versions': 'list',
} as const satisfies Record<string, Request['kind']>;

/** Tells a version from every other of its key. It is the version's id, and for a null version also its time. */
export type VersionLabel = string;

/** A migration changes only the last digits of a plain object's time. */
export const labelOfVersion = (versionId = 'null', time: Version): VersionLabel =>
  versionId === 'null' ? `null@${time.slice(0, 25)}` : versionId;

export interface ListedLabel {
  key: string;
  label: VersionLabel;
  isLatest: boolean;
}

export interface VersionRequest extends Request {
  operation: keyof typeof VERSION_OPERATIONS;
  dates: NonNullable<Request['dates']>;
  /** The version that it names. */
  versionId?: string;
  lock?: LockChange;
  bypassGovernance?: boolean;
  status?: VersioningStatus;
  isConditional?: boolean;
  /** The version that it was answered with, or that its condition saw last. Null if the condition saw none. */
  found?: VersionLabel | null;
  foundLock?: LockInfo;
  /** The version or delete marker that it was told it had made. */
  made?: VersionLabel;
  /** What a repeat of a Complete that had succeeded was told. */
  madeAgain?: VersionLabel;
  entries?: ListedLabel[];
  /** The listing took more than one page. */
  isPaged?: boolean;
  /** The code of its fault, or why its upload was refused. */
  fault?: string;
  /** Its proxy's clock was a year ahead. */
  isYearAhead?: boolean;
}

/** A time of the run, and the true date then. */
export interface Moment {
  at: number;
  date: number;
}

/** A write that removes or hides a version, from its first footer to its first commit. */
export interface Commit extends Moment {
  began: number;
  txn: string;
  process: string;
  /** Undefined for a background job. */
  by: VersionRequest | undefined;
  /** Something was broken between its footer and its effect. */
  wasDisturbed?: boolean;
}

/** A version, delete marker or plain object whose footer has been sent. It need not have been committed. */
export interface SentVersion {
  key: string;
  label: VersionLabel;
  id: string;
  stamp: Version;
  /** The date that its record gives. */
  date: number;
  isMarker: boolean;
  /** It is the marker with which a DELETE of a plain object keeps copies out. */
  isLeftover: boolean;
  began: number;
  /** Undefined for a marker of a background job. */
  author: VersionRequest | undefined;
  commit?: Commit;
  removals: Commit[];
  /** When a disk first dropped an archive of it because it was deleted or replaced. */
  destroyed?: Moment;
}

export interface VersionHistory {
  requests: readonly VersionRequest[];
  versions: readonly SentVersion[];
  /** The largest errors of any clock, apart from the one that may be a year ahead. */
  clockErrors: { ahead: number; behind: number };
  /** How far any proxy's clock was ahead. */
  proxyLeadMs: number;
  /** It holds for all versions but the plain objects. */
  defaultRetention?: { mode: Retention['mode']; ms: number };
  rule?: LifecycleRule;
  dayMs: number;
}

/** How often each of these applied is reported with the other checks. */
export const VERSION_CHECKS = [
  'versions: read by id',
  'versions: latest read',
  'versions: listed',
  'versions: deleted stays gone',
  'versions: conditions raced',
  'versions: settled by the sweep',
  'versions: read with devices gone',
  'versions: parts freed',
  'lock: delete refused',
  'lock: held against a clock',
  'lock: read back',
  'lock: ended before a delete',
  'rules: marker was due',
  'rules: delete was due',
  'rules: nothing due is left',
] as const;
export type CountCheck = (check: (typeof VERSION_CHECKS)[number]) => void;

const shortLabel = (label: VersionLabel): string =>
  (label.startsWith('null') ? 'null~' : '~') + label.slice(-5);

function describeLock({ retention, legalHold }: LockChange, date: number): string {
  const period = retention && `${retention.mode} for ${Math.round(retention.until - date)} ms`;
  return [retention === null ? 'no retention' : period, legalHold !== undefined && `hold ${legalHold}`]
    .filter(Boolean)
    .join(', ');
}

export function describeVersionRequest(request: VersionRequest): string {
  const { operation, versionId, lock, found, made, entries, dates } = request;
  const listed = entries?.map(({ key, label, isLatest }) => key + shortLabel(label) + (isLatest ? '*' : ''));
  return [
    describeRequest(request).replace(request.kind.toUpperCase(), operation.toUpperCase()),
    versionId && `naming ${versionId === 'null' ? versionId : shortLabel(versionId)}`,
    request.status,
    lock && `(${describeLock(lock, dates.start)})`,
    request.bypassGovernance && 'with a bypass',
    request.isConditional && 'on a condition',
    found !== undefined && `found ${found === null ? 'none' : shortLabel(found)}`,
    made && `made ${shortLabel(made)}`,
    listed && `[${listed.join(' ')}]`,
    request.isYearAhead && '(a year ahead)',
  ]
    .filter(Boolean)
    .join(' ');
}

export function describeSentVersion({ key, label, isMarker, stamp, author }: SentVersion): string {
  const origin = author ? `#${author.id}` : 'a background job';
  return `the ${isMarker ? 'marker' : 'version'} ${shortLabel(label)} of ${key} by ${origin}, stamped ${stamp}`;
}

export function breach(
  promise: Violation['promise'],
  why: string,
  ...evidence: (VersionRequest | SentVersion | undefined)[]
): Violation {
  const lines = evidence
    .filter((each) => each !== undefined)
    .map((each) => ('operation' in each ? describeVersionRequest(each) : describeSentVersion(each)));
  return { promise, text: [why, ...lines].join('\n    ') };
}
