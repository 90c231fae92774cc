// A trailer holds one CRC-32 for each fragment of its archive, packed into one run of bytes.
import type { Trailer } from '#protocol';

const CHECKSUM_BYTES = 4;

export function packChecksums(checksums: readonly number[]): Buffer {
  const packed = Buffer.allocUnsafe(checksums.length * CHECKSUM_BYTES);
  checksums.forEach((checksum, segment) => packed.writeUInt32LE(checksum, segment * CHECKSUM_BYTES));
  return packed;
}

export function checksumAt({ checksums }: Trailer, segment: number): number {
  return new DataView(checksums.buffer, checksums.byteOffset).getUint32(segment * CHECKSUM_BYTES, true);
}

export function segmentCount({ object, segmentSize }: Pick<Trailer, 'object' | 'segmentSize'>): number {
  return Math.ceil(object.size / segmentSize);
}

/** Whether the trailer's sizes fit one another. */
export function isCoherent(trailer: Trailer): boolean {
  const segments = segmentCount(trailer);
  return (
    trailer.checksums.length === segments * CHECKSUM_BYTES &&
    Math.ceil(trailer.length / trailer.partSize) === segments
  );
}
