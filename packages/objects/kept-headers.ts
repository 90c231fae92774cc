// A POST replaces all headers, so it copies those that it means to keep. It may then land on another version than
// the one it read, if a PUT from a slower clock races it. A note among its headers says which ones were copied from
// which version, so that readers take them from the version at hand instead. It is a header and not a field, because
// older processes pass on only the fields that they know.
import {
  areAdjacent,
  type Metadata,
  type MetaRecord,
  type ObjectRecord,
  postVersionOf,
  type Version,
} from '#protocol';

/** The POST's version, the version that it read, and the headers' names, with spaces between them. */
const NOTE = 'x-object-kept-headers';

function withOwn(
  headers: Metadata,
  names: readonly string[],
  owner: Pick<ObjectRecord, 'headers'>,
): Metadata {
  return Object.fromEntries([
    ...Object.entries(headers).filter(([name]) => !names.includes(name)),
    ...Object.entries(owner.headers).filter(([name]) => names.includes(name)),
  ]);
}

/** What to store for a POST of version `post` that sets `headers`, and leaves the `kept` ones of `current` alone. */
export function headersToStore(
  headers: Metadata,
  kept: readonly string[],
  current: Pick<ObjectRecord, 'version' | 'headers'>,
  post: Version,
): Metadata {
  if (kept.length === 0) return headers;
  return { ...withOwn(headers, kept, current), [NOTE]: [post, current.version, ...kept].join(' ') };
}

/** The headers that a stored POST gives to `object`. */
export function headersAfter(meta: MetaRecord, object: ObjectRecord): Metadata {
  const { [NOTE]: note, ...headers } = meta.headers;
  const [post, read = '', ...kept] = note?.split(' ') ?? [];
  // An older proxy copies the note into its own POST, of which it says nothing.
  const isMisplaced = post === postVersionOf(meta) && !areAdjacent(read, object.version);
  return isMisplaced ? withOwn(headers, kept, object) : headers;
}

/** The stored headers of the POST `post`, for a record that repeats that POST under the version `repeat`. */
export function headersOfRepeat(headers: Metadata, post: Version, repeat: Version): Metadata {
  const [noted, ...rest] = headers[NOTE]?.split(' ') ?? [];
  return noted === post ? { ...headers, [NOTE]: [repeat, ...rest].join(' ') } : headers;
}
