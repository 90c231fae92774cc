// The ETags and dates of HTTP's conditional requests, as both Swift and S3 read and write them.
import { versionTime, type Version } from '#protocol';

export function unquoteEtag(etag: string): string {
  return etag.length > 1 && etag.startsWith('"') && etag.endsWith('"') ? etag.slice(1, -1) : etag;
}

/** Whether an `If-Match` or `If-None-Match` list names the ETag, or is `*`. */
export function listsEtag(header: string, etag: string): boolean {
  return header.split(',').some((tag) => ['*', etag].includes(unquoteEtag(tag.trim())));
}

/** Seconds since 1970, rounded up as in Swift's `Last-Modified`. */
export function modifiedSeconds(version: Version): number {
  return Math.ceil(versionTime(version) / 1000);
}

export function httpDate(seconds: number): string {
  return new Date(seconds * 1000).toUTCString();
}

/** Seconds since 1970, from any of HTTP's three forms. A header that holds no date is ignored. */
export function parseHttpDate(header: string | undefined): number | undefined {
  if (!header || !/\d\d:\d\d:\d\d/.test(header)) return undefined;
  // The asctime form names no zone, and must not be read as local time.
  const ms = Date.parse(/:\d\d \d{4}$/.test(header) ? `${header} GMT` : header);
  return Number.isNaN(ms) ? undefined : Math.floor(ms / 1000);
}
