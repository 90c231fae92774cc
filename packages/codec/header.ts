// Reads, checks and writes the 80-byte header that liberasurecode puts before each fragment's payload.
import { maxSegmentBytes } from './code.js';
import { CodecError } from './errors.js';
import type { Kernel } from './kernel.js';
import { findKernel } from './kernels.js';

export const headerBytes = 80;

const at = {
  index: 0,
  payloadBytes: 4,
  backendDataBytes: 8,
  segmentBytes: 12,
  checksumType: 20,
  payloadCrc: 21,
  mismatchFlag: 53,
  backendId: 54,
  backendVersion: 55,
  magic: 59,
  writerVersion: 63,
  headerCrc: 67,
  padding: 71,
};
const magic = 0x0b0c5ecc;
const writerVersion = 0x010602;
const firstVersionWithHeaderCrc = 0x010200;
const checksumTypes = { none: 1, crc32: 2, md5: 3 };

export interface ChecksumStyle {
  /** Whether the header holds a CRC of the payload. */
  checksum: boolean;
  /** Whether its CRCs are the variant of older liberasurecode releases. */
  legacyCrc: boolean;
}

export interface FragmentHeader extends ChecksumStyle {
  index: number;
  payloadBytes: number;
  /** The length of the segment, before padding. */
  segmentBytes: number;
  backendId: number;
  backendVersion: number;
  payloadCrc: number;
}

const crcTable = new Int32Array(256).map((_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  return crc;
});

/** The legacy variant shifts with the sign. For a header, this loop is also cheaper than a native call. */
function bytewiseCrc(bytes: Uint8Array, length: number, legacy: boolean): number {
  const kept = legacy ? -1 : 0xffffff;
  let crc = -1;
  for (let i = 0; i < length; i++) crc = crcTable[(crc ^ bytes[i]!) & 255]! ^ ((crc >> 8) & kept);
  return ~crc >>> 0;
}

function payloadCrc(payload: Uint8Array, legacy: boolean, kernel: Kernel): number {
  return legacy ? bytewiseCrc(payload, payload.length, true) : kernel.crc32(payload, 0);
}

function uint32(bytes: Uint8Array, i: number): number {
  return (bytes[i]! | (bytes[i + 1]! << 8) | (bytes[i + 2]! << 16) | (bytes[i + 3]! << 24)) >>> 0;
}

/** Reads and checks the header at the start of `bytes`. The payload need not follow. */
export function parseHeader(bytes: Uint8Array): FragmentHeader {
  if (!(bytes instanceof Uint8Array)) throw new CodecError('bad-argument', 'a fragment must be a Uint8Array');
  if (bytes.length < headerBytes) {
    throw new CodecError('truncated-fragment', `truncated: ${bytes.length} bytes are less than a header`);
  }
  if (uint32(bytes, at.magic) !== magic) {
    throw new CodecError('foreign-fragment', 'not a fragment: the magic number is missing');
  }
  const version = uint32(bytes, at.writerVersion);
  const storedCrc = uint32(bytes, at.headerCrc);
  const predatesCrc = version < firstVersionWithHeaderCrc && storedCrc === 0;
  const legacyCrc = storedCrc !== bytewiseCrc(bytes, at.magic, false);
  if (legacyCrc && !predatesCrc && storedCrc !== bytewiseCrc(bytes, at.magic, true)) {
    throw new CodecError('corrupt-fragment', 'corrupt: the header CRC is wrong');
  }
  const padding = uint32(bytes, at.padding) | uint32(bytes, at.padding + 4) | bytes[headerBytes - 1]!;
  if (version === 0 || padding !== 0 || bytes[at.mismatchFlag] !== 0) {
    throw new CodecError('corrupt-fragment', 'corrupt: the writer version, a flag or the padding is wrong');
  }
  const checksumType = bytes[at.checksumType]!;
  if (checksumType < checksumTypes.none || checksumType > checksumTypes.md5) {
    throw new CodecError('foreign-fragment', `checksum type ${checksumType} is unknown`);
  }
  if (uint32(bytes, at.backendDataBytes) !== 0) {
    throw new CodecError('foreign-fragment', 'it carries back-end data, which no supported type does');
  }
  const payloadBytes = uint32(bytes, at.payloadBytes);
  const segmentBytes = uint32(bytes, at.segmentBytes) + uint32(bytes, at.segmentBytes + 4) * 2 ** 32;
  if (Math.max(payloadBytes, segmentBytes) > maxSegmentBytes) {
    throw new CodecError(
      'foreign-fragment',
      `its header claims more than the limit of ${maxSegmentBytes} bytes`,
    );
  }
  return {
    index: uint32(bytes, at.index),
    payloadBytes,
    segmentBytes,
    backendId: bytes[at.backendId]!,
    backendVersion: uint32(bytes, at.backendVersion),
    checksum: checksumType === checksumTypes.crc32,
    legacyCrc,
    payloadCrc: uint32(bytes, at.payloadCrc),
  };
}

/** The header of what must be exactly one fragment. */
export function parseWhole(fragment: Uint8Array): FragmentHeader {
  const header = parseHeader(fragment);
  const found = fragment.length - headerBytes;
  if (found === header.payloadBytes) return header;
  const lengths = `index ${header.index} has ${found} payload bytes and its header says ${header.payloadBytes}`;
  throw found < header.payloadBytes
    ? new CodecError('truncated-fragment', `truncated: ${lengths}`)
    : new CodecError('mismatched-fragment', `too long: ${lengths}`);
}

export function verifyPayload(header: FragmentHeader, payload: Uint8Array, kernel: Kernel): void {
  if (!header.checksum || header.payloadCrc === payloadCrc(payload, header.legacyCrc, kernel)) return;
  if (header.payloadCrc === payloadCrc(payload, !header.legacyCrc, kernel)) return;
  throw new CodecError('corrupt-fragment', `corrupt: the payload CRC of index ${header.index} is wrong`);
}

/** Checks one whole fragment of any type: its header, its length and its payload CRC if it has one. */
export function verifyFragment(fragment: Uint8Array): FragmentHeader {
  const header = parseWhole(fragment);
  verifyPayload(header, fragment.subarray(headerBytes), findKernel());
  return header;
}

/** Writes the headers of one code. */
export class HeaderWriter {
  private readonly shared = Buffer.alloc(headerBytes);

  constructor(
    backendId: number,
    backendVersion: number,
    private readonly kernel: Kernel,
  ) {
    this.shared[at.backendId] = backendId;
    this.shared.writeUInt32LE(backendVersion, at.backendVersion);
    this.shared.writeUInt32LE(magic, at.magic);
    this.shared.writeUInt32LE(writerVersion, at.writerVersion);
  }

  /** The bytes that all headers of a segment have in common. They are valid until the next call. */
  template(segmentBytes: number, payloadBytes: number, checksum: boolean): Buffer {
    this.shared.writeUInt32LE(payloadBytes, at.payloadBytes);
    this.shared.writeUInt32LE(segmentBytes, at.segmentBytes);
    this.shared[at.checksumType] = checksum ? checksumTypes.crc32 : checksumTypes.none;
    return this.shared;
  }

  /** Writes the header of a fragment whose payload is in place. */
  seal(fragment: Buffer, index: number, segmentBytes: number, { checksum, legacyCrc }: ChecksumStyle): void {
    const payload = fragment.subarray(headerBytes);
    fragment.set(this.template(segmentBytes, payload.length, checksum));
    fragment.writeUInt32LE(index, at.index);
    if (checksum) fragment.writeUInt32LE(payloadCrc(payload, legacyCrc, this.kernel), at.payloadCrc);
    fragment.writeUInt32LE(bytewiseCrc(fragment, at.magic, legacyCrc), at.headerCrc);
  }
}
