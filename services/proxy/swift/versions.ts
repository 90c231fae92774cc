// Swift's object versioning for a container: the header that turns it on and off, and the listing `?versions`.
import type { ContainerName, ListEntry, ListQuery } from '#catalog';
import {
  type GatewayCaller,
  type ListedVersion,
  listVersions,
  MAX_LISTING,
  NULL_VERSION,
  readContainer,
  setVersioning,
  type VersionMarker,
  versioningOf,
  type VersioningStatus,
  type VersionQuery,
} from '#gateway';
import { StoreError } from '#protocol';
import { isTrue, type SwiftCall } from './call.js';
import { acceptedType } from './listing.js';
import { SwiftError } from './replies.js';

type Entry = ListEntry<ListedVersion>;

/** The most pages of the gateway's that one listing is put together from. */
const MAX_PAGES = 32;
const REVERSE_PAGE = 1000;

/** What a container's PUT or POST asks for, once its right to that is checked. */
export async function requestedVersioning(
  { caller, http }: SwiftCall,
  name: ContainerName,
): Promise<VersioningStatus | undefined> {
  // Taking these without a word would let the client believe that its old versions are kept.
  if (http.headers['x-versions-location'] || http.headers['x-history-location'])
    throw new SwiftError(
      412,
      'Versioned Writes is disabled. Use X-Versions-Enabled: true to keep old versions.',
    );
  const value = http.headers['x-versions-enabled'];
  if (value === undefined) return undefined;
  if (!isTrue(value) && !/^(false|0|no|off|f|n|)$/i.test(value))
    throw new SwiftError(400, 'X-Versions-Enabled must be true or false.');
  await caller.authorize('s3:PutBucketVersioning', name, {});
  return isTrue(value) ? 'Enabled' : 'Suspended';
}

export async function applyVersioning(
  caller: GatewayCaller,
  name: ContainerName,
  status: VersioningStatus | undefined,
): Promise<void> {
  if (!status) return;
  const info = await readContainer(caller, 's3:PutBucketVersioning', name, { fresh: true });
  // A container that never had versions stays a plain one, which is cheaper and needs no feature level.
  if (status === 'Enabled' || versioningOf(info)) await setVersioning(caller, name, status);
}

export function versionListingType({ query, http }: SwiftCall): 'application/json' {
  const format = query.get('format')?.toLowerCase();
  if (format ? format === 'json' : acceptedType(http, ['application/json'])) return 'application/json';
  throw new SwiftError(406, 'A listing of versions comes only as application/json.');
}

const labelOf = (entry: Entry): string => ('subdir' in entry ? entry.subdir : entry.name);

const compareTo = (entry: Entry, name: string): number =>
  Buffer.compare(Buffer.from(labelOf(entry)), Buffer.from(name));

/** Whether the entry is the marker's own, or comes after it. Ids sort by their age, so the marker's version may be gone. */
function reaches(entry: Entry, { key, versionId }: VersionMarker): boolean {
  const order = compareTo(entry, key);
  if (order !== 0 || versionId === undefined || 'subdir' in entry) return order >= 0;
  const hasPlaces = versionId !== NULL_VERSION && entry.versionId !== NULL_VERSION;
  return entry.versionId === versionId || (hasPlaces && entry.versionId < versionId);
}

/** Up to `most` entries before `end`. A Swift client takes a short page for the last, so the gateway's are joined. */
async function readUntil(
  caller: GatewayCaller,
  name: ContainerName,
  query: VersionQuery,
  end: VersionMarker | undefined,
  most: number,
): Promise<Entry[]> {
  const found: Entry[] = [];
  let { after } = query;
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const { entries, next } = await listVersions(caller, name, { ...query, after });
    for (const entry of entries) {
      if (end && reaches(entry, end)) return found;
      if (found.push(entry) === most) return found;
    }
    if (!next) return found;
    after = next;
  }
  throw new StoreError(
    'busy',
    `The versions in ${name.container}, whose listing has many rows that are out of date`,
  );
}

/** The entries of `?versions`: by name and then newest first, or the other way round with `reverse`. */
export async function readVersions(
  { caller, query }: SwiftCall,
  name: ContainerName,
  { limit, prefix, delimiter, marker, endMarker, reverse }: ListQuery,
): Promise<Entry[]> {
  const versionId = query.get('version_marker') || undefined;
  if (versionId && !marker) throw new SwiftError(400, 'version_marker param requires marker');
  if (query.has('path'))
    throw new SwiftError(400, 'A listing of versions takes prefix and delimiter, and no path.');
  const from = marker ? { key: marker, versionId } : undefined;
  const to = endMarker ? { key: endMarker } : undefined;
  if (!reverse || limit === 0)
    return readUntil(caller, name, { limit, prefix, delimiter, after: from }, to, limit);

  // Versions can be read in one direction only, so all that lie between the markers are read and turned round.
  const all = await readUntil(
    caller,
    name,
    { limit: REVERSE_PAGE, prefix, delimiter, after: to },
    from,
    MAX_LISTING + 1,
  );
  if (all.length > MAX_LISTING)
    throw new SwiftError(
      412,
      `At most ${MAX_LISTING} versions can be listed in reverse. Give a prefix or an end_marker.`,
    );
  return all.reverse().slice(0, limit);
}
