// The conditions of a PUT, POST or DELETE. Swift ignores most of them, which would replace or delete an object that
// the client meant to spare.
import { staticSummary } from '#gateway';
import type { ObjectInfo } from '#objects';
import type { Headers } from '../http/types.js';
import { listsEtag, listsEtagWeakly, modifiedSeconds, parseHttpDate } from '../shared/conditions.js';

export type Precondition = (current: ObjectInfo | undefined) => boolean;

/** Undefined for a request without conditions. */
export function preconditionOf(headers: Headers): Precondition | undefined {
  const { 'if-match': match, 'if-none-match': noneMatch } = headers;
  // As in HTTP, a condition on the ETag takes the place of the one on the time.
  const since = match ? undefined : parseHttpDate(headers['if-unmodified-since']);
  if (!match && !noneMatch && since === undefined) return undefined;
  return (current) => {
    if (!current) return !match;
    const { etag } = staticSummary(current) ?? current;
    if (match && !listsEtag(match, etag)) return false;
    if (noneMatch && listsEtagWeakly(noneMatch, etag)) return false;
    return since === undefined || modifiedSeconds(current.modified) <= since;
  };
}
