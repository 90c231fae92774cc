// The times that S3 shows, in headers and in documents, and that clients' conditions are compared with.
import { type Version, versionTime } from '#protocol';
import type { S3Call } from './call.js';

/**
 * Seconds since 1970. They are rounded down, and never ahead of this proxy's clock even if the writer's was:
 * `aws s3 sync` skips for good a file that was edited before its object's time.
 */
export function shownSeconds({ proxy }: Pick<S3Call, 'proxy'>, version: Version): number {
  return Math.floor(Math.min(versionTime(version), proxy.clock.now()) / 1000);
}

export function xmlTime(call: Pick<S3Call, 'proxy'>, version: Version): string {
  return new Date(shownSeconds(call, version) * 1000).toISOString();
}
