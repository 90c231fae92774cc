// The times that S3 shows, in headers and in documents, and that clients' conditions are compared with.
import { type Version, versionTime } from '#protocol';
import type { S3Call } from './call.js';

const ISO_DATE = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d))?$/;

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

/** Reads a day, or a time with its zone, in ISO 8601. It gives milliseconds since 1970, or undefined for other text. */
export function parseIsoTime(text: string): number | undefined {
  const [, day] = ISO_DATE.exec(text) ?? [];
  const time = Date.parse(text);
  // JavaScript would take the 30th of February for a day in March.
  return day && !Number.isNaN(time) && new Date(day).toISOString().startsWith(day) ? time : undefined;
}
