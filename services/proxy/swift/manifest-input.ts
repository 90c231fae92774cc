// Parses the manifest that a client sends for a static large object, and words its problems as Swift does.
import { z } from 'zod';
import { isClientText } from '#gateway';
import type { ObjectName } from '#protocol';
import { parseRangeSpec, type RangeSpec, spanOf } from '../shared/ranges.js';
import { splitPath } from './call.js';
import { SwiftError } from './replies.js';

export const MAX_MANIFEST_BYTES = 8 * 2 ** 20;
export const MAX_MANIFEST_SEGMENTS = 1000;
/** The limit on segments and entries of inline data together. */
const MAX_MANIFEST_ENTRIES = 10 * MAX_MANIFEST_SEGMENTS;
const MAX_PROBLEMS_TOLD = 100;

const TOO_SMALL = 'too small; each segment must be at least 1 byte.';

/** A segment as a client claims it to be. */
export interface ClaimedSegment {
  /** The path as the client wrote it. */
  path: string;
  container: string;
  object: string;
  etag?: string;
  size?: number;
  range?: RangeSpec;
}

export type Entry = ClaimedSegment | { data: string };

type Fields = Record<string, unknown>;

function parseData({ data }: Fields): Entry | string {
  const text = typeof data === 'string' ? data.replace(/[\r\n]/g, '') : undefined;
  if (text === undefined || !z.base64().safeParse(text).success) return 'data must be valid base64';
  return text === '' ? TOO_SMALL : { data: Buffer.from(text, 'base64').toString('base64') };
}

function parseClaim(fields: Fields, isLast: boolean, manifest: ObjectName): Entry | string {
  const { path, range: givenRange } = fields;
  const etag = fields.etag ?? undefined;
  const givenSize = fields.size_bytes ?? undefined;
  if (typeof path !== 'string') return '"path" must be a string';
  if (etag !== undefined && typeof etag !== 'string') return '"etag" must be a string or null (if provided)';
  if (!isClientText(path)) return '"path" must be valid UTF-8 without NULL';
  const [container, object] = splitPath(path.replace(/^\/+/, ''));
  if (!container || !object)
    return 'path does not refer to an object. Path must be of the form /container/object.';

  const countable = ['number', 'string'].includes(typeof givenSize) && /^-?\d+$/.test(String(givenSize));
  if (givenSize !== undefined && !countable) return 'invalid size_bytes';
  const size = countable ? Number(givenSize) : undefined;
  if (size !== undefined && size < 1 && !isLast) return TOO_SMALL;
  if (container === manifest.container && object === manifest.object) {
    return 'manifest must not include itself as a segment';
  }
  if (!givenRange) return { path, container, object, etag, size };

  if (typeof givenRange !== 'string') return 'invalid range';
  if (givenRange.includes(',')) return 'multiple ranges (only one allowed)';
  const range = parseRangeSpec(givenRange);
  if (!range) return 'invalid range';
  if (size !== undefined && !spanOf(range, size)) return 'unsatisfiable range';
  return { path, container, object, etag, size, range };
}

/** Gives the entry, or what is wrong with it. */
function parseEntry(value: unknown, isLast: boolean, manifest: ObjectName): Entry | string {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return 'not a JSON object';
  const inline = 'data' in value;
  if (!inline && !('path' in value)) return 'expected keys to include one of "data" or "path"';
  const allowed = inline ? ['data'] : ['path', 'etag', 'size_bytes', 'range'];
  const extraneous = Object.keys(value).filter((key) => !allowed.includes(key));
  if (extraneous.length > 0) {
    return `extraneous keys ${extraneous
      .sort()
      .slice(0, 10)
      .map((key) => JSON.stringify(key))
      .join(', ')}`;
  }
  return inline ? parseData(value) : parseClaim(value, isLast, manifest);
}

/** Parsing a million tiny or deeply nested values would stall every other request. */
function hasTooManyValues(text: string): boolean {
  const marks = /["\\[{,]/g;
  let inString = false;
  let count = 0;
  for (let mark; (mark = marks.exec(text)?.[0]);) {
    if (mark === '\\') marks.lastIndex++;
    else if (mark === '"') inString = !inString;
    else if (!inString && ++count > 6 * MAX_MANIFEST_ENTRIES) return true;
  }
  return false;
}

/** Reads the body of a `?multipart-manifest=put`. Throws a SwiftError that names the wrong entries. */
export function parseManifest(body: Buffer, manifest: ObjectName): Entry[] {
  const tooMany = new SwiftError(413, `A manifest has at most ${MAX_MANIFEST_ENTRIES} entries`);
  const text = body.toString();
  if (hasTooManyValues(text)) throw tooMany;
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    throw new SwiftError(400, 'Manifest must be valid JSON.\n');
  }
  if (!Array.isArray(json)) throw new SwiftError(400, 'Manifest must be a list.\n');
  if (json.length > MAX_MANIFEST_ENTRIES) throw tooMany;

  const parsed = json.map((value, at, all) => parseEntry(value, at === all.length - 1, manifest));
  const problems = parsed.flatMap((entry, at) =>
    typeof entry === 'string' ? `Index ${at}: ${entry}\n` : [],
  );
  if (problems.length > 0) throw new SwiftError(400, problems.slice(0, MAX_PROBLEMS_TOLD).join(''));
  const entries = parsed.filter((entry) => typeof entry !== 'string');
  const claims = entries.filter((entry) => 'path' in entry).length;
  if (claims === 0 && entries.length > 0) {
    throw new SwiftError(400, 'Inline data segments require at least one object-backed segment.\n');
  }
  if (claims > MAX_MANIFEST_SEGMENTS) {
    throw new SwiftError(413, `Number of object-backed segments must be <= ${MAX_MANIFEST_SEGMENTS}`);
  }
  return entries;
}
