import { createHash } from 'node:crypto';
import { crc32 } from '#codec';
import { ALGORITHM_NAMES } from '#gateway';
import type { Headers, ReplyHeaders } from '../../http/types.js';
import { notImplemented, S3Error } from '../errors.js';
import { type Crc, CRC32, CRC32C, CRC64NVME, joinCrcs } from './crc.js';
import { crcHashers, type Hasher, wasmHashers } from './hashers.js';

export type Algorithm = (typeof ALGORITHM_NAMES)[number];
export type ChecksumType = 'COMPOSITE' | 'FULL_OBJECT';

export interface Checksum {
  algorithm: Algorithm;
  /** In base64. A checksum of the parts' checksums ends in `-` and their count. */
  value: string;
}

function crc32Hasher(): Hasher {
  let crc = 0;
  return {
    update: (bytes) => (crc = crc32(bytes, crc)),
    digest: () => Buffer.of(crc >>> 24, crc >>> 16, crc >>> 8, crc),
  };
}

const ALGORITHMS: Record<
  Algorithm,
  /** `types`: what a multipart upload may ask for, the default first. */
  { bytes: number; types: ChecksumType[]; crc?: Crc; start(): Hasher | Promise<Hasher> }
> = {
  CRC32: { bytes: 4, types: ['COMPOSITE', 'FULL_OBJECT'], crc: CRC32, start: crc32Hasher },
  CRC32C: { bytes: 4, types: ['COMPOSITE', 'FULL_OBJECT'], crc: CRC32C, start: crcHashers(CRC32C) },
  CRC64NVME: { bytes: 8, types: ['FULL_OBJECT'], crc: CRC64NVME, start: crcHashers(CRC64NVME) },
  SHA1: { bytes: 20, types: ['COMPOSITE'], start: () => createHash('sha1') },
  SHA256: { bytes: 32, types: ['COMPOSITE'], start: () => createHash('sha256') },
  SHA512: { bytes: 64, types: ['COMPOSITE'], start: () => createHash('sha512') },
  MD5: { bytes: 16, types: ['COMPOSITE'], start: () => createHash('md5') },
  XXHASH64: { bytes: 8, types: ['COMPOSITE'], start: wasmHashers((wasm) => wasm.createXXHash64()) },
  XXHASH3: { bytes: 8, types: ['COMPOSITE'], start: wasmHashers((wasm) => wasm.createXXHash3()) },
  XXHASH128: { bytes: 16, types: ['COMPOSITE'], start: wasmHashers((wasm) => wasm.createXXHash128()) },
};

export const headerOf = (algorithm: Algorithm): string => `x-amz-checksum-${algorithm.toLowerCase()}`;
export const CHECKSUM_HEADERS = new Map(ALGORITHM_NAMES.map((name) => [headerOf(name), name]));

export async function startChecksum(algorithm: Algorithm): Promise<Hasher> {
  return ALGORITHMS[algorithm].start();
}

export function parseAlgorithm(text: string | undefined): Algorithm | undefined {
  if (!text) return undefined;
  const algorithm = ALGORITHM_NAMES.find((name) => name === text.toUpperCase());
  if (!algorithm) throw notImplemented(`the checksum algorithm ${text}`);
  return algorithm;
}

/** The type that a multipart upload gets when it asks for `wanted`, or for none. */
export function checksumTypeFor(algorithm: Algorithm, wanted: string | undefined): ChecksumType {
  const type = ALGORITHMS[algorithm].types.find((each) => !wanted || each === wanted.toUpperCase());
  if (!type)
    throw new S3Error('InvalidRequest', `The checksum type ${wanted} does not go with ${algorithm}.`);
  return type;
}

export function isBase64Of(bytes: number, text: string): boolean {
  const decoded = Buffer.from(text, 'base64');
  return decoded.length === bytes && decoded.toString('base64') === text;
}

export function checkedChecksum(algorithm: Algorithm, value: string): Checksum {
  if (isBase64Of(ALGORITHMS[algorithm].bytes, value.replace(/-\d+$/, ''))) return { algorithm, value };
  throw new S3Error('InvalidRequest', `The value of ${headerOf(algorithm)} is not a ${algorithm} in base64.`);
}

/** The one `x-amz-checksum-*` value among the headers. */
export function checksumIn(headers: Headers): Checksum | undefined {
  let found: Checksum | undefined;
  for (const [header, algorithm] of CHECKSUM_HEADERS) {
    const value = headers[header];
    if (value === undefined) continue;
    if (found) throw new S3Error('InvalidRequest', 'A request takes a single x-amz-checksum- header.');
    found = checkedChecksum(algorithm, value);
  }
  return found;
}

export function badChecksum(algorithm: Algorithm): S3Error {
  return new S3Error('BadDigest', `The ${algorithm} that was given does not match the data.`);
}

export function typeOf({ value }: Checksum): ChecksumType {
  return value.includes('-') ? 'COMPOSITE' : 'FULL_OBJECT';
}

export function checksumHeaders(checksum: Checksum | undefined): ReplyHeaders {
  return checksum
    ? { [headerOf(checksum.algorithm)]: checksum.value, 'x-amz-checksum-type': typeOf(checksum) }
    : {};
}

export function checksumField(checksum: Checksum | undefined): Record<string, string> {
  return checksum ? { [`Checksum${checksum.algorithm}`]: checksum.value } : {};
}

/** The stored form: `CRC32:AAAAAA==`. */
export function formatChecksum({ algorithm, value }: Checksum): string {
  return `${algorithm}:${value}`;
}

export function parseChecksum(stored: string | undefined): Checksum | undefined {
  const [name, value] = stored?.split(':') ?? [];
  const algorithm = ALGORITHM_NAMES.find((each) => each === name);
  return algorithm && value ? { algorithm, value } : undefined;
}

/** An object's checksum from those of its parts, with no data read. */
export async function joinChecksums(
  algorithm: Algorithm,
  type: ChecksumType,
  parts: readonly { value: string; size: number }[],
): Promise<Checksum> {
  const { crc } = ALGORITHMS[algorithm];
  const pieces = parts.map(({ value, size }) => ({ digest: Buffer.from(value, 'base64'), size }));
  if (crc && type === 'FULL_OBJECT') return { algorithm, value: joinCrcs(crc, pieces).toString('base64') };
  const hasher = await startChecksum(algorithm);
  hasher.update(Buffer.concat(pieces.map(({ digest }) => digest)));
  return { algorithm, value: `${hasher.digest().toString('base64')}-${parts.length}` };
}
