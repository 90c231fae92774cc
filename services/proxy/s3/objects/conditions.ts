import { type Description, staticSummary } from '#gateway';
import type { ObjectInfo, Upload } from '#objects';
import type { Headers } from '../../http/types.js';
import { listsEtag, listsEtagWeakly, parseHttpDate, unquoteEtag } from '../../shared/conditions.js';
import type { S3Call } from '../call.js';
import { invalidArgument, notImplemented, S3Error } from '../errors.js';
import { shownSeconds } from '../times.js';
import { etagOf, largeEtag } from './attributes.js';

/** What a client's conditions are compared with. Tags do not change `modified`. */
export interface Validators {
  etag: string;
  modified: number;
}

export function validatorsOf(call: S3Call, { info, kind, etag }: Description): Validators {
  return {
    etag: kind === 'dynamic' ? largeEtag(etag) : etagOf(info),
    modified: shownSeconds(call, info.version),
  };
}

export function preconditionFailed(Condition: string): S3Error {
  return new S3Error('PreconditionFailed', undefined, { Condition });
}

/** Throws if an `if-match` or `if-unmodified-since` fails; false when the other two say that the client has it. */
export function isWanted(headers: Headers, { etag, modified }: Validators, prefix = ''): boolean {
  const [match, noneMatch] = [headers[`${prefix}if-match`], headers[`${prefix}if-none-match`]];
  if (match !== undefined && !listsEtag(match, etag)) throw preconditionFailed(`${prefix}If-Match`);
  if (match === undefined && modified > (parseHttpDate(headers[`${prefix}if-unmodified-since`]) ?? Infinity))
    throw preconditionFailed(`${prefix}If-Unmodified-Since`);
  if (noneMatch !== undefined) return !listsEtagWeakly(noneMatch, etag);
  return modified > (parseHttpDate(headers[`${prefix}if-modified-since`]) ?? -Infinity);
}

/** Undefined for a write without conditions. */
export function writeCondition(headers: Headers): Upload['condition'] {
  const { 'if-match': match, 'if-none-match': noneMatch } = headers;
  if (noneMatch !== undefined && unquoteEtag(noneMatch) !== '*')
    throw notImplemented('If-None-Match on a write, except with *');
  if (match === undefined) return noneMatch === undefined ? undefined : (current) => !current;
  return (current) => {
    if (!current) throw new S3Error('NoSuchKey');
    return noneMatch === undefined && listsEtag(match, etagOf(current));
  };
}

/** What a client expects of an object that it deletes, in the words of DeleteObjects. */
export interface Expected {
  ETag?: string;
  Size?: string;
  LastModifiedTime?: string;
}

/** Undefined for a delete without conditions. */
export function deleteCondition(
  call: S3Call,
  { ETag, Size, LastModifiedTime }: Expected,
): ((current: ObjectInfo) => boolean) | undefined {
  if ((ETag ?? Size ?? LastModifiedTime) === undefined) return undefined;
  if (Size !== undefined && !/^\d{1,15}$/.test(Size))
    throw invalidArgument('Size', 'must be a number of bytes');
  const modified = parseHttpDate(LastModifiedTime);
  if (LastModifiedTime !== undefined && modified === undefined)
    throw invalidArgument('LastModifiedTime', 'must be a date with a time');
  return (current) =>
    (ETag === undefined || listsEtag(ETag, etagOf(current))) &&
    (Size === undefined || Number(Size) === (staticSummary(current) ?? current).size) &&
    (modified === undefined || modified === shownSeconds(call, current.version));
}
