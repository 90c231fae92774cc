// Reads an object's files and makes their packed twins. Every byte passes the reader's checks, so damage is never
// packed, and an archive from Swift gets the checksums and the trailer that it has so far had in a sidecar.
import { type ArchiveEntry, encodePackedTrailer, encodeRecord, isCoherent, type ObjectEntry } from '#archive';
import { type ObjectKey, StoreError } from '#protocol';
import { release } from '#runtime';
import { type PackedTwin, unpackedIn } from '../backend.js';
import type { StorageDevice } from '../storage-device.js';

/** Undefined if the archive is too large for a pack. */
async function archiveBytes(
  { reader, packing }: StorageDevice,
  key: ObjectKey,
  entry: ArchiveEntry,
): Promise<Buffer | undefined> {
  const archive = await reader.openArchive(key, entry);
  try {
    if (archive.trailer.length > packing.archiveBytes) return undefined;
    const fragments: Buffer[] = [];
    for (let segment = 0; segment < archive.segments; segment++) {
      const { bytes } = await reader.readSegment(key, archive, segment);
      fragments.push(Buffer.from(bytes));
      release(bytes);
    }
    // Nothing has checked this of a sidecar, and a twin that could not be opened must not replace a file.
    if (!isCoherent(archive.trailer)) throw new StoreError('disk-error', "the trailer's sizes do not fit");
    return Buffer.concat([...fragments, encodePackedTrailer(archive.trailer)]);
  } finally {
    archive.release();
  }
}

async function bytesOf(
  device: StorageDevice,
  key: ObjectKey,
  entry: ObjectEntry,
): Promise<Buffer | undefined> {
  if (entry.kind === 'archive') return archiveBytes(device, key, entry);
  if (entry.kind === 'meta') return encodeRecord(await device.reader.readMeta(key, entry));
  if (entry.kind === 'ts') return encodeRecord(await device.reader.readTombstone(key, entry));
  return Buffer.alloc(0);
}

/** An object is packed whole or not at all, so a large one keeps its records beside it. */
export async function readTwins(
  device: StorageDevice,
  key: ObjectKey,
): Promise<PackedTwin[] | 'large' | 'busy'> {
  const contents = await device.objects.contents(key);
  // Until it is committed, an archive may be replaced under its name.
  if (contents.archives.some(({ durable }) => !durable)) return 'busy';
  const twins: PackedTwin[] = [];
  for (const entry of unpackedIn(contents)) {
    const bytes = await bytesOf(device, key, entry);
    if (!bytes) return 'large';
    const stat = await device.backend.stat(key, entry);
    if (!stat) return 'busy';
    twins.push({ entry, bytes, arrivedAt: stat.arrivedAt });
  }
  return twins;
}
