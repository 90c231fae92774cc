import {
  fromBytes,
  pickHeaders,
  statObject,
  TAG_SHAPE,
  tagProblem,
  TAGS,
  updateObject,
  type VersionedInfo,
} from '#gateway';
import type { ObjectInfo } from '#objects';
import type { Metadata } from '#protocol';
import type { HttpReply } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { S3Error } from '../errors.js';
import { itemsOf, malformed, textsOf, type XmlElement } from '../payload/parse-xml.js';
import { readXml } from '../payload/payload.js';
import { queryPairs } from '../target.js';
import { versionHeaders } from '../version-headers.js';
import { element, fields, rootElement, xmlReply } from '../xml.js';

const MAX_TAGS = 10;

export type Tags = [key: string, value: string][];

const OBJECT_LIMIT = { subject: 'An object', most: MAX_TAGS };

export function checkedTags(
  tags: [string | undefined, string | undefined][],
  { subject, most } = OBJECT_LIMIT,
): Tags {
  const refuse = (why: string): S3Error => new S3Error('InvalidTag', why);
  if (tags.length > most) throw refuse(`${subject} has at most ${most} tags.`);
  if (new Set(tags.map(([key]) => key)).size < tags.length) throw refuse('Two tags have the same key.');
  return tags.map(([key, value]) => {
    if (key === undefined || value === undefined) throw refuse(TAG_SHAPE);
    const problem = tagProblem(key, value);
    if (problem) throw refuse(problem);
    return [key, value];
  });
}

/** Reads `x-amz-tagging`, which has the form of a query. */
export function parseTagging(header: string | undefined): Tags {
  return header
    ? checkedTags(queryPairs(header).map(([key, value = '']) => [fromBytes(key), fromBytes(value)]))
    : [];
}

/** Reads a `<Tagging>` document. */
export function tagSetIn(root: XmlElement | undefined, limit = OBJECT_LIMIT): Tags {
  const [set, another] = root ? itemsOf(root, 'TagSet') : [];
  if (!set || another) throw malformed('<Tagging> takes one <TagSet>.');
  const tags = itemsOf(set, 'Tag').map((tag) => textsOf(tag, ['Key', 'Value']));
  return checkedTags(
    tags.map(({ Key, Value }) => [Key, Value]),
    limit,
  );
}

export function tagSetElement(tags: Tags): string {
  return element('TagSet', ...tags.map(([Key, Value]) => element('Tag', fields({ Key, Value }))));
}

export function storedTags(tags: Tags): Metadata {
  return tags.length > 0 ? { [TAGS]: new URLSearchParams(tags).toString() } : {};
}

export function tagsOf({ headers }: ObjectInfo): Tags {
  return headers[TAGS] === undefined ? [] : [...new URLSearchParams(headers[TAGS])];
}

function setTags(
  { caller, name, version }: S3Call,
  action: 's3:PutObjectTagging' | 's3:DeleteObjectTagging',
  tags: Tags,
): Promise<VersionedInfo> {
  return updateObject(
    caller,
    action,
    name,
    ({ headers }) => ({
      headers: { ...pickHeaders(headers, (header) => header !== TAGS), ...storedTags(tags) },
    }),
    { ...version, partial: true },
  );
}

export async function getTagging({ caller, name, version }: S3Call): Promise<HttpReply> {
  const info = await statObject(caller, 's3:GetObjectTagging', name, version);
  const tags = tagsOf(info);
  tags.sort(([a], [b]) => (a < b ? -1 : 1));
  return xmlReply(rootElement('Tagging', tagSetElement(tags)), versionHeaders(info));
}

export async function putTagging(call: S3Call): Promise<HttpReply> {
  const tags = tagSetIn(await readXml(call, 'Tagging'));
  const info = await setTags(call, 's3:PutObjectTagging', tags);
  return { status: 200, headers: versionHeaders(info) };
}

export async function deleteTagging(call: S3Call): Promise<HttpReply> {
  const info = await setTags(call, 's3:DeleteObjectTagging', []);
  return { status: 204, headers: versionHeaders(info) };
}
