// What replies and listings say about symlinks and versions.
import { NULL_VERSION, type Symlink, targetOfSymlink, type VersionedInfo } from '#gateway';
import { type ObjectName, pathOf } from '#protocol';
import { quote } from '../shared/escape.js';

export const VERSION_ID = 'X-Object-Version-Id';

export const locationOf = (name: ObjectName): string => quote(`/v1/${pathOf(name)}`);

/** Undefined for the null version, which in Swift lies at the object's own name. */
export function locationOfVersion(name: ObjectName, versionId = NULL_VERSION): string | undefined {
  return versionId === NULL_VERSION ? undefined : `${locationOf(name)}?version-id=${versionId}`;
}

/** A write names its version only if that is kept when the next write comes. */
export function newVersionHeaders({
  versionId = NULL_VERSION,
}: Pick<VersionedInfo, 'versionId'>): Record<string, string> {
  return versionId === NULL_VERSION ? {} : { [VERSION_ID]: versionId };
}

/** The names are in lower case, as a request has them. */
export function symlinkHeaders({ account, container, object, etag, size }: Symlink): Record<string, string> {
  return {
    'x-symlink-target': quote(`${container}/${object}`),
    ...(account !== undefined && { 'x-symlink-target-account': quote(account) }),
    ...(etag !== undefined && { 'x-symlink-target-etag': etag }),
    ...(size !== undefined && { 'x-symlink-target-bytes': String(size) }),
  };
}

export function listedSymlink(link: Symlink, ownAccount: string): Record<string, string | number> {
  const { etag, size = 0 } = link;
  return {
    symlink_path: locationOf(targetOfSymlink(link, ownAccount)),
    ...(etag !== undefined && { symlink_etag: etag, symlink_bytes: size }),
  };
}
