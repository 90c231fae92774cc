import { hash } from 'node:crypto';
import {
  type Content,
  type LinkReadOptions,
  openStored,
  ownsSegments,
  readManifest,
  type Segment,
  staticSummary,
  storedContent,
} from '#gateway';
import type { ObjectName } from '#protocol';
import type { SwiftCall } from './call.js';
import { asciiJson } from './listing.js';

/** A segment in the form in which a client would PUT it. */
function rawSegment(segment: Segment): object {
  if ('data' in segment) return segment;
  return { etag: segment.hash, path: segment.name, range: segment.range, size_bytes: segment.bytes };
}

/** `?multipart-manifest=get`: the stored object itself. A manifest that owns its segments shows none of them. */
export async function openManifest(
  { caller }: SwiftCall,
  name: ObjectName,
  raw: boolean,
  options: LinkReadOptions,
): Promise<Content> {
  const opened = await openStored(caller, name, options);
  if (!staticSummary(opened.info)) return storedContent(opened);
  const info = raw ? opened.info : { ...opened.info, contentType: 'application/json; charset=utf-8' };
  const hidden = ownsSegments(info);
  if (!raw && !hidden) return { ...storedContent(opened), info };
  try {
    const body = Buffer.from(asciiJson(hidden ? [] : (await readManifest(opened)).map(rawSegment)));
    const read: Content['read'] = async function* (start, end) {
      yield body.subarray(start, end);
    };
    return { info, kind: 'plain', size: body.length, etag: hash('md5', body), read, close: () => undefined };
  } finally {
    opened.close();
  }
}
