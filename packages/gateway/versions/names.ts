// Version ids, and the names of versions in a bucket's hidden container:
//
//   KEY\0 + "0"               The null version. It sorts first among the key's rows, whatever its stamp is.
//   KEY\0 + inverted stamp    Every other version or delete marker, so that the newest is listed first.
//
// A stamp gives a version its place among those of its key. An id is the stamp's digits and a random nonce.
import { bucketOfHidden, hiddenContainerOf } from '#catalog';
import { invertDigits, NULL_VERSION_SUFFIX, type ObjectName, type Version } from '#protocol';
import type { Random } from '#runtime';
import { VersionError } from './errors.js';

export const NULL_VERSION = 'null';

const NONCE_BYTES = 8;
const STAMP_DIGITS = 31;
const ID = /^(\d{10})(\d{5})([0-9a-f]{16})[0-9a-f]{16}$/;

const digitsOf = (stamp: Version): string => stamp.replace(/[._]/g, '').padEnd(STAMP_DIGITS, '0');

export const newVersionId = (stamp: Version, random: Random): string =>
  digitsOf(stamp) + random.hex(NONCE_BYTES);

/** An id that names no version. As a listing's marker, it stands for the stamp's place. */
export const placeIdOf = (stamp: Version): string => digitsOf(stamp) + '00'.repeat(NONCE_BYTES);

/** The stamp in an id. It is undefined for `null`, and throws if the id is malformed. */
export function stampOfId(id: string): Version | undefined {
  if (id === NULL_VERSION) return undefined;
  const [, seconds, fraction, offset] = ID.exec(id) ?? [];
  if (offset === undefined) throw new VersionError('invalid-id');
  return /^0+$/.test(offset) ? `${seconds}.${fraction}` : `${seconds}.${fraction}_${offset}`;
}

/** What the hidden names of all of a key's versions begin with. */
export const versionsPrefix = (key: string): string => `${key}\0`;

/** Sorts after every version of the key, and before those of the next key. */
export const pastVersionsOf = (key: string): string => `${versionsPrefix(key)}~`;

export const keyOfHidden = (name: string): string => name.slice(0, name.lastIndexOf('\0'));

/** Whether a listing could find this delimiter in the part of a hidden name that follows the key. */
export const mayOccurInSuffix = (delimiter: string): boolean => /^[0-9a-f]+$/.test(delimiter);

/** Where the version with this stamp lies. Without a stamp, it is the null version. */
export function hiddenNameOf(name: ObjectName, stamp: Version | undefined): ObjectName {
  const suffix = stamp === undefined ? NULL_VERSION_SUFFIX : invertDigits(digitsOf(stamp));
  return { ...hiddenContainerOf('versions', name), object: versionsPrefix(name.object) + suffix };
}

/** The bucket and key of a version's hidden name. Any other name is given back as it is. */
export function clientNameOf(name: ObjectName): ObjectName {
  const bucket = bucketOfHidden('versions', name);
  return bucket ? { ...bucket, object: keyOfHidden(name.object) } : name;
}
