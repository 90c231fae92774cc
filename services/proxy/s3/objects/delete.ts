import type { Action } from '#auth';
import { type ObjectRemoval, readContainer, removeObject, VersionError } from '#gateway';
import { isFault } from '#protocol';
import { forEachLimited } from '#runtime';
import type { HttpReply } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { S3Error } from '../errors.js';
import { logAndConvert, withKeepAlive } from '../keep-alive.js';
import { checksumIn } from '../payload/checksums.js';
import { malformed, textsOf } from '../payload/parse-xml.js';
import { MAX_LIST_XML_BYTES, readXml } from '../payload/payload.js';
import { checkedNames } from '../target.js';
import { versionHeaders } from '../version-headers.js';
import { element, fields, rootElement } from '../xml.js';
import { deleteCondition, type Expected } from './conditions.js';
import { bypassesGovernance } from './lock.js';

export const MAX_DELETED_KEYS = 1000;
const CONCURRENT_DELETES = 16;
const OBJECT_FIELDS = ['Key', 'VersionId', 'ETag', 'Size', 'LastModifiedTime'] as const;

/** One deletion, in the words of DeleteObjects. */
interface Deletion extends Expected {
  Key: string;
  VersionId?: string;
}

/** A missing version is no failure. Nor is a missing key, unless the client expects an ETag of it. */
async function deleteKey(
  call: S3Call,
  { Key, VersionId: versionId, ...expected }: Deletion,
): Promise<Omit<ObjectRemoval, 'existed'>> {
  const only = deleteCondition(call, expected);
  const options = { versionId, bypassGovernance: bypassesGovernance(call) };
  try {
    return await removeObject(call.caller, { ...call.name, object: Key }, only, options);
  } catch (error) {
    // A version is always deleted on a condition. A client that set none expects no conflict, but does retry a 503.
    if (!only && versionId !== undefined && isFault(error, 'contended')) throw new S3Error('SlowDown');
    if (!isFault(error, 'not-found')) throw error;
    if (only && error instanceof VersionError && error.reason === 'latest-is-marker')
      throw new S3Error('PreconditionFailed');
    if (expected.ETag !== undefined && versionId === undefined) throw error;
    return { versionId, isMarker: false };
  }
}

export async function deleteObject(call: S3Call): Promise<HttpReply> {
  const { headers, name, version } = call;
  const removal = await deleteKey(call, {
    Key: name.object,
    VersionId: version.versionId,
    ETag: headers['if-match'],
    Size: headers['x-amz-if-match-size'],
    LastModifiedTime: headers['x-amz-if-match-last-modified-time'],
  });
  return { status: 204, headers: versionHeaders(removal) };
}

/** What a client must be allowed somewhere in the bucket to begin a DeleteObjects. Either kind of delete will do. */
export async function batchDeleteAction({ caller, bucket }: S3Call): Promise<Action> {
  const may = (action: Action): Promise<boolean> => caller.may(action, bucket, { object: 'pending' });
  const isForVersionsOnly = !(await may('s3:DeleteObject')) && (await may('s3:DeleteObjectVersion'));
  return isForVersionsOnly ? 's3:DeleteObjectVersion' : 's3:DeleteObject';
}

/** Gives the element of the reply that says how one deletion went. */
async function resultOf(call: S3Call, deletion: Deletion, quiet: boolean): Promise<string> {
  const { Key, VersionId } = deletion;
  try {
    checkedNames(call.bucket.container, Key);
    const { versionId, isMarker } = await deleteKey(call, deletion);
    const marker = isMarker && { DeleteMarker: true, DeleteMarkerVersionId: versionId };
    return quiet ? '' : element('Deleted', fields({ Key, VersionId, ...marker }));
  } catch (error) {
    const { s3Code: Code, message: Message } = logAndConvert(call, error);
    return element('Error', fields({ Key, VersionId, Code, Message }));
  }
}

/** The places in the request of each key's deletions. */
function placesByKey(deletions: readonly Deletion[]): Iterable<number[]> {
  const places = new Map<string, number[]>();
  for (const [at, { Key }] of deletions.entries()) places.set(Key, [...(places.get(Key) ?? []), at]);
  return places.values();
}

export async function deleteObjects(call: S3Call): Promise<HttpReply> {
  const { caller, headers, bucket } = call;
  // This refuses only a client who could delete nothing in the bucket. Each key gets a decision of its own.
  await readContainer(caller, await batchDeleteAction(call), bucket);
  if (!headers['content-md5'] && !headers['x-amz-trailer'] && !checksumIn(headers))
    throw new S3Error('InvalidRequest', 'DeleteObjects needs a Content-MD5 or an x-amz-checksum- header.');
  const { children = [] } = (await readXml(call, 'Delete', { limit: MAX_LIST_XML_BYTES })) ?? {};
  const quiet = children.some(({ name, text }) => name === 'Quiet' && text.trim().toLowerCase() === 'true');
  const items = children
    .filter(({ name }) => name !== 'Quiet')
    .map((item): Deletion => {
      const { Key, VersionId, ...rest } = item.name === 'Object' ? textsOf(item, OBJECT_FIELDS) : {};
      if (Key === '') throw new S3Error('UserKeyMustBeSpecified');
      if (!Key) throw malformed('<Delete> takes <Object> elements, each with a <Key>.');
      return { Key, VersionId: VersionId || undefined, ...rest };
    });
  if (items.length === 0 || items.length > MAX_DELETED_KEYS)
    throw malformed(`<Delete> takes 1 to ${MAX_DELETED_KEYS} keys.`);

  return withKeepAlive(call, async () => {
    const results = items.map(() => '');
    // The versions of one key go one after the other, since each deletion may change which of them is the latest.
    await forEachLimited(placesByKey(items), CONCURRENT_DELETES, async (places) => {
      for (const at of places) results[at] = await resultOf(call, items[at]!, quiet);
    });
    return rootElement('DeleteResult', results);
  });
}
