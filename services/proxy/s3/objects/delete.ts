import { readContainer, removeObject } from '#gateway';
import { isFault } from '#protocol';
import { forEachLimited } from '#runtime';
import type { HttpReply } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { notImplemented, S3Error } from '../errors.js';
import { logAndConvert, withKeepAlive } from '../keep-alive.js';
import { checksumIn } from '../payload/checksums.js';
import { malformed, textsOf } from '../payload/parse-xml.js';
import { MAX_LIST_XML_BYTES, readXml } from '../payload/payload.js';
import { checkedNames } from '../target.js';
import { element, fields, rootElement } from '../xml.js';
import { deleteCondition, type Expected } from './conditions.js';

export const MAX_DELETED_KEYS = 1000;
const CONCURRENT_DELETES = 16;
const OBJECT_FIELDS = ['Key', 'VersionId', 'ETag', 'Size', 'LastModifiedTime'] as const;

/** A missing key is no failure, unless the client expects an ETag of it. */
async function deleteKey(call: S3Call, object: string, expected: Expected): Promise<void> {
  const { caller, name } = call;
  try {
    await removeObject(caller, { ...name, object }, deleteCondition(call, expected));
  } catch (error) {
    if (expected.ETag !== undefined || !isFault(error, 'not-found')) throw error;
  }
}

export async function deleteObject(call: S3Call): Promise<HttpReply> {
  const { headers, name } = call;
  await deleteKey(call, name.object, {
    ETag: headers['if-match'],
    Size: headers['x-amz-if-match-size'],
    LastModifiedTime: headers['x-amz-if-match-last-modified-time'],
  });
  return { status: 204, headers: {} };
}

export async function deleteObjects(call: S3Call): Promise<HttpReply> {
  const { caller, headers, bucket } = call;
  // This refuses only a client who could delete nothing in the bucket. Each key gets a decision of its own.
  await readContainer(caller, 's3:DeleteObject', bucket);
  if (!headers['content-md5'] && !headers['x-amz-trailer'] && !checksumIn(headers))
    throw new S3Error('InvalidRequest', 'DeleteObjects needs a Content-MD5 or an x-amz-checksum- header.');
  const { children = [] } = (await readXml(call, 'Delete', { limit: MAX_LIST_XML_BYTES })) ?? {};
  const quiet = children.some(({ name, text }) => name === 'Quiet' && text.trim().toLowerCase() === 'true');
  const items = children
    .filter(({ name }) => name !== 'Quiet')
    .map((item) => {
      const { Key, ...rest } = item.name === 'Object' ? textsOf(item, OBJECT_FIELDS) : {};
      if (Key === '') throw new S3Error('UserKeyMustBeSpecified');
      if (!Key) throw malformed('<Delete> takes <Object> elements, each with a <Key>.');
      return { Key, ...rest };
    });
  if (items.length === 0 || items.length > MAX_DELETED_KEYS)
    throw malformed(`<Delete> takes 1 to ${MAX_DELETED_KEYS} keys.`);

  return withKeepAlive(call, async () => {
    const results = items.map(() => '');
    await forEachLimited(
      items.entries(),
      CONCURRENT_DELETES,
      async ([at, { Key, VersionId, ...expected }]) => {
        try {
          if (VersionId && VersionId !== 'null') throw notImplemented('versions of objects');
          await deleteKey(call, checkedNames(bucket.container, Key).key, expected);
          if (!quiet) results[at] = element('Deleted', fields({ Key, VersionId }));
        } catch (error) {
          const { s3Code: Code, message: Message } = logAndConvert(call, error);
          results[at] = element('Error', fields({ Key, VersionId, Code, Message }));
        }
      },
    );
    return rootElement('DeleteResult', results);
  });
}
