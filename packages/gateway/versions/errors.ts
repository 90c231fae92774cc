import { type FaultCode, StoreError, type Version } from '#protocol';

const REASONS = {
  'invalid-id': ['bad-request', 'The version id is not valid'],
  'no-version': ['not-found', 'The object has no version with this id'],
  'latest-is-marker': ['not-found', "The object's latest version is a delete marker"],
  'is-marker': ['not-found', 'The version with this id is a delete marker'],
  'not-enabled': ['conflict', 'Versioning is not enabled for the bucket'],
  'has-lock': ['conflict', 'Versioning cannot be suspended for a bucket with object lock'],
  'no-lock': ['bad-request', 'Object lock is not enabled for the bucket'],
  'past-date': ['bad-request', 'A retention must end in the future'],
  'invalid-period': ['bad-request', 'A default retention is 1 to 36,500 whole days, or 1 to 100 whole years'],
} as const satisfies Record<string, [FaultCode, string]>;

/** A refusal that has to do with versions or object lock. A front end that does not know it can go by its `code`. */
export class VersionError extends StoreError {
  constructor(
    readonly reason: keyof typeof REASONS,
    /** The delete marker that was met. */
    readonly marker?: { versionId: string; time: Version },
  ) {
    const [code, detail] = REASONS[reason];
    super(code, detail);
    this.message = detail;
  }
}
