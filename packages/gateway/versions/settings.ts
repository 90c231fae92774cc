// A bucket's settings `versioning` and `object-lock`, and what follows from them for a new version. It does no I/O.
import { z } from 'zod';
import type { ContainerInfo } from '#catalog';
import type { LockInfo } from '#objects';
import { type LockChange, Retention } from '#protocol';
import type { Feature } from '#settings';
import { type BucketSettings, settingOf } from '../buckets/settings.js';
import { VersionError } from './errors.js';

export const VERSIONING: Feature = { name: 'Versioning', level: 2 };

const DAY_MS = 86_400_000;

export const VersioningSetting = z.object({ status: z.enum(['Enabled', 'Suspended']) });
export type VersioningStatus = z.infer<typeof VersioningSetting>['status'];

export const LockConfiguration = z.object({
  defaultRetention: z
    .union([
      z.strictObject({ mode: Retention.shape.mode, days: z.int().min(1).max(36_500) }),
      z.strictObject({ mode: Retention.shape.mode, years: z.int().min(1).max(100) }),
    ])
    .optional(),
});
export type LockConfiguration = z.infer<typeof LockConfiguration>;

export interface BucketVersioning {
  status: VersioningStatus;
  /** Is set if the bucket has object lock. */
  lock: LockConfiguration | undefined;
}

type Header = Pick<ContainerInfo, 'metadata'>;

export const hasVersioning = (bucket: Header): boolean => settingOf(bucket, 'versioning') !== undefined;

export function versioningIn({
  versioning,
  'object-lock': lock,
}: BucketSettings): BucketVersioning | undefined {
  if (versioning === undefined) return undefined;
  return {
    status: VersioningSetting.parse(JSON.parse(versioning)).status,
    lock: lock === undefined ? undefined : LockConfiguration.parse(JSON.parse(lock)),
  };
}

/** Undefined if the bucket never had versioning. */
export function versioningOf(bucket: Header): BucketVersioning | undefined {
  return versioningIn({
    versioning: settingOf(bucket, 'versioning'),
    'object-lock': settingOf(bucket, 'object-lock'),
  });
}

/** The stored form, which `createContainer` takes too. It throws for a combination that no bucket can have. */
export function versioningSettings(status: VersioningStatus, lock?: LockConfiguration): BucketSettings {
  const versioning = JSON.stringify(VersioningSetting.parse({ status }));
  if (!lock) return { versioning };
  if (status !== 'Enabled') throw new VersionError('has-lock');
  const checked = LockConfiguration.safeParse(lock);
  if (!checked.success) throw new VersionError('invalid-period');
  return { versioning, 'object-lock': JSON.stringify(checked.data) };
}

export const isLockInForce = (lock: LockInfo | undefined, now: number): boolean =>
  !!lock && (lock.legalHold === true || Math.max(lock.compliance, lock.governance) > now);

export const asksForLock = (lock: LockChange | undefined): lock is LockChange =>
  !!lock?.retention || lock?.legalHold !== undefined;

/** Throws unless a client may ask for this lock now. */
export function checkLock(
  versioning: BucketVersioning | undefined,
  { retention }: LockChange,
  now: number,
): void {
  if (!versioning?.lock) throw new VersionError('no-lock');
  if (retention && !(retention.until > now)) throw new VersionError('past-date');
}

function defaultRetentionAt(
  { defaultRetention: period }: LockConfiguration,
  now: number,
): Retention | undefined {
  if (!period) return undefined;
  const start = new Date(Math.ceil(now));
  const until =
    'days' in period
      ? start.getTime() + period.days * DAY_MS
      : start.setUTCFullYear(start.getUTCFullYear() + period.years);
  return { mode: period.mode, until };
}

/** The lock of a new version: what its writer asks for, with the bucket's default if that has no retention. */
export function lockOfNewVersion(
  versioning: BucketVersioning | undefined,
  asked: LockChange | undefined,
  now: number,
): LockChange | undefined {
  if (!versioning?.lock) {
    if (asksForLock(asked)) throw new VersionError('no-lock');
    return undefined;
  }
  const lock = { ...asked, retention: asked?.retention ?? defaultRetentionAt(versioning.lock, now) };
  return asksForLock(lock) ? lock : undefined;
}
