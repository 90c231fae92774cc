// Every read of an object enters here.
import type { Location, ObjectInfo, OpenObject, ReadOptions } from '#objects';
import type { ObjectName } from '#protocol';
import { admit, type GatewayCaller } from './caller.js';
import { type Content, contentOf, type Description, dynamicContent } from './large-objects.js';
import { staticSummary } from './manifest.js';
import { DYNAMIC_MANIFEST } from './object-headers.js';

/** The object as a client reads it: a large object is made of its segments. Always close it. */
export async function openContent(
  caller: GatewayCaller,
  name: ObjectName,
  options?: ReadOptions,
): Promise<Content> {
  const permit = await admit(caller, 's3:GetObject', name);
  return contentOf(permit, await permit.objects.open(permit.txn, name, options), 1, true);
}

/** What `openContent` would give, without the bytes. */
export async function describeContent(
  caller: GatewayCaller,
  name: ObjectName,
  options?: ReadOptions,
): Promise<Description> {
  const permit = await admit(caller, 's3:GetObject', name);
  const info = await permit.objects.head(permit.txn, name, options);
  const summary = staticSummary(info);
  if (summary) return { info, kind: 'static', ...summary };
  if (info.headers[DYNAMIC_MANIFEST] !== undefined) return dynamicContent(permit, info, 1);
  return { info, kind: 'plain', size: info.size, etag: info.etag };
}

/** The object as it is stored, which for a large object is its manifest. Always close it. */
export async function openStored(
  caller: GatewayCaller,
  name: ObjectName,
  options?: ReadOptions,
): Promise<OpenObject> {
  const { objects, txn } = await admit(caller, 's3:GetObject', name);
  return objects.open(txn, name, options);
}

/** The metadata of the object as it is stored. */
export async function statObject(
  caller: GatewayCaller,
  action: 's3:GetObjectAcl' | 's3:GetObjectTagging',
  name: ObjectName,
): Promise<ObjectInfo> {
  const { objects, txn } = await admit(caller, action, name);
  return objects.head(txn, name);
}

/** Which devices hold the object, for each policy that may have it. */
export async function locateObject(caller: GatewayCaller, name: ObjectName): Promise<Location[]> {
  const { objects, txn } = await admit(caller, 'apus:LocateObject', name);
  return objects.locate(txn, name);
}
