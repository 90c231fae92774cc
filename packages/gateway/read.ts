// Every read of an object enters here.
import type { Location } from '#objects';
import type { ObjectName } from '#protocol';
import { admit, type GatewayCaller } from './caller.js';
import { handleOf } from './handle.js';
import { type Content, contentOf, type Description, dynamicContent } from './large-objects.js';
import { staticSummary } from './manifest.js';
import { unlessMissing } from './missing.js';
import { headAllowed, objectFact } from './object-access.js';
import { DYNAMIC_MANIFEST } from './object-headers.js';
import { headFollowing, type LinkReadOptions, openFollowing } from './symlinks/follow.js';
import { actionFor } from './versions/actions.js';
import type { OpenVersion, VersionChoice, VersionedInfo } from './versions/types.js';

/** The object as a client reads it: a symlink gives its target, and a large object its segments. Always close it. */
export async function openContent(
  caller: GatewayCaller,
  name: ObjectName,
  options?: LinkReadOptions,
): Promise<Content> {
  const { permit, opened } = await openFollowing(caller, name, options);
  return contentOf(permit, opened, 1, true);
}

/** What `openContent` would give, without the bytes. */
export async function describeContent(
  caller: GatewayCaller,
  name: ObjectName,
  options?: LinkReadOptions,
): Promise<Description> {
  const { permit, info } = await headFollowing(caller, name, options);
  const summary = staticSummary(info);
  if (summary) return { info, kind: 'static', ...summary };
  if (info.headers[DYNAMIC_MANIFEST] !== undefined) return dynamicContent(permit, info, 1);
  return { info, kind: 'plain', size: info.size, etag: info.etag };
}

/** The object as it is stored, which for a large object is its manifest. It follows symlinks too. Always close it. */
export async function openStored(
  caller: GatewayCaller,
  name: ObjectName,
  options?: LinkReadOptions,
): Promise<OpenVersion> {
  return (await openFollowing(caller, name, options)).opened;
}

/** The metadata of the object as it is stored, even if that is a symlink. */
export async function statObject(
  caller: GatewayCaller,
  action: 's3:GetObjectAcl' | 's3:GetObjectTagging',
  name: ObjectName,
  choice?: VersionChoice,
): Promise<VersionedInfo> {
  return (await headAllowed(caller, action, name, choice)).info;
}

/** Which devices hold the object, for each policy that may have it. */
export async function locateObject(
  caller: GatewayCaller,
  name: ObjectName,
  choice: VersionChoice = {},
): Promise<Location[]> {
  const action = actionFor('apus:LocateObject', choice.versionId);
  const permit = await admit(caller, action, name, { object: 'pending', versionId: choice.versionId });
  const handle = await handleOf(permit, name, 'read');
  if (permit.decision.dependsOnObject)
    permit.enforce(action, { object: objectFact(await unlessMissing(handle.head(choice))) });
  return handle.locate(choice);
}
