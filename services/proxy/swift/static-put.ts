// Stores a static large object, after checking each of its segments against what the client claims.
import { createHash, hash } from 'node:crypto';
import {
  capped,
  checkName,
  collect,
  describeContent,
  type Description,
  putManifest,
  readable,
  type Segment,
  type StoredSegment,
  type VersionedInfo,
} from '#gateway';
import type { ObjectName } from '#protocol';
import { forEachLimited } from '#runtime';
import type { Headers, HttpReply } from '../http/types.js';
import { httpDate, modifiedSeconds, unquoteEtag } from '../shared/conditions.js';
import { quote } from '../shared/escape.js';
import { spanOf } from '../shared/ranges.js';
import { isTrue, requireFraming, type SwiftCall } from './call.js';
import { acceptedType, listedTime } from './listing.js';
import { type ClaimedSegment, type Entry, MAX_MANIFEST_BYTES, parseManifest } from './manifest-input.js';
import { createdReply, describeUpload, expectedEtag } from './object-write.js';
import { asFailure, statusLine, SwiftError } from './replies.js';
import { type BulkReport, formatReport, outcome, outcomeOf, reportReply } from './report.js';

const CHECKS_AT_ONCE = 10;
/** Swift's words, which clients look for in a report. */
const BAD_ETAG = 'Unprocessable Entity\nUnable to process the contained instructions';
const BAD_SEGMENTS =
  'Bad Request\nThe server could not comply with the request since it is either malformed or otherwise incorrect.';

class BadSegments extends SwiftError {
  constructor(readonly errors: BulkReport['errors']) {
    super(400, formatReport('text/plain', 'upload', { fields: {}, errors }));
  }
}

/** Gives the segment to store, or what is wrong with the claim. */
function verify(
  claim: ClaimedSegment,
  { info, kind, size, etag }: Description,
  isLast: boolean,
): StoredSegment | string[] {
  const span = claim.range ? spanOf(claim.range, size) : { start: 0, end: size };
  const problems = [
    !span && 'Unsatisfiable Range',
    size === 0 && !isLast && 'Too small; each segment must be at least 1 byte.',
    claim.size !== undefined && claim.size !== size && 'Size Mismatch',
    claim.etag !== undefined && unquoteEtag(claim.etag) !== etag && 'Etag Mismatch',
  ].filter((problem) => problem !== false);
  if (!span || problems.length > 0) return problems;
  return {
    name: `/${claim.container}/${claim.object}`,
    bytes: size,
    hash: etag,
    content_type: readable(info.contentType).split(';')[0],
    last_modified: listedTime(`${modifiedSeconds(info.modified)}.00000`),
    range: span.end - span.start < size ? `${span.start}-${span.end - 1}` : undefined,
    sub_slo: kind === 'static' || undefined,
  };
}

async function verifiedSegments(call: SwiftCall, account: string, entries: Entry[]): Promise<Segment[]> {
  const found = new Map<string, Description | string>();
  const claims = new Map(entries.flatMap((entry) => ('path' in entry ? [[entry.path, entry] as const] : [])));
  await forEachLimited(claims.values(), CHECKS_AT_ONCE, async ({ path, container, object }) => {
    const name = { account, container, object };
    try {
      checkName(name);
      found.set(path, await describeContent(call.caller, name));
    } catch (error) {
      const { status } = asFailure(error);
      // A store that is unsure says nothing about the manifest, and the client should try again.
      if (status >= 500) throw error;
      found.set(path, statusLine(status));
    }
  });
  const errors: BulkReport['errors'] = [];
  const segments = entries.flatMap((entry, at): Segment[] => {
    if ('data' in entry) return [entry];
    const actual = found.get(entry.path) ?? '';
    const result = typeof actual === 'string' ? [actual] : verify(entry, actual, at === entries.length - 1);
    if (!Array.isArray(result)) return [result];
    for (const problem of result) errors.push([quote(entry.path), problem]);
    return [];
  });
  if (errors.length > 0) throw new BadSegments(errors);
  return segments;
}

function etagOf(segments: Segment[]): string {
  const whole = createHash('md5');
  for (const segment of segments) {
    if ('data' in segment) whole.update(hash('md5', Buffer.from(segment.data, 'base64')));
    else whole.update(segment.range ? `${segment.hash}:${segment.range};` : segment.hash);
  }
  return whole.digest('hex');
}

/** Makes the quick checks, and gives a function that does the slow rest. The `etag` that this gives is in quotes. */
export async function storeManifest(
  call: SwiftCall,
  name: ObjectName,
  headers: Headers,
  body: Buffer,
): Promise<() => Promise<{ info: VersionedInfo; etag: string }>> {
  await call.caller.authorize('s3:PutObject', name);
  const entries = parseManifest(body, name);
  const described = describeUpload(call, name, { ...headers, 'x-static-large-object': undefined });
  return async () => {
    const segments = await verifiedSegments(call, name.account, entries);
    const etag = etagOf(segments);
    if (etag !== (expectedEtag(headers) ?? etag)) throw new SwiftError(422, BAD_ETAG);
    const manifest = { ...described, segments, etag };
    const info = await putManifest(call.caller, name, manifest);
    return { info, etag: `"${etag}"` };
  };
}

/** `?multipart-manifest=put`. */
export async function putStaticObject(call: SwiftCall, name: ObjectName): Promise<HttpReply> {
  const { http, query } = call;
  await call.caller.authorize('s3:PutObject', name);
  requireFraming(http);
  const tooLarge = (): SwiftError => new SwiftError(413, `Manifest File > ${MAX_MANIFEST_BYTES} bytes`);
  if ((http.contentLength ?? 0) > MAX_MANIFEST_BYTES) throw tooLarge();
  const body = await collect(capped(http.body, MAX_MANIFEST_BYTES, tooLarge));
  const store = await storeManifest(call, name, http.headers, body);
  const type = acceptedType(http) ?? 'text/plain';

  if (isTrue(query.get('heartbeat'))) {
    return reportReply(call, { status: 202, type, root: 'upload', beatAtOnce: true }, async () => {
      try {
        const { info, etag } = await store();
        const modified = httpDate(modifiedSeconds(info.modified));
        return { fields: { ...outcome(201), Etag: etag, 'Last Modified': modified }, errors: [] };
      } catch (error) {
        if (!(error instanceof BadSegments)) return { fields: outcomeOf(asFailure(error)), errors: [] };
        return { fields: outcome(400, BAD_SEGMENTS), errors: error.errors };
      }
    });
  }
  try {
    const { info, etag } = await store();
    return createdReply(info, etag);
  } catch (error) {
    if (!(error instanceof BadSegments)) throw error;
    const report = formatReport(type, 'upload', { fields: {}, errors: error.errors });
    return { status: 400, headers: { 'Content-Type': type }, body: report, cause: BAD_SEGMENTS };
  }
}
