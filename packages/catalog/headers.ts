// Pure functions that make the next version of a listing's header, and turn a header into what callers see.
import { latest, type ListingHeader, type Metadata, nextVersion, StoreError, type Version } from '#protocol';
import type { Runtime } from '#runtime';
import { mergeHeaders, NO_HEADER } from './merge/index.js';
import type { AccountInfo, ContainerInfo, ContainerSeed, MetadataChange } from './types.js';

/** The limit on names and values together, counting the names that were removed. Front ends have tighter limits. */
const MAX_METADATA_BYTES = 256 * 1024;
const BYTES_PER_ITEM = 40;

/** A version that is later than every version in the header. */
export function versionAfter(
  runtime: Runtime,
  { life, placement, modified, cleared }: ListingHeader,
): Version {
  return nextVersion(runtime, latest([life.version, placement.epoch, modified, cleared]));
}

function metadataOf(header: ListingHeader): Metadata {
  return Object.fromEntries(
    header.metadata.filter(([, value]) => value).map(([name, value]) => [name, value]),
  );
}

export function updated(header: ListingHeader, change: Partial<ListingHeader>): ListingHeader {
  return mergeHeaders(header, { ...NO_HEADER, ...change });
}

/** The header of a new container or account. Metadata of a deleted one with the same name is cleared. */
export function opened(header: ListingHeader, version: Version, policy: number): ListingHeader {
  return updated(header, {
    life: { version, state: 'open' },
    placement: { epoch: version, created: version, policy, migration: null },
    modified: version,
    cleared: header.life.state === 'deleted' ? latest([header.life.version, header.modified]) : '',
  });
}

export function withMetadata(
  header: ListingHeader,
  change: MetadataChange,
  version: Version,
  check?: (merged: Metadata) => void,
): ListingHeader {
  const metadata = Object.entries(change).map(([name, value]): [string, string, Version] => [
    name,
    value,
    version,
  ]);
  const next = updated(header, { metadata, modified: version });
  check?.(metadataOf(next));
  if (sizeOf(next) > Math.max(MAX_METADATA_BYTES, sizeOf(header))) {
    throw new StoreError('too-large', `metadata of over ${MAX_METADATA_BYTES} bytes, with removed names`);
  }
  return next;
}

function sizeOf({ metadata }: ListingHeader): number {
  return metadata.reduce((sum, [name, value]) => sum + name.length + value.length + BYTES_PER_ITEM, 0);
}

export function seeded({ created, modified = created, policy, metadata = {} }: ContainerSeed): ListingHeader {
  return withMetadata(opened(NO_HEADER, created, policy), metadata, latest([created, modified]));
}

export function containerInfo(header: ListingHeader): ContainerInfo {
  const { epoch, created, policy, migration } = header.placement;
  return { epoch, created, policy, migration, modified: header.modified, metadata: metadataOf(header) };
}

export function accountInfo(header: ListingHeader): AccountInfo | undefined {
  if (header.life.state === 'absent') return undefined;
  return { created: header.placement.created, metadata: metadataOf(header) };
}
