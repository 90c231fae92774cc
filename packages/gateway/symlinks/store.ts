import type { ObjectInfo, Upload } from '#objects';
import { type ObjectName, pathOf, StoreError } from '#protocol';
import { type Feature, requireFeature } from '#settings';
import type { GatewayCaller } from '../caller.js';
import { checkName } from '../limits.js';
import { LISTED_ETAG, staticSummary } from '../manifest.js';
import { unlessMissing } from '../missing.js';
import { admitNewObject } from '../object-access.js';
import type { VersionedInfo } from '../versions/types.js';
import { storeAdmitted } from '../write.js';
import { authorizeSymlink } from './access.js';
import { headFollowing, SymlinkError } from './follow.js';
import { type Symlink, targetOfSymlink, uploadOfSymlink } from './record.js';

/** The first release would serve a link as an empty object. */
const SYMLINKS: Feature = { name: 'A symlink', level: 2 };
const CONTENT_TYPE = 'application/symlink';

async function staticTarget(
  caller: GatewayCaller,
  target: ObjectName,
  linkEtag: string,
): Promise<ObjectInfo> {
  const found = await unlessMissing(
    headFollowing(caller, target, { follow: 'static', linkEtag, newest: true }),
  );
  if (!found) throw new SymlinkError('X-Symlink-Target does not exist');
  return found.info;
}

/** With an `etag` the link is static: its target must exist with that ETag, and lends the link its content type. */
export async function storeSymlink(
  caller: GatewayCaller,
  name: ObjectName,
  link: Omit<Symlink, 'size'>,
  upload: Partial<Pick<Upload, 'contentType' | 'headers' | 'condition' | 'etag'>>,
): Promise<VersionedInfo> {
  const permit = await admitNewObject(caller, name, upload, 'create');
  const target = targetOfSymlink(link, name.account);
  checkName(target);
  if (pathOf(target) === pathOf(name)) throw new StoreError('bad-request', 'Symlink cannot target itself');
  await authorizeSymlink(permit, name, link);
  const found = link.etag === undefined ? undefined : await staticTarget(caller, target, link.etag);
  const large = found && staticSummary(found);
  await requireFeature(permit.context, SYMLINKS);
  const stored = uploadOfSymlink(
    { ...link, size: (large ?? found)?.size },
    large ? { [LISTED_ETAG]: `"${large.etag}"` } : {},
  );
  const contentType = upload.contentType ?? found?.contentType ?? CONTENT_TYPE;
  return storeAdmitted(permit, name, { ...upload, ...stored, contentType }, {});
}
