import type { ObjectInfo } from '#objects';
import { isFault } from '#protocol';
import { forEachLimited } from '#runtime';
import type { Reply } from '../../http/types.js';
import { listsEtag } from '../../shared/conditions.js';
import { removeObject } from '../../shared/writes.js';
import type { Call } from '../call.js';
import { notImplemented, S3Error } from '../errors.js';
import { keepingAlive, reported } from '../keep-alive.js';
import { checksumIn } from '../payload/checksums.js';
import { malformed, textsOf } from '../payload/parse-xml.js';
import { MAX_LIST_XML_BYTES, readXml } from '../payload/payload.js';
import { checkedNames } from '../target.js';
import { element, fields, rootElement } from '../xml.js';
import { etagOf } from './attributes.js';

export const MAX_DELETED_KEYS = 1000;
const CONCURRENT_DELETES = 16;

/** A missing key is no failure, unless the client expects an ETag of it. */
async function deleteKey(
  { backend, txn, name }: Call,
  object: string,
  match: string | undefined,
): Promise<void> {
  const only = match === undefined ? undefined : (current: ObjectInfo) => listsEtag(match, etagOf(current));
  try {
    await removeObject(backend, txn, { ...name, object }, only);
  } catch (error) {
    if (only || !isFault(error, 'not-found')) throw error;
  }
}

export async function deleteObject(call: Call): Promise<Reply> {
  await deleteKey(call, call.name.object, call.headers['if-match']);
  return { status: 204, headers: {} };
}

export async function deleteObjects(call: Call): Promise<Reply> {
  const { backend, txn, headers, bucket } = call;
  await backend.catalog.container(txn, bucket);
  if (!headers['content-md5'] && !headers['x-amz-trailer'] && !checksumIn(headers))
    throw new S3Error('InvalidRequest', 'DeleteObjects needs a Content-MD5 or an x-amz-checksum- header.');
  const { children = [] } = (await readXml(call, 'Delete', { limit: MAX_LIST_XML_BYTES })) ?? {};
  const quiet = children.some(({ name, text }) => name === 'Quiet' && text.trim().toLowerCase() === 'true');
  const items = children
    .filter(({ name }) => name !== 'Quiet')
    .map((item) => {
      const { Key, ...rest } = item.name === 'Object' ? textsOf(item, ['Key', 'VersionId', 'ETag']) : {};
      if (Key === '') throw new S3Error('UserKeyMustBeSpecified');
      if (!Key) throw malformed('<Delete> takes <Object> elements, each with a <Key>.');
      return { Key, ...rest };
    });
  if (items.length === 0 || items.length > MAX_DELETED_KEYS)
    throw malformed(`<Delete> takes 1 to ${MAX_DELETED_KEYS} keys.`);

  return keepingAlive(call, async () => {
    const results = items.map(() => '');
    await forEachLimited(items.entries(), CONCURRENT_DELETES, async ([at, { Key, VersionId, ETag }]) => {
      try {
        if (VersionId && VersionId !== 'null') throw notImplemented('versions of objects');
        await deleteKey(call, checkedNames(bucket.container, Key).key, ETag);
        if (!quiet) results[at] = element('Deleted', fields({ Key, VersionId }));
      } catch (error) {
        const { s3Code: Code, message: Message } = reported(call, error);
        results[at] = element('Error', fields({ Key, VersionId, Code, Message }));
      }
    });
    return rootElement('DeleteResult', results);
  });
}
