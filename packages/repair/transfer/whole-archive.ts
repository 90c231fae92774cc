// Checks a small archive that is in memory as a whole. It only says whether the archive is sound: what is wrong with
// one that is not, and whether it must go to quarantine, is for its device's reader to find out.
import { type ArchiveId, checksumAt, decodeRecord, isCoherent, recordLength, segmentCount } from '#archive';
import { crc32 } from '#codec';
import { isFault, Trailer } from '#protocol';
import type { Topology } from '#ring';

/** `bytes` are the archive's fragments, one after the other. */
export interface WholeArchive {
  trailer: Trailer;
  bytes: Uint8Array;
}

export const fragmentOf = ({ trailer: { partSize }, bytes }: WholeArchive, segment: number): Uint8Array =>
  bytes.subarray(segment * partSize, (segment + 1) * partSize);

/** Whether each fragment has the checksum that its writer gave it. */
export function isIntact(archive: WholeArchive): boolean {
  const { trailer, bytes } = archive;
  if (bytes.length !== trailer.length || !isCoherent(trailer)) return false;
  for (let segment = 0; segment < segmentCount(trailer); segment++)
    if (crc32(fragmentOf(archive, segment)) !== checksumAt(trailer, segment)) return false;
  return true;
}

/** Splits a stored entry, if its trailer is intact and names that object and archive. The fragments are not checked. */
export function archiveIn(
  stored: Buffer,
  topology: Topology,
  hash: string,
  { version, index }: ArchiveId,
): WholeArchive | undefined {
  try {
    const trailer = decodeRecord(stored, Trailer);
    const { account, container, object } = trailer.object.name;
    const isIt =
      trailer.object.version === version &&
      trailer.index === index &&
      topology.hash(account, container, object) === hash;
    return isIt ? { trailer, bytes: stored.subarray(0, stored.length - recordLength(stored)) } : undefined;
  } catch (error) {
    if (isFault(error)) return undefined;
    throw error;
  }
}
