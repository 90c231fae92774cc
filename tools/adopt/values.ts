// Parses the small values in Swift's metadata: timestamps, counts, content types and ETags.
import type { Version } from '#protocol';
import { UnreadablePickle } from './pickle.js';

const TICKS = 100_000;
const TIMESTAMP = /^(\d{1,10})(?:\.(\d+))?(?:_([0-9a-f]{1,16}))?$/;

function versionAt(ticks: number, offset = ''): Version {
  const digits = String(ticks).padStart(15, '0');
  if (!/^\d{15}$/.test(digits)) throw new UnreadablePickle('it has a timestamp out of range');
  return `${digits.slice(0, 10)}.${digits.slice(10)}${/^0*$/.test(offset) ? '' : `_${offset.padStart(16, '0')}`}`;
}

function parseTimestamp(text: string): { ticks: number; offset?: string } {
  const [, seconds, fraction = '0', offset] = TIMESTAMP.exec(text) ?? [];
  if (seconds === undefined)
    throw new UnreadablePickle(`${JSON.stringify(text.slice(0, 40))} is no timestamp`);
  return { ticks: Number(seconds) * TICKS + Math.round(Number(`0.${fraction}`) * TICKS), offset };
}

/** Any of the ways in which Swift writes one timestamp. Its zero is `''`. */
export function versionOf(text: string): Version {
  const { ticks, offset } = parseTimestamp(text);
  return ticks === 0 ? '' : versionAt(ticks, offset);
}

/** A row's three timestamps: of the data, the content type and the metadata. The later two are differences. */
export function versionsOf(text: string): [Version, Version, Version] {
  const [first = '', ...deltas] = text.split(/(?=[+-])/);
  let { ticks } = parseTimestamp(first);
  let version = versionOf(first);
  const next = (delta: string | undefined): Version => {
    const step = parseInt(delta ?? '0', 16);
    return (version = step === 0 ? version : versionAt((ticks += step)));
  };
  return [version, next(deltas[0]), next(deltas[1])];
}

export function countOf(text: string | undefined, what: string): number {
  if (/^\d{1,15}$/.test(text ?? '')) return Number(text);
  throw new UnreadablePickle(`it has no ${what}`);
}

/** Swift hides a static large object's whole size in its content type. */
export function splitContentType(stored: string): { contentType: string; wholeSize: number | undefined } {
  const found = /;\s*swift_bytes=(\d{1,16})/.exec(stored);
  return {
    contentType: found ? stored.replace(found[0], '') : stored,
    wholeSize: found ? Number(found[1]) : undefined,
  };
}

/**
 * Swift appends further ETags, and a symlink's target, to a row's ETag as parameters. No other parameter is kept, so an
 * adopted row never has the fields that would make it a pointer to a version.
 */
export function splitEtag(stored: string): { etag: string; extra: Record<string, string> } {
  const [etag = '', ...parameters] = stored.split(';').map((part) => part.trim());
  const extra: Record<string, string> = {};
  for (const [name = '', value = ''] of parameters.map((part) => part.split('='))) {
    if (name === 'slo_etag' || name === 's3_etag') extra[name] = `"${value}"`;
    if (/^symlink_target(_account|_etag|_bytes)?$/.test(name)) extra[name] = value;
  }
  return { etag, extra };
}
