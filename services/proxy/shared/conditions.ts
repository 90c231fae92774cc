// The ETags and dates of HTTP's conditional requests, as both Swift and S3 read and write them.
import { versionTime, type Version } from '#protocol';
import type { HttpReply, ReplyHeaders } from '../http/types.js';

export function unquoteEtag(etag: string): string {
  return etag.length > 1 && etag.startsWith('"') && etag.endsWith('"') ? etag.slice(1, -1) : etag;
}

/** Whether an `If-Match` list names the ETag, or is `*`. A weak ETag promises too little, and never matches here. */
export function listsEtag(header: string, etag: string): boolean {
  return header.split(',').some((tag) => ['*', etag].includes(unquoteEtag(tag.trim())));
}

/** The same for `If-None-Match`, which also takes the `W/` form that a compressing proxy makes of an ETag. */
export function listsEtagWeakly(header: string, etag: string): boolean {
  return header.split(',').some((tag) => listsEtag(tag.trim().replace(/^W\//, ''), etag));
}

/** Seconds since 1970, rounded up as in Swift's `Last-Modified`. */
export function modifiedSeconds(version: Version): number {
  return Math.ceil(versionTime(version) / 1000);
}

/** A 304 may state no length but the object's, and some clients would wait for that many bytes. */
export function notModified(ofObject: ReplyHeaders): HttpReply {
  const headers = { ...ofObject };
  delete headers['Content-Length'];
  return { status: 304, headers };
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
