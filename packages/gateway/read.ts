// Every read of an object enters here.
import type { Location } from '#objects';
import type { ObjectName } from '#protocol';
import { admit, type GatewayCaller } from './caller.js';
import { decryptInfo, decryptObject } from './encryption/read.js';
import { handleOf } from './handle.js';
import { type Content, contentOf, type Description, dynamicContent } from './large-objects.js';
import { type OpenManifest, staticSummary } from './manifest.js';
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
  const customerKey = options?.customerKey;
  return contentOf(permit, await decryptObject(permit, opened, { customerKey }), 1, true, customerKey);
}

/** What `openContent` would give, without the bytes. */
export async function describeContent(
  caller: GatewayCaller,
  name: ObjectName,
  options?: LinkReadOptions,
): Promise<Description> {
  const { permit, info: stored } = await headFollowing(caller, name, options);
  const info = await decryptInfo(permit, stored, options);
  const summary = staticSummary(info);
  if (summary) return { info, kind: 'static', ...summary };
  if (info.headers[DYNAMIC_MANIFEST] !== undefined) return dynamicContent(permit, info, 1);
  return { info, kind: 'plain', size: info.size, etag: info.etag };
}

/** The object itself, which for a large object is its manifest. It follows symlinks and decrypts too. Always close it. */
export async function openStored(
  caller: GatewayCaller,
  name: ObjectName,
  options?: LinkReadOptions,
): Promise<OpenVersion & OpenManifest> {
  const { permit, opened } = await openFollowing(caller, name, options);
  return decryptObject(permit, opened, { customerKey: options?.customerKey, withChecksums: true });
}

/** The metadata of the object as it is stored, even if that is a symlink. It needs no key, and opens nothing sealed. */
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
