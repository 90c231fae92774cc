import { ACCOUNT_ACL, isResellerAdmin, isRestricted, parseAccountAcl } from '#auth';
import type { AccountUsage, MetadataChange } from '#catalog';
import { ACCOUNT_QUOTA_BYTES, checkMetadata, isQuota, listAccount, updateAccount } from '#gateway';
import { nextVersion, timestampOf } from '#protocol';
import type { Topology } from '#ring';
import type { HttpReply, ReplyHeaders } from '../http/types.js';
import type { SwiftCall } from './call.js';
import { asciiJson, type Item, listedTime, listingReply, listingType, listQuery } from './listing.js';
import { metadataChange, visibleTo } from './metadata.js';
import { emptyReply, showHeaders, SwiftError, titleCase } from './replies.js';

/**
 * Later versions of Swift set quotas with these headers. Accepting them silently would promise a limit that is
 * not kept.
 */
const UNKNOWN_QUOTA = /^x-(remove-)?account-quota-/;

function usageHeaders(usage: AccountUsage, topology: Topology): ReplyHeaders {
  const headers: ReplyHeaders = {};
  const add = (prefix: string, totals: Omit<AccountUsage, 'byPolicy'>): void => {
    headers[`${prefix}-Container-Count`] = totals.containers;
    headers[`${prefix}-Object-Count`] = totals.objects;
    headers[`${prefix}-Bytes-Used`] = totals.bytes;
  };
  add('X-Account', usage);
  for (const [index, totals] of usage.byPolicy) {
    const policy = topology.policy(index);
    if (policy) add(`X-Account-Storage-Policy-${titleCase(policy.name.toLowerCase())}`, totals);
  }
  return headers;
}

export async function getAccount(call: SwiftCall, account: string): Promise<HttpReply> {
  const { proxy, caller } = call;
  const type = listingType(call);
  const right = await caller.authorize('s3:ListAllMyBuckets', { account });
  const { info, usage, entries } = await listAccount(caller, account, listQuery(call));
  const headers = usageHeaders(usage, proxy.topology.current);
  headers['X-Timestamp'] = timestampOf(info?.created || nextVersion(proxy));
  showHeaders(headers, info?.metadata ?? {}, visibleTo(right, 'account'));
  const items = entries.map((row): Item => {
    if ('subdir' in row) return row;
    return { name: row.name, count: row.objects, bytes: row.bytes, last_modified: listedTime(row.modified) };
  });
  return listingReply(call, { type, root: 'account', name: account, items, headers });
}

function cleanAcl(value: string): string {
  const acl = parseAccountAcl(value);
  if (!acl) {
    const shape = 'a JSON object whose keys "admin", "read-write" and "read-only" hold lists of strings';
    throw new SwiftError(400, `X-Account-Access-Control invalid: it must be ${shape}`);
  }
  const grants = Object.entries(acl).sort(([a], [b]) => (a < b ? -1 : 1));
  return grants.length > 0 ? asciiJson(Object.fromEntries(grants)) : '';
}

function checkQuota({ caller, http }: SwiftCall, change: MetadataChange): void {
  if (Object.keys(http.headers).some((name) => UNKNOWN_QUOTA.test(name))) {
    throw new SwiftError(403, "A reseller admin sets an account's quota, with X-Account-Meta-Quota-Bytes.");
  }
  const quota = change[ACCOUNT_QUOTA_BYTES];
  if (quota === undefined) return;
  if (!isResellerAdmin(caller.principal) || isRestricted(caller.principal))
    throw new SwiftError(403, "Only a reseller admin may change an account's quota.");
  if (quota && !isQuota(quota)) throw new SwiftError(400, 'Invalid bytes quota.');
}

/** A POST, or a reseller admin's PUT. */
export async function putOrPostAccount(call: SwiftCall, account: string): Promise<HttpReply> {
  const { caller, http } = call;
  const isPut = http.method === 'PUT';
  const change = metadataChange(
    http.headers,
    'account',
    await caller.authorize(isPut ? 'apus:ManageAccount' : 'apus:UpdateAccount', { account }),
  );
  checkQuota(call, change);
  if (change[ACCOUNT_ACL]) change[ACCOUNT_ACL] = cleanAcl(change[ACCOUNT_ACL]);
  const { created } = await updateAccount(caller, account, change, (merged) =>
    checkMetadata('account', merged),
  );
  return emptyReply(isPut ? (created ? 201 : 202) : 204);
}

export async function deleteAccount(call: SwiftCall, account: string): Promise<HttpReply> {
  await call.caller.authorize('apus:ManageAccount', { account });
  throw new SwiftError(405, 'An account cannot be deleted. Delete its containers.', {
    Allow: 'GET, HEAD, PUT, POST, OPTIONS',
  });
}
