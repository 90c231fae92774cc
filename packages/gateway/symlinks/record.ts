// How a symlink's record and its row name its target. Both have Swift's form, so adopted links are read as they are.
// This file does no I/O.
import type { ObjectRow } from '#catalog';
import type { ObjectInfo, Upload } from '#objects';
import type { Metadata, ObjectName } from '#protocol';
import { percentDecode, readable } from '../text.js';

/** `container/object`, percent-encoded. */
export const LINK_TARGET = 'x-object-sysmeta-symlink-target';
export const LINK_ETAG = `${LINK_TARGET}-etag`;

type Field = 'path' | 'account' | 'etag' | 'size';
const IN_RECORD: Record<Field, string> = {
  path: LINK_TARGET,
  account: `${LINK_TARGET}-account`,
  etag: LINK_ETAG,
  size: `${LINK_TARGET}-bytes`,
};
const IN_ROW: Record<Field, string> = {
  path: 'symlink_target',
  account: 'symlink_target_account',
  etag: 'symlink_target_etag',
  size: 'symlink_target_bytes',
};

export interface Symlink {
  /** Without one, the target is in the link's own account. */
  account?: string;
  container: string;
  object: string;
  /** A static link holds only while its target has this ETag. For a large object, that is the manifest's own. */
  etag?: string;
  /** The size of a static link's target. */
  size?: number;
}

const encode = (path: string): string => path.split('/').map(encodeURIComponent).join('/');
const decode = (encoded: string): string => readable(percentDecode(encoded));

function readFields(stored: Metadata, names: Record<Field, string>): Symlink | undefined {
  const path = stored[names.path];
  if (!path) return undefined;
  const [account, etag, size] = [stored[names.account], stored[names.etag], stored[names.size]];
  const [container = '', ...object] = decode(path).split('/');
  return {
    account: account && decode(account),
    container,
    object: object.join('/'),
    etag,
    size: size === undefined ? undefined : Number(size),
  };
}

function writeFields(
  { account, container, object, etag, size }: Symlink,
  names: Record<Field, string>,
): Metadata {
  return {
    [names.path]: encode(`${container}/${object}`),
    ...(account !== undefined && { [names.account]: encode(account) }),
    ...(etag !== undefined && { [names.etag]: etag, [names.size]: String(size) }),
  };
}

/** Undefined unless the object is a symlink. A pointer looks like one, but no handle ever gives a pointer out. */
export const symlinkOf = ({ system }: Pick<ObjectInfo, 'system'>): Symlink | undefined =>
  readFields(system, IN_RECORD);

export const symlinkOfRow = ({ extra }: Pick<ObjectRow, 'extra'>): Symlink | undefined =>
  readFields(extra, IN_ROW);

/** `ownAccount` is the one that the link lies in. */
export function targetOfSymlink({ account, container, object }: Symlink, ownAccount: string): ObjectName {
  return { account: account ?? ownAccount, container, object };
}

/** What makes a PUT store this link. Its row also gets the `listed` fields. */
export function uploadOfSymlink(
  link: Symlink,
  listed: Metadata,
): Pick<Upload, 'body' | 'size' | 'system' | 'finish'> {
  const extra = { ...listed, ...writeFields(link, IN_ROW) };
  return {
    body: [],
    size: 0,
    system: writeFields(link, IN_RECORD),
    finish: ({ size, etag }) => ({ listed: { size, etag, extra } }),
  };
}
