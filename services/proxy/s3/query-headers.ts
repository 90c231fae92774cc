// A presigned URL can carry headers in its query, since whoever follows it may not be able to send any.
import type { HttpRequest } from '../http/types.js';

/** They protect the object, so the URL's value holds whatever its bearer sends. */
const BINDING = new Set([
  'content-md5',
  'content-range',
  'if-match',
  'if-none-match',
  'if-modified-since',
  'if-unmodified-since',
]);

/** They describe an upload. `Expires` is not among them, because version 2 uses that name for the URL's own end. */
const DESCRIBING = new Set([
  'cache-control',
  'content-disposition',
  'content-encoding',
  'content-language',
  'content-type',
]);

/** Whether the parameter `name`, in lower case, takes the place of the header of that name. */
export function standsForHeader(
  name: string,
  { method, headers }: Pick<HttpRequest, 'method' | 'headers'>,
): boolean {
  if (name.startsWith('x-amz-') || BINDING.has(name)) return true;
  return DESCRIBING.has(name) && (method === 'PUT' || method === 'POST') && !headers[name];
}
