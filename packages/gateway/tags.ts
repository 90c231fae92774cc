// What the tag of an object, a bucket or a lifecycle rule may be. The limits are those of S3.

const MAX_KEY_LENGTH = 128;
const MAX_VALUE_LENGTH = 256;

export const TAG_SHAPE = 'A tag has a key and a value, in UTF-8 without control characters.';

/** A sentence on what is wrong with the tag, if anything is. */
export function tagProblem(key: string, value: string): string | undefined {
  if (/\p{Cc}/u.test(key + value)) return TAG_SHAPE;
  if (key === '' || key.length > MAX_KEY_LENGTH) return `A tag's key has 1 to ${MAX_KEY_LENGTH} characters.`;
  if (value.length > MAX_VALUE_LENGTH) return `A tag's value has at most ${MAX_VALUE_LENGTH} characters.`;
  return undefined;
}
