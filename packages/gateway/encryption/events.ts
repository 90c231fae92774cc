import type { ObjectInfo } from '#objects';
import { userAttributesOf } from '../object-headers.js';
import { hasSealedFields } from './read.js';

/** What an event says of a stored object. Events are kept and sent readable, so they leave out what is sealed. */
export function eventAttributesOf(
  stored: ObjectInfo,
): ReturnType<typeof userAttributesOf> | { contentType: string; encrypted: true } {
  const attributes = userAttributesOf(stored);
  return hasSealedFields(stored) ? { contentType: attributes.contentType, encrypted: true } : attributes;
}
