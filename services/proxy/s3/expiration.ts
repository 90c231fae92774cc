// The headers that tell a client when a bucket's lifecycle rules will expire an object or abort an upload.
import { settingOf, tagsIn } from '#gateway';
import { type DueAction, LifecyclePolicy, parseStoredRules } from '#lifecycle';
import type { ObjectInfo } from '#objects';
import { versionTime } from '#protocol';
import { BoundedCache } from '#runtime';
import type { ReplyHeaders } from '../http/types.js';
import type { S3Call } from './call.js';

const MAX_CACHED_POLICIES = 256;
/** An HTTP date has a year of four digits. */
const LAST_SHOWN_TIME = Date.UTC(9999, 11, 31);

const policies = new BoundedCache<string, LifecyclePolicy>(MAX_CACHED_POLICIES);

/** The request has found its bucket already, so this asks nobody. */
function policyOf({ located }: S3Call): LifecyclePolicy | undefined {
  const text = typeof located === 'object' ? settingOf(located.info, 'lifecycle') : undefined;
  if (text === undefined) return undefined;
  return policies.getOrCompute(text, () => new LifecyclePolicy(parseStoredRules(text) ?? []));
}

const dateOf = ({ at }: DueAction): string => new Date(Math.min(at, LAST_SHOWN_TIME)).toUTCString();

export function expirationHeaders(call: S3Call, info: ObjectInfo): ReplyHeaders {
  const policy = policyOf(call);
  // Only the current version expires, and a version that is asked for by its id may be any.
  if (!policy || call.params.has('versionId')) return {};
  // A pass goes by the listing, which has the size of a large object and not that of its manifest.
  const { size } = info.listed ?? info;
  const version = { time: versionTime(info.version), size, isMarker: false, tags: tagsIn(info.headers) };
  const due = policy.ofVersion(call.name.object, version, 'current');
  if (!due) return {};
  return { 'x-amz-expiration': `expiry-date="${dateOf(due)}", rule-id="${encodeURIComponent(due.rule)}"` };
}

export function abortHeaders(call: S3Call, began: number): ReplyHeaders {
  const due = policyOf(call)?.ofUpload(call.name.object, began);
  return due ? { 'x-amz-abort-date': dateOf(due), 'x-amz-abort-rule-id': encodeURIComponent(due.rule) } : {};
}
