// The rules of object lock, which proxies and devices both apply, each by its own clock. Locks merge in any order into
// the same result, and only an authorized bypass or the release of a legal hold can make that result weaker.
import { z } from 'zod';
import { StoreError } from './faults.js';
import { pathOf } from './paths.js';
import {
  BoundLock,
  LockDate,
  type LockRecord,
  type MetaRecord,
  type ObjectName,
  type ObjectRecord,
} from './records.js';
import { timestampOf, type Version } from './version.js';

export const Retention = z.object({ mode: z.enum(['compliance', 'governance']), until: LockDate });
export type Retention = z.infer<typeof Retention>;

/** What a client asks of a lock. A field that is left out stays as it is, and a null `retention` removes it. */
export const LockChange = z.object({ retention: Retention.nullish(), legalHold: z.boolean().optional() });
export type LockChange = z.infer<typeof LockChange>;

/** What a device checks by its own clock before it accepts a footer or a delete intent. */
export const WriteGuard = z.object({
  /** The write is refused before this time, in milliseconds since 1970. */
  notBefore: z.number().optional(),
  /** The lock that the writer saw on the version that it replaces, so that a device which lacks it checks it too. */
  lock: BoundLock.optional(),
  bypassGovernance: z.boolean().optional(),
  /** The write is refused if the device holds this version already, since that may have other bytes. */
  isExclusive: z.boolean().optional(),
});
export type WriteGuard = z.infer<typeof WriteGuard>;

/** When a request is judged, and whether its sender may override governance retention. */
export interface LockTerms {
  now: number;
  bypassGovernance?: boolean;
}

export const NO_LOCK: LockRecord = {
  compliance: 0,
  governance: { until: 0, version: '' },
  hold: { on: null, version: '' },
};

/** The field with the later version, or at one version the stronger. */
function prevailing<Field extends { version: Version }>(
  a: Field,
  b: Field,
  strengthOf: (field: Field) => number,
): Field {
  if (a.version !== b.version) return a.version > b.version ? a : b;
  return strengthOf(a) >= strengthOf(b) ? a : b;
}

/** Commutative, associative and idempotent. Of the locks of two versions, that of the later one counts. */
export function mergeLocks(a: BoundLock, b: BoundLock | null | undefined): BoundLock {
  if (!b) return a;
  if (a.of !== b.of) return a.of > b.of ? a : b;
  return {
    ...a,
    ...b,
    compliance: Math.max(a.compliance, b.compliance),
    governance: prevailing(a.governance, b.governance, ({ until }) => until),
    hold: prevailing(a.hold, b.hold, ({ on }) => (on === null ? -1 : Number(on))),
  };
}

/** Equal locks have equal fingerprints. */
export function lockFingerprint({ of, compliance, governance, hold }: BoundLock): string {
  return [of, compliance, governance.until, governance.version, hold.on, hold.version].join(' ');
}

/** The lock of a version: what its PUT set, with the changes in `meta` if those were made to this version. */
export function lockOf(object: Pick<ObjectRecord, 'version' | 'lock'>, meta?: MetaRecord): BoundLock {
  const own = { ...(object.lock ?? NO_LOCK), of: timestampOf(object.version) };
  return meta?.lock?.of === own.of ? mergeLocks(own, meta.lock) : own;
}

/**
 * The lock after a change of version `version`. Governance takes that version only when a bypass shortens it. Any
 * other change merges by the later date, so it shortens nothing, even if it races another or comes from a wrong clock.
 */
export function changedLock<Lock extends LockRecord>(
  lock: Lock,
  { retention, legalHold }: LockChange,
  { version, bypassGovernance }: { version: Version; bypassGovernance?: boolean },
): Lock {
  const dateFor = (mode: Retention['mode']): number => (retention?.mode === mode ? retention.until : 0);
  const shortens = retention !== undefined && (retention?.until ?? 0) < lock.governance.until;
  return {
    ...lock,
    compliance: Math.max(lock.compliance, dateFor('compliance')),
    governance:
      shortens && bypassGovernance
        ? { until: dateFor('governance'), version }
        : { ...lock.governance, until: Math.max(lock.governance.until, dateFor('governance')) },
    hold: legalHold === undefined ? lock.hold : { on: legalHold, version },
  };
}

function retained(name: ObjectName, mode: Retention['mode'], until: number): StoreError {
  const date = new Date(until).toISOString();
  return new StoreError('locked', `${pathOf(name)}, which is under ${mode} retention until ${date}`);
}

/** Throws `locked` unless the version may be deleted or overwritten. */
export function expectRemovable(
  name: ObjectName,
  { compliance, governance, hold }: LockRecord,
  { now, bypassGovernance }: LockTerms,
): void {
  if (compliance > now) throw retained(name, 'compliance', compliance);
  if (hold.on) throw new StoreError('locked', `${pathOf(name)}, which is under a legal hold`);
  if (governance.until > now && !bypassGovernance) throw retained(name, 'governance', governance.until);
}

/** Throws `locked` if the change would shorten a retention that is in force, or turn compliance into governance. */
export function expectChangeable(
  name: ObjectName,
  { compliance, governance }: LockRecord,
  { retention }: LockChange,
  { now, bypassGovernance }: LockTerms,
): void {
  if (retention === undefined) return;
  const until = retention?.until ?? 0;
  if (compliance > now && (retention?.mode !== 'compliance' || until < compliance))
    throw retained(name, 'compliance', compliance);
  if (governance.until > now && until < governance.until && !bypassGovernance)
    throw retained(name, 'governance', governance.until);
}
