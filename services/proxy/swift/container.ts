import { type Action, cleanContainerAcl, READ_ACL, WRITE_ACL } from '#auth';
import type { ContainerName, ListEntry, MetadataChange, ObjectRow } from '#catalog';
import {
  checkMetadata,
  checkName,
  CONTAINER_QUOTA_BYTES,
  CONTAINER_QUOTA_COUNT,
  createContainer,
  isQuota,
  listContainer,
  type ListedVersion,
  readable,
  removeContainer,
  symlinkOfRow,
  updateContainer,
  versioningOf,
  versioningSettings,
} from '#gateway';
import { type Metadata, timestampOf } from '#protocol';
import { newContainerRefusal } from '#ring';
import type { HttpReply, ReplyHeaders } from '../http/types.js';
import { httpDate, modifiedSeconds } from '../shared/conditions.js';
import type { SwiftCall } from './call.js';
import { listedSymlink, locationOfVersion } from './link-fields.js';
import { type Item, listedTime, listingReply, listingType, listQuery } from './listing.js';
import { metadataChange, SYNC_TO, visibleTo } from './metadata.js';
import { emptyReply, showHeaders, SwiftError } from './replies.js';
import { applyVersioning, readVersions, requestedVersioning, versionListingType } from './versions.js';

/** The further fields of a row that Swift's listings have too. */
const SHOWN_EXTRAS = ['slo_etag', 's3_etag'];

const checkMerged = (merged: Metadata): void => checkMetadata('container', merged);

function itemOf(row: ObjectRow, account: string): Exclude<Item, { subdir: string }> {
  const item: Item = {
    bytes: row.size,
    hash: row.etag,
    name: row.name,
    content_type: readable(row.contentType),
    last_modified: listedTime(row.modified),
  };
  for (const field of SHOWN_EXTRAS) if (row.extra[field]) item[field] = row.extra[field];
  const link = symlinkOfRow(row);
  return link ? { ...item, ...listedSymlink(link, account) } : item;
}

/** Swift lists a current version as a link to that version. */
function objectItem(row: ListEntry<ObjectRow & { versionId?: string }>, name: ContainerName): Item {
  if ('subdir' in row) return row;
  const item = itemOf(row, name.account);
  const path = row.versionId && locationOfVersion({ ...name, object: row.name }, row.versionId);
  return path && !('symlink_path' in item) ? { ...item, symlink_path: path, version_symlink: true } : item;
}

function versionItem(row: ListEntry<ListedVersion>, { account }: ContainerName): Item {
  if ('subdir' in row) return row;
  return { ...itemOf(row, account), version_id: row.versionId, is_latest: row.isLatest };
}

export async function getContainer(call: SwiftCall, name: ContainerName): Promise<HttpReply> {
  const { proxy, caller, query } = call;
  const ofVersions = query.has('versions') && call.http.method === 'GET';
  const type = ofVersions ? versionListingType(call) : listingType(call);
  const right = await caller.authorize('s3:ListBucket', name);
  const wanted = { ...listQuery(call), path: query.get('path') };
  const { info, usage, entries } = await listContainer(caller, name, ofVersions ? { limit: 0 } : wanted);
  const items = ofVersions
    ? (await readVersions(call, name, wanted)).map((row) => versionItem(row, name))
    : entries.map((row) => objectItem(row, name));
  const headers: ReplyHeaders = {
    'X-Container-Object-Count': usage.objects,
    'X-Container-Bytes-Used': usage.bytes,
    'X-Timestamp': timestampOf(info.created),
    'Last-Modified': httpDate(modifiedSeconds(info.modified)),
    'X-Storage-Policy': proxy.topology.current.policy(info.policy)?.name ?? info.policy,
  };
  const versioning = versioningOf(info);
  if (versioning) headers['X-Versions-Enabled'] = versioning.status === 'Enabled' ? 'True' : 'False';
  showHeaders(headers, info.metadata, visibleTo(right, 'container'));
  return listingReply(call, { type, root: 'container', name: name.container, items, headers });
}

async function requestedChange(
  call: SwiftCall,
  action: Action,
  name: ContainerName,
): Promise<MetadataChange> {
  const { headers } = call.http;
  const change = metadataChange(headers, 'container', await call.caller.authorize(action, name));
  // A PUT also changes a container that exists, and neither call may be a way around a policy on the ACL.
  if (Object.keys(change).length > 0) await call.caller.authorize('apus:UpdateBucket', name, {});
  if (READ_ACL in change || WRITE_ACL in change) await call.caller.authorize('s3:PutBucketAcl', name, {});
  for (const header of [READ_ACL, WRITE_ACL] as const) {
    if (change[header]) change[header] = cleanContainerAcl(header, change[header]);
  }
  for (const [header, what] of [
    [CONTAINER_QUOTA_BYTES, 'bytes'],
    [CONTAINER_QUOTA_COUNT, 'count'],
  ] as const) {
    if (change[header] && !isQuota(change[header])) throw new SwiftError(400, `Invalid ${what} quota.`);
  }
  if (change[SYNC_TO] && !/^(https?:)?\/\/[^/]+\/./.test(change[SYNC_TO])) {
    throw new SwiftError(400, 'Invalid X-Container-Sync-To format');
  }
  return change;
}

function requestedPolicy({ proxy, http }: SwiftCall): number | undefined {
  const wanted = readable(http.headers['x-storage-policy'] ?? '');
  if (!wanted) return undefined;
  const policy = proxy.topology.current.policyNamed(wanted);
  if (!policy) throw new SwiftError(400, `Invalid X-Storage-Policy '${wanted}'`);
  const refusal = newContainerRefusal(policy);
  if (refusal) throw new SwiftError(400, refusal);
  return policy.index;
}

export async function putContainer(call: SwiftCall, name: ContainerName): Promise<HttpReply> {
  const metadata = await requestedChange(call, 's3:CreateBucket', name);
  checkName(name);
  const versioning = await requestedVersioning(call, name);
  const settings = versioning === 'Enabled' ? versioningSettings(versioning) : undefined;
  const options = { policy: requestedPolicy(call), metadata, check: checkMerged, settings };
  const { created } = await createContainer(call.caller, name, options);
  if (!created) await applyVersioning(call.caller, name, versioning);
  return emptyReply(created ? 201 : 202);
}

export async function postContainer(call: SwiftCall, name: ContainerName): Promise<HttpReply> {
  const change = await requestedChange(call, 'apus:UpdateBucket', name);
  await applyVersioning(call.caller, name, await requestedVersioning(call, name));
  await updateContainer(call.caller, name, change, checkMerged);
  return emptyReply(204);
}

export async function deleteContainer(call: SwiftCall, name: ContainerName): Promise<HttpReply> {
  await removeContainer(call.caller, name);
  return emptyReply(204);
}
