// Makes one device's small archives of many objects from one read of each source. Every fragment is checked against
// the checksum that its writer gave it. An object with any flaw is left out, for a transfer of its own to deal with.
import { packChecksums, segmentCount } from '#archive';
import { CodecError, crc32 } from '#codec';
import { archiveLength, type Coding, type Index, type Operation, type Placement } from '#objects';
import { MAX_BATCH_BYTES, type ReplyOf, type RequestOf, type Trailer, type Version } from '#protocol';
import { releaseAll, totalLength } from '#runtime';
import type { ArchiveLocation } from '../plan.js';
import { bestSources } from './sources.js';
import { fragmentOf, isIntact, type WholeArchive } from './whole-archive.js';

export interface BatchOrder {
  objects: RequestOf<'repair.batch'>['objects'];
  sources: ArchiveLocation[];
  target: ArchiveLocation;
}

function archivesIn({ archives, bytes }: ReplyOf<'repair.read'>): Map<string, WholeArchive> {
  let end = 0;
  return new Map(
    archives.map(([hash, trailer]) => [
      hash,
      { trailer, bytes: bytes.subarray(end, (end += trailer.length)) },
    ]),
  );
}

/** Whether the archive is intact, and of the same write as `first`. Swift's timestamps can clash, so ETags must agree. */
function isUsable(coding: Coding, version: Version, first: Trailer, archive: WholeArchive): boolean {
  const { trailer, bytes } = archive;
  const { object, segmentSize } = trailer;
  return (
    object.version === version &&
    object.etag === first.object.etag &&
    object.size === first.object.size &&
    segmentSize === first.segmentSize &&
    trailer.scheme === coding.scheme &&
    trailer.partSize === coding.fragmentSize(segmentSize) &&
    bytes.length === archiveLength(coding, object.size, segmentSize) &&
    isIntact(archive)
  );
}

/** The archive of that `index`, unless one of the sources is missing or flawed. */
export function rebuildArchive(
  coding: Coding,
  version: Version,
  sources: readonly (WholeArchive | undefined)[],
  index: Index,
): WholeArchive | undefined {
  const first = sources[0]?.trailer;
  const usable = sources
    .filter((source) => !!source)
    .filter((source) => first && isUsable(coding, version, first, source));
  if (!first || usable.length < sources.length) return undefined;
  const fragments: Uint8Array[] = [];
  try {
    for (let segment = 0; segment < segmentCount(first); segment++) {
      const stripe = usable.map((source) => fragmentOf(source, segment));
      fragments.push(...coding.rebuild(stripe, [index]));
    }
    const { object, scheme, segmentSize, partSize } = first;
    const bytes = Buffer.concat(fragments);
    const checksums = packChecksums(fragments.map((fragment) => crc32(fragment)));
    return {
      trailer: { object, index, scheme, segmentSize, partSize, length: bytes.length, checksums },
      bytes,
    };
  } catch (error) {
    if (error instanceof CodecError) return undefined;
    throw error;
  } finally {
    releaseAll(fragments);
  }
}

/** The target's archives by their objects' hashes. It fails if a source does not answer. */
export async function rebuildBatch(
  operation: Operation,
  placement: Placement,
  { objects, sources, target }: BatchOrder,
): Promise<{ archives: Map<string, WholeArchive>; crossRegionBytes: number }> {
  const { context } = operation.core;
  const { policy, partition } = placement.key;
  const best = bestSources(operation, placement, { sources, targets: [target] }, context.peer.address);
  const replies = await Promise.all(
    best.map(({ device: { id: device }, index }) =>
      context.callDevice(
        device,
        'repair.read',
        { device, key: { policy, partition }, index, objects },
        { txn: operation.txn, replyBytes: MAX_BATCH_BYTES },
      ),
    ),
  );
  const read = replies.map(archivesIn);
  const archives = new Map<string, WholeArchive>();
  for (const [hash, version] of objects) {
    const found = read.map((source) => source.get(hash));
    const archive = rebuildArchive(placement.coding, version, found, target.index);
    if (archive) archives.set(hash, archive);
  }
  const abroad = replies.filter((_, at) => best[at]!.device.region !== target.device.region);
  return { archives, crossRegionBytes: totalLength(abroad.map(({ bytes }) => bytes)) };
}
