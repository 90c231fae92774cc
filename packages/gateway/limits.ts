// The limits on names and metadata, which are Swift's and hold for every API.
import { MAX_OBJECT_NAME_BYTES } from '#objects';
import { StoreError, type Metadata } from '#protocol';
import { fromBytes, readable } from './text.js';

export const MAX_ACCOUNT_NAME_BYTES = 256;
export const MAX_CONTAINER_NAME_BYTES = 256;
export const MAX_LISTING = 10_000;
export const MAX_META_NAME_BYTES = 128;
export const MAX_META_VALUE_BYTES = 256;
export const MAX_META_COUNT = 90;
export const MAX_META_BYTES = 4096;

export type Level = 'account' | 'container' | 'object';

const NAME_LIMITS: [Level, string, number][] = [
  ['account', 'Account', MAX_ACCOUNT_NAME_BYTES],
  ['container', 'Container', MAX_CONTAINER_NAME_BYTES],
  ['object', 'Object', MAX_OBJECT_NAME_BYTES],
];

const refuse = (why: string): StoreError => new StoreError('bad-request', why);

/** NUL marks the store's own names, and half a surrogate pair has no UTF-8 form. */
export function isClientText(text: string | undefined): text is string {
  return text !== undefined && !/[\0\p{Surrogate}]/u.test(text);
}

/** Every name that comes from a client passes here. Throws `bad-request`. */
export function checkName(name: Partial<Record<Level, string>>): void {
  for (const [level, title, limit] of NAME_LIMITS) {
    const part = name[level];
    if (part === undefined) continue;
    if (part === '') throw refuse(`${title} name cannot be empty`);
    if (!isClientText(part)) throw refuse('Invalid UTF8 or contains NULL');
    if (level !== 'object' && part.includes('/')) throw refuse(`${title} name cannot contain slashes`);
    const length = Buffer.byteLength(part);
    if (length > limit) throw refuse(`${title} name length of ${length} longer than ${limit}`);
  }
}

/** Checks the `x-LEVEL-meta-*` entries. Throws `bad-request`. */
export function checkMetadata(level: Level, metadata: Metadata): void {
  const prefix = `x-${level}-meta-`;
  let count = 0;
  let bytes = 0;
  for (const [header, value] of Object.entries(metadata)) {
    if (!header.startsWith(prefix)) continue;
    const name = header.slice(prefix.length);
    if (name === '') throw refuse('Metadata name cannot be empty');
    if (level !== 'object' && !(isClientText(fromBytes(name)) && isClientText(fromBytes(value)))) {
      throw refuse('Metadata must be valid UTF-8');
    }
    if (name.length > MAX_META_NAME_BYTES) throw refuse(`Metadata name too long: ${readable(header)}`);
    if (value.length > MAX_META_VALUE_BYTES) {
      throw refuse(`Metadata value longer than ${MAX_META_VALUE_BYTES}: ${readable(header)}`);
    }
    if (++count > MAX_META_COUNT) throw refuse(`Too many metadata items; max ${MAX_META_COUNT}`);
    bytes += name.length + value.length;
    if (bytes > MAX_META_BYTES) throw refuse(`Total metadata too large; max ${MAX_META_BYTES}`);
  }
}
