import { hash } from 'node:crypto';
import { unquoteEtag } from '../../shared/conditions.js';
import { invalidArgument, S3Error } from '../errors.js';
import {
  ALGORITHM_NAMES,
  badChecksum,
  type Checksum,
  checksumTypeFor,
  formatChecksum,
  joinChecksums,
} from '../payload/checksums.js';
import { itemsOf, malformed, textsOf, type XmlElement } from '../payload/parse-xml.js';
import { MAX_PARTS, type MarkerRecord, MIN_PART_BYTES } from './layout.js';
import type { Part } from './part-store.js';

/** A part as CompleteMultipartUpload names it. */
export interface NamedPart {
  number: number;
  etag: string;
  checksums: Checksum[];
}

const PART_FIELDS = ['PartNumber', 'ETag', ...ALGORITHM_NAMES.map((name) => `Checksum${name}`)];

export function namedParts(root: XmlElement | undefined): NamedPart[] {
  const items = root ? itemsOf(root, 'Part') : [];
  if (items.length === 0) throw malformed('an upload needs at least one <Part>.');
  let previous = 0;
  return items.map((item) => {
    const texts = textsOf(item, PART_FIELDS);
    const [digits, etag] = [texts.PartNumber?.trim() ?? '', texts.ETag?.trim()];
    if (!/^\d+$/.test(digits) || etag === undefined) throw malformed('a <Part> needs a number and an ETag.');
    const number = Number(digits);
    if (number < 1 || number > MAX_PARTS)
      throw invalidArgument('PartNumber', `must be from 1 to ${MAX_PARTS}`);
    if (number <= previous) throw new S3Error('InvalidPartOrder');
    previous = number;
    const checksums = ALGORITHM_NAMES.flatMap((algorithm) => {
      const value = texts[`Checksum${algorithm}`]?.trim();
      return value ? [{ algorithm, value }] : [];
    });
    return { number, etag: unquoteEtag(etag).toLowerCase(), checksums };
  });
}

/** S3's: the MD5 of the parts' MD5s, a dash, and their count. */
export function multipartEtag(parts: readonly { etag: string }[]): string {
  return `${hash('md5', Buffer.from(parts.map(({ etag }) => etag).join(''), 'hex'))}-${parts.length}`;
}

export function chooseParts(
  named: readonly NamedPart[],
  stored: ReadonlyMap<number, readonly Part[]>,
): Part[] {
  const parts = named.map(({ number, etag, checksums }) => {
    const fits = (copy: Part): boolean =>
      copy.etag === etag &&
      checksums.every((given) => copy.checksum && formatChecksum(given) === formatChecksum(copy.checksum));
    const part = stored.get(number)?.find(fits);
    if (!part) throw new S3Error('InvalidPart', undefined, { PartNumber: number });
    return part;
  });
  const small = parts.slice(0, -1).find(({ size }) => size < MIN_PART_BYTES);
  if (!small) return parts;
  throw new S3Error('EntityTooSmall', undefined, { PartNumber: small.number, ProposedSize: small.size });
}

/** The object's checksum, if the upload or the Complete asks for one, held against what the client expects. */
export async function objectChecksum(
  upload: Pick<MarkerRecord, 'algorithm' | 'type'>,
  parts: readonly Part[],
  expected: { checksum: Checksum | undefined; type: string | undefined },
): Promise<Checksum | undefined> {
  const given = expected.checksum;
  const algorithm = upload.algorithm ?? given?.algorithm;
  if (!algorithm) return undefined;
  if (
    (given && given.algorithm !== algorithm) ||
    parts.some(({ checksum }) => checksum?.algorithm !== algorithm)
  )
    throw new S3Error(
      'InvalidRequest',
      'The upload, its parts and the object must have checksums of one algorithm.',
    );
  const type = upload.type ?? checksumTypeFor(algorithm, expected.type);
  if (expected.type && expected.type !== type)
    throw new S3Error('BadDigest', `The upload was created with the checksum type ${type}.`);
  const values = parts.map(({ checksum, size }) => ({ value: checksum?.value ?? '', size }));
  const checksum = await joinChecksums(algorithm, type, values);
  if (given && given.value !== checksum.value && `${given.value}-${parts.length}` !== checksum.value)
    throw badChecksum(algorithm);
  return checksum;
}
