// Translates Swift's container rows, from a database, a `.pending` file or an undelivered update.
import type { ObjectRow } from '#catalog';
import { lowerAscii } from '#gateway';
import { latest, type ListingKey, type Version } from '#protocol';
import { utf8Name, wireText } from './attributes.js';
import { bytesOf, dictOf, listOf, type Pickled, unpickle, UnreadablePickle } from './pickle.js';
import { countOf, splitContentType, splitEtag, versionOf, versionsOf } from './values.js';

/** An object's row, with the policy under which Swift stored the object. */
export type SwiftRow = ObjectRow & { policy: number };

const textOf = (value: Pickled | undefined): string =>
  value == null ? '' : bytesOf(value).toString('latin1');

/**
 * From the columns of Swift's table, in their order: name, timestamps, size, content type, ETag, deleted, policy.
 * A `.pending` file has the same, and then the timestamps of the content type and of the metadata.
 */
export function rowOf([
  name,
  created,
  length,
  type,
  hash,
  deleted,
  policy,
  typed,
  posted,
]: Pickled[]): SwiftRow {
  const [version, ...later] = versionsOf(textOf(created));
  if (!version) throw new UnreadablePickle('a row has no timestamp');
  const stated = (value: Pickled | undefined): Version | undefined =>
    value ? versionOf(textOf(value)) : undefined;
  const contentTypeVersion = stated(typed) ?? later[0];
  const modified = latest([version, contentTypeVersion, stated(posted) ?? later[1]]);
  const known = {
    name: utf8Name(bytesOf(name)),
    version,
    contentTypeVersion,
    modified,
    policy: countOf(textOf(policy) || '0', 'policy'),
  };
  if (typeof deleted === 'boolean' ? deleted : Number(textOf(deleted)))
    return { ...known, deleted: true, size: 0, etag: '', extra: {}, contentType: '' };

  const size = countOf(textOf(length), "object's size");
  const { contentType, wholeSize } = splitContentType(textOf(type));
  const { etag, extra } = splitEtag(textOf(hash));
  if (wholeSize !== undefined) extra.stored_bytes = String(size);
  return { ...known, deleted: false, size: wholeSize ?? size, etag, extra, contentType };
}

/** The rows that wait in a database's `.pending` file. */
export function pendingRows(content: Buffer): (() => SwiftRow)[] {
  const entries = content.toString('latin1').split(':').filter(Boolean);
  return entries.map((entry) => () => rowOf(listOf(unpickle(Buffer.from(entry, 'base64')))));
}

/** An update that an object server could not deliver to the container. */
export function undeliveredRow(content: Buffer): { key: ListingKey; row: SwiftRow } {
  const update = dictOf(unpickle(content));
  const headers = new Map(
    [...dictOf(update.get('headers'))].map(([name, value]) => [lowerAscii(name), value]),
  );
  const header = (name: string): Pickled => headers.get(name) ?? null;
  const type = header('x-content-type');
  const row = rowOf([
    update.get('obj') ?? null,
    header('x-timestamp'),
    header('x-size'),
    type && Buffer.from(wireText(bytesOf(type), typeof type === 'string'), 'latin1'),
    header('x-etag'),
    textOf(update.get('op')) === 'DELETE',
    textOf(header('x-backend-storage-policy-index')),
    header('x-content-type-timestamp'),
    header('x-meta-timestamp'),
  ]);
  const [account, container] = ['account', 'container'].map((part) => utf8Name(bytesOf(update.get(part))));
  return { key: { account: account!, container: container! }, row };
}
