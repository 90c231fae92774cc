// Turns a form's fields into the headers of the PUT that would store the same object.
import { toBytes } from '#gateway';
import type { Headers } from '../../http/types.js';
import { invalidArgument, notImplemented } from '../errors.js';
import { STORED_HEADERS } from '../objects/attributes.js';
import { tagSetIn } from '../objects/tags.js';
import { parseXml } from '../payload/parse-xml.js';
import { standsForHeader } from '../query-headers.js';
import { checkHeader } from '../target.js';
import type { FormFields } from './read-form.js';

const RENAMED = new Map([
  ['acl', 'x-amz-acl'],
  ['tagging', 'x-amz-tagging'],
  ['x-amz-checksum-algorithm', 'x-amz-sdk-checksum-algorithm'],
]);
/** With these, a PUT would store something other than the file. */
const REPLACES_FILE = /^x-amz-(copy-source|decoded-content-length|trailer)/;
const BARE_PUT = { method: 'PUT', headers: {} };

/** The field holds the XML of PutObjectTagging, and the header a query. */
function taggingHeader(xml: string): string {
  return new URLSearchParams(tagSetIn(parseXml(Buffer.from(xml), 'Tagging'))).toString();
}

export function headersOfFields(fields: FormFields): Headers {
  const headers: Record<string, string> = {};
  for (const [field, text] of fields) {
    const name = RENAMED.get(field) ?? toBytes(field);
    // A browser sends the inputs that were left empty too.
    if (text === '' && !name.startsWith('x-amz-meta-')) continue;
    if (!standsForHeader(name, BARE_PUT) && !STORED_HEADERS.has(name)) continue;
    if (REPLACES_FILE.test(name)) throw notImplemented(`the field ${field} in a form`);
    if (name in headers) throw invalidArgument(name, 'is given by two fields');
    const value = field === 'tagging' ? taggingHeader(text) : toBytes(text);
    checkHeader(name, value);
    headers[name] = value;
  }
  return headers;
}
